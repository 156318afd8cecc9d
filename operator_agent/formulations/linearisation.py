"""Successive linearisation: a network as one balance row a step, and the limits that matter.

Every row is a tangent to the exact flow. Its slope is renewed only when asked for, because a
linear model jumps between near-equal assets whenever slopes move. Its constant follows the exact
flow to the end, which makes model and flow agree at the cleared schedule.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from agent_kit.solvers.program import Index, Mask, Program
from operator_agent.grid import Flow, Grid
from protocol.rounds import Array

IMPORT_DRIFT = 0.7
"""kW or m³/h between model and exact flow, beyond which the constants are renewed."""
LIMIT_DRIFT = 5e-4
"""The same for a limit, as a fraction of it."""
_NEAR = 0.01
"""While slopes are renewed, a limit gets a row once the flow is within this share of it."""
_ALIGNED = 0.95
"""A new row takes its slope at `point`, like the others, if that has this cosine with its own."""
_STATE = ("point", "steps", "limits", "import_slope", "import_constant", "slope", "constant")


class Linearisation:
    """Row k says: slope[k] · withdrawal[steps[k]] + constant[k] ≤ 0, the excess of limits[k]."""

    def __init__(self, grid: Grid, x: Array) -> None:
        self.grid = grid
        kinds = [f"{limit.kind} {limit.upper}" for limit in grid.limits]
        self._kinds = np.unique(kinds, return_inverse=True)[1]
        self.steps = self.limits = np.empty(0, dtype=np.intp)
        self.import_slope = np.zeros(grid.base.shape)
        self.import_constant = np.zeros(len(grid.base))
        self.slope, self.constant = np.empty((0, grid.base.shape[1])), np.empty(0)
        self.point = x[: grid.matrix.shape[1]].copy()
        """The operator's columns, at which the slopes are taken."""
        self.flow = grid.solve(np.zeros(grid.base.shape))
        self.follow(x, slopes=1)

    def follow(self, x: Array, slopes: float = 0, eager: bool = False) -> bool:
        """Hold the model against the exact flow at `x`, and say whether it was changed.

        `slopes` is the share of the way to `x` that their `point` moves. `eager` renews the
        constants however little they have drifted.
        """
        grid = self.grid
        self.flow = flow = grid.toward(self.flow, grid.withdrawal(x))
        if slopes:
            self.point = self.point + slopes * (x[: len(self.point)] - self.point)
            at_point = flow if slopes == 1 else self._at_point()
            self.import_slope = grid.import_gradient(at_point)
            self.slope = grid.excess_gradient(at_point, self.steps, self.limits)
        grown = self._watch(flow, -_NEAR if slopes else -_NEAR / 5 if eager else LIMIT_DRIFT)
        import_constant = flow.imported - (self.import_slope * flow.withdrawal).sum(axis=1)
        exact = flow.excess[self.steps, self.limits]
        constant = exact - (self.slope * flow.withdrawal[self.steps]).sum(axis=1)
        if slopes or eager or grown:
            self.import_constant, self.constant = import_constant, constant
            return True
        modelled = exact + self.constant - constant
        matters = np.maximum(exact, modelled) > -LIMIT_DRIFT / 10
        off_limit = matters & (abs(exact - modelled) > LIMIT_DRIFT)
        off_import = abs(import_constant - self.import_constant) > IMPORT_DRIFT
        if not (off_limit.any() or off_import.any()):
            return False
        self.import_constant, self.constant = import_constant, constant
        return True

    def add_rows(self, program: Program) -> Program:
        """(a7) and (b3), summed over the network; then the limits, which overload can relieve."""
        grid = self.grid
        every_step = np.arange(len(grid.base))
        level = self.import_constant + (self.import_slope * grid.base).sum(axis=1)
        balance = self._rows(every_step, self.import_slope, grid.imports)
        size = np.maximum(abs(self.slope).max(axis=1, initial=0), 1e-12)
        room = -(self.constant + (self.slope * grid.base[self.steps]).sum(axis=1)) / size
        limits = self._rows(self.steps, self.slope / size[:, None], grid.overload)
        return program.with_rows(
            sparse.vstack([balance, limits], format="csr"),
            np.concatenate([-level, np.full(len(room), -np.inf)]),
            np.concatenate([-level, room]),
        )

    def snapshot(self) -> dict[str, NDArray[np.generic]]:
        return {name: getattr(self, name) for name in _STATE}

    def restore(self, snapshot: dict[str, NDArray[np.generic]]) -> None:
        for name in _STATE:
            setattr(self, name, snapshot[name].copy())

    def _rows(self, steps: Index, slope: Array, relief: Index) -> sparse.csr_array:
        """slope · (what the columns withdraw at the step) − the step's `relief` column."""
        count = len(steps)
        own = sparse.csr_array(
            (np.ones(count), (np.arange(count), relief[steps])),
            shape=(count, self.grid.matrix.shape[1]),
        )
        return self.grid.rows(steps, slope) - own

    def _watch(self, flow: Flow, threshold: float) -> bool:
        """Add rows for the limits whose excess is above `threshold`.

        Neighbouring limits move together, so one is passed over if its row would be much like
        that of a worse one in the same step.
        """
        watched = np.zeros(flow.excess.shape, dtype=bool)
        watched[self.steps, self.limits] = True
        due = (flow.excess > threshold) & self._peaks(flow.excess)
        due &= (due & ~watched).any(axis=1, keepdims=True)
        if not due.any():
            return False
        steps, limits = np.nonzero(due)
        slope = self.grid.excess_gradient(flow, steps, limits)
        direction = _unit(slope)
        excess, new = flow.excess[steps, limits], []
        for step in np.unique(steps):
            left = np.flatnonzero(steps == step)
            while len(left):
                worst = left[np.argmax(excess[left])]
                if not watched[step, limits[worst]]:
                    new.append(worst)
                alike = direction[left] @ direction[worst] > 0.5
                alike &= self._kinds[limits[left]] == self._kinds[limits[worst]]
                left = left[~alike & (left != worst)]
        self.steps = np.concatenate([self.steps, steps[new]])
        self.limits = np.concatenate([self.limits, limits[new]])
        if new:
            usual = self.grid.excess_gradient(self._at_point(), steps[new], limits[new])
            aligned = (_unit(usual) * direction[new]).sum(axis=1, keepdims=True) > _ALIGNED
            self.slope = np.vstack([self.slope, np.where(aligned, usual, slope[new])])
        return bool(new)

    def _at_point(self) -> Flow:
        return self.grid.toward(self.flow, self.grid.withdrawal(self.point))

    def _peaks(self, excess: Array) -> Mask:
        """The limits that are no better off than those of their kind listed beside them. Only
        these need a gradient, of which a large network could not afford one for every bus."""
        peaks = np.ones(excess.shape, dtype=bool)
        for kind in np.unique(self._kinds):
            at = np.flatnonzero(self._kinds == kind)
            rise = np.diff(excess[:, at], axis=1)
            peaks[:, at[:-1]] &= rise <= 0
            peaks[:, at[1:]] &= rise > 0
        return peaks


def _unit(rows: Array) -> Array:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-15))
