"""The most by which a quantity of the exact flow can leave its tangent, to second order.

With H its second derivative and d the move from the tangent's point, the remainder is dᵀH·d / 2.
For any positive r, H is at most the diagonal (|H|·r) / r, and H·r is the change of the gradient
along r. So three flows bound it: with the hubs moved, the assets' kW, and their kvar.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from agent_kit.solvers.program import Index, Mask, Program
from operator_agent.grid import Flow, Grid
from operator_agent.model import OperatorModel
from protocol.rounds import Array

_NUDGE = 0.02
"""The share of r over which the change of a gradient is measured."""
_MARGIN = 1.25
"""For the terms beyond the second: H grows as the voltages fall."""


@dataclass(frozen=True)
class Affine:
    """matrix · x + constant, over the operator's columns."""

    matrix: sparse.csr_array
    constant: Array

    def __call__(self, x: Array) -> Array:
        return np.asarray(self.matrix @ x[: self.matrix.shape[1]] + self.constant)

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, rows: Index | Mask) -> "Affine":
        return Affine(self.matrix[rows], self.constant[rows])

    def __add__(self, other: "Affine") -> "Affine":
        return Affine(self.matrix + other.matrix, self.constant + other.constant)

    def plus(self, constant: Array | float) -> "Affine":
        return Affine(self.matrix, self.constant + constant)

    def times(self, factor: Array | Mask | float) -> "Affine":
        """One factor, or one for each row."""
        return self.weighted(sparse.diags_array(factor * np.ones(len(self)), format="csr"))

    def weighted(self, weights: sparse.csr_array) -> "Affine":
        return Affine(sparse.csr_array(weights @ self.matrix), weights @ self.constant)

    def less(self, columns: Index) -> "Affine":
        """Each row less one column."""
        entries = np.ones(len(self)), (np.arange(len(self)), columns)
        own = sparse.csr_array(entries, shape=self.matrix.shape)
        return Affine(self.matrix - own, self.constant)


class Remainder:
    """Of the rows that `tangent` gives at a flow. It is the amount above the tangent or, with
    `sign` −1, below it."""

    def __init__(
        self,
        model: OperatorModel,
        program: Program,
        grid: Grid,
        flow: Flow,
        point: Array,
        tangent: Callable[[Flow], Affine],
        sign: int = 1,
    ) -> None:
        self._grid, self._flow, self._tangent, self._sign = grid, flow, tangent, sign
        self._slope, self._hubs = tangent(flow).matrix, model.exchange
        self._distance = _chords(model, program, abs, point)
        kw, kvar, rates = _groups(model)
        span = (program.upper - program.lower)[: len(point)]
        along = [self._along(at, span[at]) for at in (np.append(kw, rates), kvar)]
        self.bends: Mask = along[0][1] | along[1][1] | self._along(self._hubs, model.connection)[1]
        """The rows that leave their tangent to this side."""
        per_span = np.divide(0.5, span, out=np.zeros(len(span)), where=span > 0)
        halved = (along[0][0] + along[1][0]) @ sparse.diags_array(per_span)
        self._of_assets = _chords(model, program, np.square, point).weighted(halved)

    def at_most(self, reach: Array) -> Affine:
        """While no hub is further from the point than its `reach`. What a hub and an asset cause
        together is charged to the asset's move, which has a cost."""
        by_hubs = self._along(self._hubs, reach)[0]
        of_hubs = by_hubs[:, self._hubs.ravel()] @ reach.ravel() / 2
        return (self._of_assets + self._distance.weighted(by_hubs)).plus(of_hubs).times(self.bends)

    def _along(self, columns: Index, size: Array) -> tuple[sparse.csr_array, Mask]:
        """|H·r| by row and column, where r withdraws `size` at the columns, and the rows that bend
        to this side along r."""
        grid = self._grid
        move = np.zeros(len(grid.direction))
        move[columns] = _NUDGE * size * grid.direction[columns]
        moved = grid.toward(self._flow, self._flow.withdrawal + grid.drawn(move))
        change = self._tangent(moved).matrix - self._slope
        return _MARGIN / _NUDGE * abs(change), self._sign * (change @ move) > 1e-12


def _groups(model: OperatorModel) -> tuple[Index, Index, Index]:
    """Like the stores' rates, the last resort has a plain range."""
    kw, kvar, rates = model.asset_groups
    return kw, kvar, np.append(rates, model.last_resort)


def _chords(
    model: OperatorModel, program: Program, convex: Callable[[Array], Array], point: Array
) -> Affine:
    """By column: the chord above convex(x − point) over an asset's range, and 0 for the others.
    A unit's chord spans its range when on, and meets the function again when it is off."""
    width = len(point)
    kw, kvar, rates = _groups(model)
    assets, units = np.concatenate([kw, kvar, rates]), slice(len(kw) + len(kvar))
    low, high, centre = program.lower[assets], program.upper[assets], point[assets]
    least = [unit.min_kw for unit in model.data.gas_units]
    low[: len(kw)] = np.repeat(least, model.imports.shape[1])
    slope = (convex(high - centre) - convex(low - centre)) / np.maximum(high - low, 1e-9)
    level = convex(low - centre) - slope * low
    when_off, on = convex(-centre[units]), np.tile(model.unit_columns("on").ravel(), 2)
    entries = np.append(slope, level[units] - when_off)
    at = np.append(assets, assets[units]), np.append(assets, on)
    constant = np.zeros(width)
    constant[assets] = np.append(when_off, level[units.stop :])
    return Affine(sparse.csr_array((entries, at), shape=(width, width)), constant)
