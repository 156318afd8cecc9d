"""The limits that are broken before or after the market, by the exact flows."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from operator_agent.grid import Flow, Grid
from operator_agent.limits import FlowError, Limit
from operator_agent.model import OperatorModel
from operator_agent.physics import LIMIT_TOLERANCE, Replay, replay_forecast
from protocol.files import write_table
from protocol.rounds import Array

TABLE = "congestion.csv"
STAGES = ("day_ahead", "before", "after")
"""The day-ahead schedule under the forecast; the same under the actual loads and weather, which
is what would happen if nobody acted; the final schedule."""
_STEPS_BACK = 12
_BACK = 0.25
"""Where the day-ahead schedule has no flow, it is moved this share toward the final one."""


@dataclass(frozen=True)
class Overload:
    limit: Limit
    grid: Grid
    position: int
    """In the grid's limits."""
    before: Flow
    values: Array
    excess: Array
    """Both (stages, steps): in the limit's unit, and as the fraction by which it is broken."""
    step_h: float

    def figures(self) -> dict[str, Any]:
        limit, figures = self.limit, self.limit.figures()
        for stage, values, excess in zip(STAGES, self.values, self.excess, strict=True):
            step, broken = int(excess.argmax()), excess > LIMIT_TOLERANCE
            figures[stage] = {
                "value": float(values[step]),
                "step": step,
                "steps_broken": int(broken.sum()),
                "overload_h": self.step_h * float(abs(values - limit.bound)[broken].sum()),
            }
        return figures


def find_overloads(model: OperatorModel, day_ahead: Array, final: Replay) -> list[Overload]:
    """Those that remain come first, and the worst of them first."""
    found, planned, step_h = [], replay_forecast(model, day_ahead), model.data.settings.step_h
    for grid, expected, after in zip(final.grids, planned.flows, final.flows, strict=True):
        before = _before(grid, day_ahead, after)
        flows = (expected, before, after)
        values = np.array([grid.values(flow) for flow in flows])
        excess = np.array([flow.excess for flow in flows])
        for at in np.flatnonzero((excess > LIMIT_TOLERANCE).any(axis=(0, 1))).tolist():
            series = values[..., at], excess[..., at]
            found.append(Overload(grid.limits[at], grid, at, before, *series, step_h))
    return sorted(
        found, key=lambda one: (-max(one.excess[-1].max(), LIMIT_TOLERANCE), -one.excess.max())
    )


def write_overloads(out_dir: Path, overloads: Sequence[Overload], steps: int) -> None:
    rows = (
        (t, one.limit.kind, one.limit.element, one.limit.bound, one.limit.unit, *one.values[:, t])
        for t in range(steps)
        for one in overloads
    )
    write_table(out_dir / TABLE, ["step", "kind", "element", "limit", "unit", *STAGES], rows)


def _before(grid: Grid, day_ahead: Array, after: Flow) -> Flow:
    withdrawal = grid.withdrawal(day_ahead)
    for attempt in range(1, _STEPS_BACK + 1):
        try:
            return grid.solve(withdrawal, after)
        except FlowError as error:
            lost, share = error.steps or slice(None), _BACK if attempt < _STEPS_BACK else 1
            withdrawal[lost] += share * (after.withdrawal - withdrawal)[lost]
    return grid.solve(withdrawal, after)
