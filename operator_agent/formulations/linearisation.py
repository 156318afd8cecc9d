"""Successive linearisation: a network as one balance row a step, and the limits that matter.

Every row is a tangent to the exact flow. Its slope is renewed only when asked for, because a
linear model jumps between near-equal assets whenever slopes move. Its constant follows the exact
flow to the end, which makes model and flow agree at the cleared schedule.

A line's limit is a circle in kW and kvar, and a tangent serves only one side of it. When the flow
has turned away, the row stays as a fixed cut, and another may be added.

At first one overload a step relieves all of that step's rows. Once a solution needs it, the limits
are separated: see `BrokenLimits`.
"""

from typing import Any

import numpy as np
from scipy import sparse

from agent_kit.runtime.journal import part_of, prefixed
from agent_kit.solvers.program import Index, Mask, Program
from operator_agent.formulations.broken_limits import BrokenLimits
from operator_agent.grid import Flow, Grid
from protocol.rounds import Array, Snapshot

IMPORT_DRIFT = 0.7
"""kW or m³/h between model and exact flow, beyond which the constants are renewed."""
LIMIT_DRIFT = 5e-4
"""The same for a limit, as a fraction of it."""
_NEAR = 0.01
"""While slopes are renewed, a limit gets a row once the flow is within this share of it."""
_ALIGNED = 0.95
"""Two slopes serve for each other if their cosine is above this."""
_SAME_EFFECT = 0.1
"""A separated limit is passed over only if no asset or hub moves it by more than this share
differently from a worse one."""
_ROWS = ("steps", "limits", "slope", "constant", "touching", "following")
_STATE = ("point", "import_slope", "import_constant", *_ROWS)


