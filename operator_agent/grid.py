"""One network as the model meets it: from a solution to the exact flow and its limits."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from agent_kit.solvers.program import Index
from operator_agent.gas.flow import GasFlow
from operator_agent.limits import EXTERNAL_CONNECTION, FlowError, Limit
from operator_agent.model import OperatorModel
from operator_agent.power.flow import PowerFlow
from protocol.rounds import POWER, Array

_STEPS_BACK = 8
"""How often a withdrawal without a flow is halved toward the last one that had one."""
_NEGLIGIBLE = 1e-7
"""Slopes below this share of a row's largest are left out of it."""
_GUESS = ("node_voltage", "link_m3h")
"""By carrier."""


@dataclass(frozen=True)
class Flow:
    """The exact flow at one withdrawal. Arrays go by step."""

    withdrawal: Array
    state: Any
    """A PowerState or a GasState."""
    imported: Array
    excess: Array
    """(steps, limits): the violation as a fraction of the limit; at most 0 is within it. It is
    −1 for a limit that the operator has set aside."""


class Grid:
    """Power and gas behind one interface, with the external connection's limits added."""

    def __init__(self, model: OperatorModel, carrier: int) -> None:
        self.carrier, self._first = carrier, model.first
        self.matrix = model.withdrawal_matrix(carrier)
        self.direction = np.sign(self.matrix.sum(axis=0))
        """By column: 1 if it withdraws, −1 if it feeds in, 0 if it is not on this network."""
        self.steered = np.unique([p.place for p in model.ports if p.carrier == carrier]).astype(int)
        """The places at which a column withdraws."""
        self.imports, self.overload = model.imports[carrier], model.overload[carrier]
        self._solver: Any
        if carrier == POWER:
            power = model.data.power
            self._solver, self.base, unit = PowerFlow(power), model.conditions.power, "kW"
            bounds = ((power.import_max_kw, True), (-power.export_max_kw, False))
        else:
            gas = model.data.gas
            self._solver, self.base, unit = GasFlow(gas), model.conditions.gas, "m³/h"
            bounds = ((gas.import_max_m3h, True), (-np.inf, False))
        external = [
            Limit("import", EXTERNAL_CONNECTION, bound, upper, unit)
            for bound, upper in bounds
            if np.isfinite(bound)
        ]
        self.limits: list[Limit] = [*self._solver.limits, *external]
        ignored = set(model.data.settings.ignored_limits)
        self.is_ignored = np.array([one.element in ignored for one in self.limits], dtype=bool)
        self._bound = np.array([limit.bound for limit in external])
        size = np.maximum(abs(self._bound), max(abs(self.base).sum(axis=1).max() / 10, 1))
        self._per_unit = np.array([1 if limit.upper else -1 for limit in external]) / size

    def withdrawal(self, x: Array) -> Array:
        return self.base + self.drawn(x)

    def drawn(self, x: Array) -> Array:
        """(steps, places): what the columns withdraw."""
        return np.asarray(self.matrix @ x[: self.matrix.shape[1]]).reshape(self.base.shape)

    def rows(self, steps: Index, slope: Array) -> sparse.csr_array:
        """Slopes by place, each at its step, as rows over the columns."""
        count, places = slope.shape
        size = abs(slope).max(axis=1, keepdims=True, initial=0)
        row, place = np.nonzero(abs(slope) > _NEGLIGIBLE * size)
        entries = slope[row, place], (row, steps[row] * places + place)
        return sparse.csr_array(entries, shape=(count, self.base.size)) @ self.matrix

    def solve(self, withdrawal: Array, start: Flow | None = None) -> Flow:
        try:
            state = self._solver.solve(withdrawal, start.state if start else None)
        except FlowError as error:
            error.first = self._first
            raise
        imported = state.import_kw if self.carrier == POWER else state.import_m3h
        external = (imported[:, None] - self._bound) * self._per_unit
        excess = np.hstack([self._solver.excess(state), external])
        excess[:, self.is_ignored] = -1
        return Flow(withdrawal, state, imported, excess)

    def toward(self, start: Flow, withdrawal: Array) -> Flow:
        """The flow at `withdrawal` or, at steps that have none, on the way to it."""
        withdrawal = withdrawal.copy()
        for _ in range(_STEPS_BACK):
            try:
                return self.solve(withdrawal, start)
            except FlowError as error:
                lost = error.steps or slice(None)
                withdrawal[lost] = (withdrawal[lost] + start.withdrawal[lost]) / 2
        return self.solve(withdrawal, start)

    def guess_of(self, flow: Flow) -> Array:
        """All that a later solve takes from the state of its `start`."""
        guess: Array = getattr(flow.state, _GUESS[self.carrier])
        return guess

    def with_guess(self, flow: Flow, withdrawal: Array, guess: Array) -> Flow:
        """Fit only to start from."""
        state = replace(flow.state, **{_GUESS[self.carrier]: guess})
        return replace(flow, withdrawal=withdrawal, state=state)

    def values(self, flow: Flow) -> Array:
        """(steps, limits): each limited quantity in its own unit."""
        external = np.repeat(flow.imported[:, None], len(self._bound), axis=1)
        return np.hstack([self._solver.values(flow.state), external])

    def import_gradient(self, flow: Flow) -> Array:
        gradient: Array = self._solver.import_gradient(flow.state)
        return gradient

    def excess_gradient(self, flow: Flow, steps: Index, limits: Index) -> Array:
        gradient = np.zeros((len(steps), self.base.shape[1]))
        first_external = len(self._solver.limits)
        inner = limits < first_external
        if inner.any():
            gradient[inner] = self._solver.excess_gradient(flow.state, steps[inner], limits[inner])
        if not inner.all():
            per_unit = self._per_unit[limits[~inner] - first_external, None]
            gradient[~inner] = per_unit * self.import_gradient(flow)[steps[~inner]]
        return gradient
