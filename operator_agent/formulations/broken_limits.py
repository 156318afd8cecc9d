"""The limits that a clearing's start breaks, and what it is worth to relieve each.

Each gets an elastic row of its own, so that one which cannot be kept does not excuse the others.
Whether a limit can be kept is judged by its tangent at the start.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from agent_kit.solvers.program import Index, Mask
from operator_agent.grid import Flow, Grid
from operator_agent.last_resort import available
from operator_agent.model import OVER_LAST_RESORT, OperatorModel
from protocol.rounds import Array

_WEAK_EFFECT = 0.1
"""Of the best place's. Less is not bought for a limit that stays broken in any case."""
_KEPT_FIRST, _MOST_RATIO = 10, 1e4
"""Breaking a limit that the start keeps costs so many times as much as the dearest other breach,
but at most so many times the price cap."""
_FAR = 1e12
"""It stands in for no bound."""
_BATCH = 1000
"""So many gradients are held at once."""


@dataclass(frozen=True)
class BrokenLimits:
    """Masks are (steps, limits)."""

    is_broken: Mask
    by_last_resort: Mask
    """The operator can keep the limit alone, if it has a last resort. Only then is that used."""
    out_of_reach: Mask
    """At some step the limit stays broken, even if every hub uses its whole connection."""
    last_resort: Index
    last_resort_cost: Array
    """Its columns in this network; and, as one number, the dearest of their costs."""

    @classmethod
    def judged(
        cls, model: OperatorModel, grid: Grid, start: Array, flow: Flow, low: Array, high: Array
    ) -> Self:
        """`flow` is that at `start`. `low` and `high` bound the columns."""
        width, hubs = len(start), model.exchange
        down, up = (start - low[:width]).clip(0, _FAR), (high[:width] - start).clip(0, _FAR)
        own_down, own_up = down.copy(), up.copy()
        own_down[hubs] = own_up[hubs] = 0
        there = available(model.data, model.measures, model.conditions, start[hubs])
        own_up[model.last_resort] = (there - start[model.last_resort]).clip(0)
        is_broken = flow.excess > 0
        alone, beyond = np.zeros_like(is_broken), np.zeros_like(is_broken)
        broken = np.argwhere(is_broken)
        for first in range(0, len(broken), _BATCH):
            at = tuple(broken[first : first + _BATCH].T)
            slope = grid.rows(at[0], grid.excess_gradient(flow, at[0], at[1]))
            rising, falling = slope.maximum(0), slope.minimum(0)
            alone[at] = rising @ own_down - falling @ own_up >= flow.excess[at]
            beyond[at] = rising @ down - falling @ up < flow.excess[at]
        rows = [at for at, one in enumerate(model.measures) if one.carrier == grid.carrier]
        dearest = max((model.measures[at].cost for at in rows), default=0)
        return cls(
            is_broken,
            alone & bool(rows),
            is_broken & beyond.any(axis=0) & ~(alone & bool(rows)),
            model.last_resort[rows].ravel(),
            np.array([model.data.settings.step_h * dearest]),
        )

    def costs(self, steps: Index, limits: Index, cap: Array) -> tuple[Array, Array]:
        """By row: the cost of passing it if it is elastic, and else the share of the step's
        overload that relieves it. `cap` is the cost of that overload.

        The limits that are out of reach share half the cap, so that they outweigh no other."""
        dearest = np.maximum(cap, OVER_LAST_RESORT * self.last_resort_cost)
        cost = np.where(self.by_last_resort[steps, limits], dearest, cap)
        is_out = self.out_of_reach[steps, limits]
        cost[is_out] /= 2 * np.bincount(steps, is_out)[steps[is_out]]
        is_elastic = self.is_broken[steps, limits]
        return np.where(is_elastic, cost, 0), ~is_elastic / np.minimum(
            _KEPT_FIRST * dearest / cap, _MOST_RATIO
        )

    def not_bought(self, rows: sparse.csr_array, steps: Index, limits: Index) -> sparse.csr_array:
        """The entries of the limits' rows for the moves that are not worth making."""
        counts, left_out = np.diff(rows.indptr), rows.copy()
        is_weak = self.out_of_reach[steps, limits].repeat(counts) & (abs(rows.data) < _WEAK_EFFECT)
        in_vain = (self.is_broken & ~self.by_last_resort)[steps, limits].repeat(counts)
        left_out.data *= is_weak | (in_vain & np.isin(rows.indices, self.last_resort))
        return left_out