class Linearisation:
    """Row k says: slope[k] · withdrawal[steps[k]] + constant[k] ≤ 0, the excess of limits[k]."""

    was_off: bool
    """The last `follow` found the model too far from the exact flow for its solution to stand."""

    def __init__(self, grid: Grid, x: Array) -> None:
        self.grid = grid
        kinds = [f"{limit.kind} {limit.upper}" for limit in grid.limits]
        self._kinds = np.unique(kinds, return_inverse=True)[1]
        self.steps = self.limits = np.empty(0, dtype=np.intp)
        self.import_slope = np.zeros(grid.base.shape)
        self.import_constant = np.zeros(len(grid.base))
        self.slope, self.constant = np.empty((0, grid.base.shape[1])), np.empty(0)
        self.touching = np.empty(0)
        """By row: the constant with which it touches the exact flow where its slope was taken."""
        self.following: Mask = np.empty(0, dtype=bool)
        """The rows that are not fixed cuts."""
        self._is_line = np.array([limit.kind == "line" for limit in grid.limits], dtype=bool)
        self.point = x[: grid.matrix.shape[1]].copy()
        """The operator's columns, at which the slopes are taken."""
        self.flow = grid.solve(np.zeros(grid.base.shape))
        self.broken: BrokenLimits | None = None
        self.follow(x, slopes=1)
        self.start, self.start_flow = x[: len(self.point)], self.flow

    @property
    def is_separated(self) -> bool:
        return self.broken is not None

    def follow(self, x: Array, slopes: float = 0, eager: bool = False) -> bool:
        """Hold the model against the exact flow at `x`, and say whether it was changed.

        `slopes` is the share of the way to `x` that their `point` moves. `eager` renews the
        constants however little they have drifted.
        """
        grid = self.grid
        self.flow = flow = grid.toward(self.flow, grid.withdrawal(x))
        turned = self._fix_turned(flow)
        has_drifted = self._has_drifted(flow)
        if slopes:
            self.point = self.point + slopes * (x[: len(self.point)] - self.point)
            at_point = flow if slopes == 1 else self._at_point()
            self.import_slope = grid.import_gradient(at_point)
            self._take_slopes(np.flatnonzero(self.following), at_point)
        grown = self._watch(flow, -_NEAR if slopes else -_NEAR / 5 if eager else LIMIT_DRIFT)
        self.was_off = bool(has_drifted or grown or turned)
        if is_changed := bool(slopes or eager or self.was_off):
            self.import_constant, self.constant = self._constants_at(flow)
        return is_changed

    def _constants_at(self, flow: Flow) -> tuple[Array, Array]:
        """Of the import and of the limits: those with which the model meets this flow."""
        import_constant = flow.imported - (self.import_slope * flow.withdrawal).sum(axis=1)
        exact = flow.excess[self.steps, self.limits]
        constant = exact - (self.slope * flow.withdrawal[self.steps]).sum(axis=1)
        return import_constant, np.where(self.following, constant, self.touching)

    def _has_drifted(self, flow: Flow) -> bool:
        import_constant, constant = self._constants_at(flow)
        exact = flow.excess[self.steps, self.limits]
        modelled = exact + self.constant - constant
        matters = np.maximum(exact, modelled) > -LIMIT_DRIFT / 10
        off_limit = matters & (abs(exact - modelled) > LIMIT_DRIFT)
        off_import = abs(import_constant - self.import_constant) > IMPORT_DRIFT
        return bool(off_limit.any() or off_import.any())

    def add_rows(self, program: Program) -> Program:
        """(a7) and (b3), summed over the network; then the limits, which overload can relieve."""
        grid = self.grid
        every_step = np.arange(len(grid.base))
        level = self.import_constant + (self.import_slope * grid.base).sum(axis=1)
        balance = self._rows(every_step, self.import_slope, grid.imports)
        size = _size(self.slope)
        slack = -(self.constant + (self.slope * grid.base[self.steps]).sum(axis=1)) / size
        costs, relief = np.zeros(len(size)), np.ones(len(size))
        if self.broken:
            cap = program.cost[grid.overload[self.steps]]
            costs, relief = self.broken.costs(self.steps, self.limits, cap)
        limits = self._rows(self.steps, self.slope / size[:, None], grid.overload, relief)
        if self.broken:
            left_out = self.broken.not_bought(limits, self.steps, self.limits)
            limits, slack = limits - left_out, slack - left_out @ self.start
        return program.with_rows(
            sparse.vstack([balance, limits], format="csr"),
            np.concatenate([-level, np.full(len(slack), -np.inf)]),
            np.concatenate([-level, slack]),
            np.concatenate([0 * level, costs]),
        )

    def overload(self, x: Array) -> Array:
        """By step: the most kW or m³/h by which a solution of the present rows misses one."""
        worst = x[self.grid.overload]
        if self.broken:
            rows = self.broken.is_broken[self.steps, self.limits]
            slope, steps = self.slope[rows], self.steps[rows]
            excess = self.constant[rows] + (slope * self.grid.withdrawal(x)[steps]).sum(axis=1)
            np.maximum.at(worst, steps, excess / _size(slope))
        return worst

    def line_cuts(self) -> tuple[Index, Array, Array]:
        """The steps, slopes and constants of the lines' rows, as true tangents."""
        rows = self._is_line[self.limits]
        return self.steps[rows], self.slope[rows], self.touching[rows]

    def snapshot(self) -> Snapshot:
        """With the last flow: from another start the next would differ in its last digits, and
        that can turn a commitment."""
        start: Snapshot = {
            "withdrawal": self.flow.withdrawal,
            "guess": self.grid.guess_of(self.flow),
        }
        if self.broken:
            start |= prefixed("broken", vars(self.broken))
        return start | {name: getattr(self, name).copy() for name in _STATE}

    def restore(self, snapshot: Snapshot) -> None:
        for name in _STATE:
            setattr(self, name, snapshot[name].copy())
        broken: dict[str, Any] = part_of(snapshot, "broken")
        self.broken = BrokenLimits(**broken) if broken else None
        start: list[Any] = [snapshot["withdrawal"], snapshot["guess"]]
        self.flow = self.grid.with_guess(self.flow, *start)

    def _rows(
        self, steps: Index, slope: Array, relief: Index, factor: Array | float = 1
    ) -> sparse.csr_array:
        """slope · (what the columns withdraw at the step) − factor · the step's `relief` column."""
        count = len(steps)
        own = sparse.csr_array(
            (factor * np.ones(count), (np.arange(count), relief[steps])),
            shape=(count, self.grid.matrix.shape[1]),
        )
        return self.grid.rows(steps, slope) - own

    def _watch(self, flow: Flow, threshold: float) -> bool:
        """Add rows for the limits whose excess is above `threshold`.

        Neighbouring limits move together, so one is passed over if its row would be much like
        that of a worse one in the same step. It gets its turn once the worse one is kept. Separated
        limits cannot count on that.
        """
        watched = np.zeros(flow.excess.shape, dtype=bool)
        watched[self.steps[self.following], self.limits[self.following]] = True
        due = (flow.excess > threshold) & self._peaks(flow.excess)
        if self.is_separated:
            due |= flow.excess > LIMIT_DRIFT
        due &= (due & ~watched).any(axis=1, keepdims=True)
        if not due.any():
            return False
        steps, limits = np.nonzero(due)
        slope = self.grid.excess_gradient(flow, steps, limits)
        direction, effect = _unit(slope), (slope / _size(slope)[:, None])[:, self.grid.steered]
        excess, new = flow.excess[steps, limits], []
        for step in np.unique(steps):
            left = np.flatnonzero(steps == step)
            while len(left):
                worst = left[np.argmax(excess[left])]
                if not watched[step, limits[worst]]:
                    new.append(worst)
                alike = direction[left] @ direction[worst] > 0.5
                alike &= self._kinds[limits[left]] == self._kinds[limits[worst]]
                if self.is_separated:
                    alike &= abs(effect[left] - effect[worst]).max(1, initial=0) < _SAME_EFFECT
                left = left[~alike & (left != worst)]
        if new:
            count = len(new)
            zeros = np.zeros(count)
            added = steps[new], limits[new], slope[new], zeros, zeros, np.ones(count, dtype=bool)
            for name, rows in zip(_ROWS, added, strict=True):
                setattr(self, name, np.concatenate([getattr(self, name), rows]))
            self._take_slopes(np.arange(len(self.steps))[-count:], self._at_point())
        return bool(new)

    def _take_slopes(self, rows: Index, at_point: Flow) -> None:
        """At the point, like the import's, unless the present flow has turned away from there."""
        steps, limits = self.steps[rows], self.limits[rows]
        flows = [self.flow] if at_point is self.flow else [self.flow, at_point]
        for flow in flows:
            slope = self.grid.excess_gradient(flow, steps, limits)
            touching = flow.excess[steps, limits] - (slope * flow.withdrawal[steps]).sum(axis=1)
            taken = _aligned(slope, self.slope[rows]) | (flow is self.flow)
            self.slope[rows[taken]], self.touching[rows[taken]] = slope[taken], touching[taken]

    def _fix_turned(self, flow: Flow) -> bool:
        """Make cuts of the lines' rows from which the flow has turned away."""
        rows = np.flatnonzero(self.following & self._is_line[self.limits])
        slope = self.grid.excess_gradient(flow, self.steps[rows], self.limits[rows])
        turned = rows[~_aligned(slope, self.slope[rows])]
        self.following[turned] = False
        return len(turned) > 0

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


def _size(slope: Array) -> Array:
    """By row: its slope at the place that moves it most."""
    return np.asarray(np.maximum(abs(slope).max(axis=1, initial=0), 1e-12))


def _unit(rows: Array) -> Array:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-15))


def _aligned(rows: Array, others: Array) -> Mask:
    return np.asarray((_unit(rows) * _unit(others)).sum(axis=1) > _ALIGNED)
