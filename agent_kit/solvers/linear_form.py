"""The objective and the constraints of a linear Pyomo model as matrices.

Pyomo's `LinearStandardFormCompiler` gives the same, but keeps a dictionary for every row until it
ends. That takes twice the time, and leaves a hub's process with megabytes that it cannot return.
"""

import math
from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException, InvalidExpressionError
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn
from scipy import sparse

from protocol.rounds import Array

_NUMBERS = (float, int)
_ORDERED = pyo.SortComponents.ORDERED_INDICES


@dataclass(frozen=True)
class LinearForm:
    """Minimise cost · x + offset with lower ≤ matrix x ≤ upper. A range has a row for each end."""

    variables: list[VarData]
    """Component by component, in the order of their first use. The unused ones come last."""
    constraints: list[Any]
    """By row."""
    cost: Array
    offset: float
    matrix: sparse.csr_array
    lower: Array
    upper: Array


def linear_form(model: pyo.ConcreteModel) -> LinearForm:
    components = [var for var in model.component_objects(pyo.Var) if not var.is_reference()]
    variables = [one for var in components for one in var.values(_ORDERED)]
    rows = _Rows(variables)
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    offset = rows.read(objective.expr, objective)
    rows.keep()
    constraints, lower, upper = [], array("d"), array("d")
    for constraint in model.component_data_objects(pyo.Constraint, active=True, sort=_ORDERED):
        least, body, most = constraint.to_bounded_expression()
        constant = rows.read(body, constraint)
        low, high = _number(least, -math.inf) - constant, _number(most, math.inf) - constant
        if rows.is_empty:
            if not low <= 0 <= high:
                raise InfeasibleConstraintException(f"{constraint.name} can never hold")
            continue
        is_range = -math.inf < low != high < math.inf
        for ends in ((-math.inf, high), (low, math.inf)) if is_range else ((low, high),):
            rows.keep()
            constraints.append(constraint)
            lower.append(ends[0])
            upper.append(ends[1])

    component = np.repeat(np.arange(len(components)), [len(var) for var in components])
    matrix, order = rows.ordered(component)
    return LinearForm(
        [variables[at] for at in order],
        constraints,
        matrix[[0]].toarray()[0],
        offset,
        matrix[1:],
        np.array(lower),
        np.array(upper),
    )


def _number(bound: Any, absent: float) -> float:
    return absent if bound is None else bound if type(bound) in _NUMBERS else pyo.value(bound)


class _Rows:
    """`read` takes an expression apart, and `keep` makes a row of it."""

    def __init__(self, variables: list[VarData]) -> None:
        self._column = {id(one): at for at, one in enumerate(variables) if not one.fixed}
        self._columns, self._entries, self._ends = array("i"), array("d"), array("i", [0])
        self._read: tuple[list[int], list[float]] = [], []

    @property
    def is_empty(self) -> bool:
        return not any(self._read[1])

    def read(self, expression: Any, owner: Any) -> float:
        """Returns its constant. Nearly all are plain sums, which need no walk through a tree."""
        column, constant = self._column, 0.0
        self._read = columns, entries = [], []
        for term in expression.args if type(expression) is LinearExpression else (expression,):
            if type(term) in _NUMBERS:
                constant += term
                continue
            factor, variable = term.args if type(term) is MonomialTermExpression else (1, term)
            if (at := column.get(id(variable))) is not None and type(factor) in _NUMBERS:
                columns.append(at)
                entries.append(factor)
                continue
            parts = generate_standard_repn(term, quadratic=False)
            if not parts.is_linear():
                raise InvalidExpressionError(f"{owner.name} is not linear")
            columns += [column[id(one)] for one in parts.linear_vars]
            entries += parts.linear_coefs
            constant += float(parts.constant)
        return constant

    def keep(self) -> None:
        self._columns.extend(self._read[0])
        self._entries.extend(self._read[1])
        self._ends.append(len(self._entries))

    def ordered(self, component: np.ndarray) -> tuple[sparse.csr_array, list[int]]:
        """The rows, and the variable of each of their columns."""
        shape = len(self._ends) - 1, len(component)
        arrays = np.array(self._entries), np.array(self._columns), np.array(self._ends)
        matrix = sparse.csr_array(arrays, shape=shape)
        matrix.eliminate_zeros()
        first_use = np.full(component.max(initial=0) + 1, matrix.nnz)
        found, first = np.unique(component[matrix.indices], return_index=True)
        first_use[found] = first
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        is_used = np.bincount(matrix.indices, minlength=shape[1]) > 0
        order = np.argsort(np.where(is_used, first_use[component], np.inf), kind="stable")
        matrix = matrix[:, order]
        matrix.sort_indices()
        return matrix, order.tolist()
