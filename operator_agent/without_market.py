"""What the operator alone would have done and paid, with every hub at its day-ahead exchange."""

from collections.abc import Callable
from typing import Any

import numpy as np

from agent_kit.solvers.presolve import InfeasibleError, SolverError, cause_of
from operator_agent import results
from operator_agent.day_ahead import dispatch_alone
from operator_agent.energy_cost import costs
from operator_agent.known_day import KnownDay
from operator_agent.limits import FlowError
from operator_agent.model import OperatorModel
from operator_agent.physics import Replay, replay
from operator_agent.setpoints import covering_outturn
from protocol.rounds import Array, Snapshot

_SETTLED = 1e-5
"""It stops at a step that changes the cost by less than this share. One small step does not mean
that the next is small, and whatever is left counts as the market's saving."""
_SAME_KVAH = 0.1
"""A day with more overload than the market's is not a like alternative, so it gets no amount."""
_KEY = "without_market"
_UNKNOWN = dict.fromkeys(("without_market", "avoided"))


class WithoutMarket:
    """It plans at each gate with the market's foresight. A failure here never ends a run."""

    def __init__(self, day: KnownDay, explain: Callable[[str], None]) -> None:
        self._market_day, self._day, self._explain = day, day, explain
        self._x: Array | None = None

    def begin(self) -> None:
        """At the first gate that the operator hears of, which may be late in the day."""
        self._x = self._market_day.day_ahead

    def plan(self, study_case: int) -> None:
        """For the steps that are left, as they are now known."""
        self._day = day = self._market_day.linearised()
        start = self._x if day.remaining.first else day.day_ahead
        if start is None:  # an earlier gate has no such plan
            return
        try:
            self._x = dispatch_alone(day.remaining, day.program(study_case, start), start, _SETTLED)
        except (SolverError, InfeasibleError, FlowError) as error:
            self._lose(error)

    def cover_outturn(self) -> None:
        """As the market's day does, if its gates opened before their periods."""
        try:
            self._x = None if self._x is None else covering_outturn(self._day, self._x)
        except (SolverError, InfeasibleError, FlowError) as error:
            self._lose(error)

    def figures(self, remaining: dict[str, float]) -> dict[str, Any]:
        """For the summary, given what `remaining` gave for the market's schedule."""
        if self._x is None:
            return _UNKNOWN
        model, x = self._day.model, self._x.copy()
        try:
            exact = replay(model, x)
        except FlowError as error:
            self._lose(error)
            return _UNKNOWN
        x[model.imports] -= exact.mismatch
        alone = remaining_after(model, x, exact)
        total = costs(model, x, self._day.day_ahead, np.zeros(0))["expense"]["total"]
        avoided = {key: amount - remaining[key] for key, amount in alone.items()}
        is_as_safe = avoided["limit_hours"] <= 0 and avoided["overload_kvah"] <= _SAME_KVAH
        compares = is_as_safe if model.measures else not alone["limit_hours"]
        return {"without_market": total if compares else None, "avoided": avoided}

    def _lose(self, error: Exception) -> None:
        self._x = None
        self._explain(f"the day without the market could not be computed: {cause_of(error)}")

    def snapshot(self) -> Snapshot:
        return {} if self._x is None else {_KEY: self._x}

    def restore(self, snapshot: Snapshot) -> None:
        self._x = snapshot[_KEY].astype(float) if _KEY in snapshot else None


def remaining_after(model: OperatorModel, x: Array, exact: Replay) -> dict[str, float]:
    """The overload, curtailment and shedding that a schedule leaves."""
    step_h = model.data.settings.step_h
    limit_steps, line_kva = exact.overload()
    overload = {"limit_hours": step_h * limit_steps, "overload_kvah": step_h * line_kva}
    return overload | results.last_resort_kwh(model, x)
