"""The proof of a schedule: its replay through the exact flows, and what it breaks."""

from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np

from operator_agent.conditions import forecast
from operator_agent.grid import Flow, Grid
from operator_agent.limits import FlowError, LimitKind
from operator_agent.model import OperatorModel
from protocol.rounds import GAS, POWER, Array

IMPORT_TOLERANCE = 1.0
"""kW and m³/h between the scheduled import and the exact one, at any step."""
LIMIT_TOLERANCE = 1e-3
"""The fraction by which a limit may be broken."""
_STALE_SHARE = 0.01
"""Of the peak import: by so much more a day-ahead schedule from elsewhere may miss the losses."""
_LINES = 12
"""The most broken limits that are listed."""


@dataclass(frozen=True)
class Replay:
    grids: list[Grid]
    flows: list[Flow]
    mismatch: Array
    """(2, steps): the scheduled import less the exact one."""
    first: int = 0
    """The step of the day at which the arrays begin."""

    def figures(self) -> dict[str, Any]:
        worst = dict.fromkeys(get_args(LimitKind), 0.0)
        for grid, flow in zip(self.grids, self.flows, strict=True):
            for limit, excess in zip(grid.limits, flow.excess.max(axis=0).tolist(), strict=True):
                worst[limit.kind] = max(worst[limit.kind], excess)
        return {
            "passed": not self.faults(),
            "import_mismatch_kw": abs(self.mismatch[POWER]).max(),
            "import_mismatch_m3h": abs(self.mismatch[GAS]).max(),
            "limit_violation": max(worst.values()),
            "limit_violations": worst,
        }

    def overload(self) -> tuple[int, float]:
        """Summed over the steps: how many limits are broken, and the kVA above lines' ratings."""
        count, kva = 0, 0.0
        for grid, flow in zip(self.grids, self.flows, strict=True):
            is_broken = flow.excess > LIMIT_TOLERANCE
            ratings = [limit.bound * (limit.kind == "line") for limit in grid.limits]
            count += int(is_broken.sum())
            kva += float((is_broken * flow.excess * ratings).sum())
        return count, kva

    def ignored(self) -> list[dict[str, Any]]:
        """Each limit that is set aside and is broken, at its worst step."""
        found = []
        for grid, flow in zip(self.grids, self.flows, strict=True):
            values = grid.values(flow)
            for at in np.flatnonzero(grid.is_ignored):
                limit = grid.limits[at]
                beyond = (values[:, at] - limit.bound) * (1 if limit.upper else -1)
                if beyond.max() > LIMIT_TOLERANCE * abs(limit.bound):
                    step = int(beyond.argmax())
                    found.append(limit.figures() | {"value": values[step, at], "step": step})
        return found

    def faults(self) -> list[str]:
        return self.broken_limits(LIMIT_TOLERANCE) + self.import_faults()

    def import_faults(self) -> list[str]:
        lines = []
        for mismatch, unit in zip(abs(self.mismatch), ("kW", "m³/h"), strict=True):
            if mismatch.max() > IMPORT_TOLERANCE:
                lines.append(
                    f"step {self.first + mismatch.argmax()}: the scheduled import is"
                    f" {mismatch.max():.4g} {unit} from the exact one;"
                    f" {IMPORT_TOLERANCE:g} is allowed"
                )
        return lines

    def broken_limits(self, tolerance: float) -> list[str]:
        """Each limit that is broken by more than `tolerance`, at its worst step; worst first."""
        found = []
        for grid, flow in zip(self.grids, self.flows, strict=True):
            values = grid.values(flow)
            for at in np.flatnonzero(flow.excess.max(axis=0) > tolerance):
                limit, excess = grid.limits[at], flow.excess[:, at]
                step, others = excess.argmax(), int((excess > tolerance).sum()) - 1
                text = (
                    f"step {self.first + step}: the {limit.kind} limit at {limit.element} is"
                    f" {limit.bound:.5g} {limit.unit} at {'most' if limit.upper else 'least'},"
                    f" but the value is {values[step, at]:.5g} {limit.unit}"
                )
                found.append(
                    (excess[step], text + f" (other steps broken: {others})" * (others > 0))
                )
        lines = [text for _, text in sorted(found, reverse=True)]
        rest = len(lines) - _LINES
        return lines[:_LINES] + [f"and {rest} more limits, each by less"] * (rest > 0)


def replay(model: OperatorModel, x: Array) -> Replay:
    """Solved afresh, so that nothing of the linearisation can carry over into its own check."""
    grids = [Grid(model, carrier) for carrier in (POWER, GAS)]
    flows = [grid.solve(grid.withdrawal(x)) for grid in grids]
    mismatch = x[model.imports] - np.array([flow.imported for flow in flows])
    return Replay(grids, flows, mismatch, model.first)


def replay_forecast(model: OperatorModel, day_ahead: Array) -> Replay:
    return replay(replace(model, conditions=forecast(model.data)), day_ahead)


def forecast_misfit(model: OperatorModel, day_ahead: Array) -> str:
    """Why the day-ahead import does not serve the forecast; empty if it does. The market would
    take the difference for an imbalance."""
    try:
        exact = replay_forecast(model, day_ahead)
    except FlowError as error:
        return str(error)
    for carrier, unit in ((POWER, "kW"), (GAS, "m³/h")):
        planned, needed = day_ahead[model.imports[carrier]], exact.flows[carrier].imported
        step = abs(planned - needed).argmax()
        if abs(planned - needed)[step] > IMPORT_TOLERANCE + _STALE_SHARE * abs(needed).max():
            return (
                f"at step {step} it imports {planned[step]:.5g} {unit},"
                f" but the forecast needs {needed[step]:.5g} {unit}"
            )
    return ""
