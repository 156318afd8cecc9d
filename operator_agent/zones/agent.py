"""An operator that can also take part in a market on zone sums."""

from pathlib import Path

import numpy as np

from agent_kit.runtime.agent import CannotAnswerError
from agent_kit.solvers.program import Index, Objective
from operator_agent.agent import Operator
from operator_agent.limits import FlowError
from operator_agent.zones.advice import zone_advice
from operator_agent.zones.dispatch import ZoneDispatch
from operator_agent.zones.proposal import propose_zones
from protocol.rounds import Answer, AnswerStatus, Array, Question, Verdict
from protocol.zones import ZoneAnswer, ZoneQuestion


class ZoneOperator(Operator):
    _dispatch_class = ZoneDispatch

    def __init__(
        self,
        folder: Path,
        out_dir: Path,
        seed: int,
        network: str = "linearised",
        most_zones: int | None = None,
        intraday: bool = True,
    ) -> None:
        """With `most_zones` it takes part only in a market on so many zones at most."""
        super().__init__(folder, out_dir, seed, network, intraday)
        self._most_zones = most_zones
        self._zone_of: Index | None = None

    def answer(self, question: Question) -> Answer:
        answer = super().answer(question)
        if isinstance(question, ZoneQuestion) and not isinstance(answer, ZoneAnswer):
            return ZoneAnswer(answer.status, answer.exchange)
        if question.phase == "certify" and answer.status == "failed" and self._dispatch:
            x = self._dispatch.x.copy()
            x[self._remaining.exchange[self._rows(question.hubs)]] = question.target
            self._advise(x)
        return answer

    def close(self, verdict: Verdict) -> None:
        super().close(verdict)
        if verdict.status == "infeasible" and self._dispatch:
            self._advise(self._dispatch.x)

    def _advise(self, x: Array) -> None:
        if self._zone_of is not None and (advice := zone_advice(self._remaining, x, self._zone_of)):
            self.explain(advice, further=True)

    def _answer(self, question: Question) -> Answer:
        zones = question.zones if isinstance(question, ZoneQuestion) else None
        if (
            self._most_zones
            and question.phase == "open"
            and not 0 < (zones or 0) <= self._most_zones
        ):
            text = f"it has --zones {self._most_zones}, and the market has {zones or 'no'} zones"
            raise CannotAnswerError("failed", text)
        if not isinstance(question, ZoneQuestion):
            return super()._answer(question)
        try:
            return self._opening(question) if question.phase == "open" else self._on_zones(question)
        except FlowError as error:
            raise CannotAnswerError("infeasible", str(error)) from None

    def _opening(self, question: ZoneQuestion) -> Answer:
        answer = super()._answer(question)
        if question.zone_of:
            return answer
        zone_of = propose_zones(self.model, self.day_ahead, question.zones)
        return ZoneAnswer("ok", answer.exchange, tuple(zone_of[self._rows(question.hubs)].tolist()))

    def _on_zones(self, question: ZoneQuestion) -> Answer:
        dispatch, rows = self._dispatch, self._rows(question.hubs)
        if isinstance(dispatch, ZoneDispatch) and question.disclosed is not None:
            order = np.argsort(rows)
            dispatch.use_zones(np.array(question.zone_of)[order], question.disclosed[order])
        if not (isinstance(dispatch, ZoneDispatch) and (spread := dispatch.spread)):
            raise CannotAnswerError("failed", "the run is under way, but the journal is gone")
        self._zone_of = spread.zone_of
        price, target, penalty = question.price, question.target, question.penalty
        assert price is not None and target is not None and penalty is not None
        exchange = self._remaining.exchange
        if question.phase == "final":
            nodal = dispatch.nodal_prices(price, target, penalty)
            return ZoneAnswer("ok", spread.totals(dispatch.x[exchange]), price=nodal[rows])
        objective = Objective.plain(self.model.compiled.program)
        objective.extra[spread.columns] = -self.step_h * price
        objective.weight[spread.columns] = self.step_h * penalty
        objective.centre[spread.columns] = target
        steady = dispatch.step(question.phase, objective, question.anchored)
        steady &= question.disclosed is None
        if dispatch.overloaded and question.phase != "commit":
            change = spread.by_hub(target - spread.totals(spread.disclosed))
            self.least_overload.note(dispatch.x, spread.disclosed + change)
        status: AnswerStatus = (
            "strained" if dispatch.overloaded else "ok" if steady else "adjusting"
        )
        return ZoneAnswer(status, spread.totals(dispatch.x[exchange]))
