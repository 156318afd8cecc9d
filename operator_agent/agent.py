"""The system operator as a market participant."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from agent_kit.inputs.schedule import REMAKE
from agent_kit.runtime.agent import Agent
from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.solvers.presolve import InfeasibleError, SolverError, cause_of
from agent_kit.solvers.program import Index
from operator_agent import final_check, results
from operator_agent.agreement import Agreement
from operator_agent.bound import Bound
from operator_agent.day_ahead import dispatch_alone
from operator_agent.dispatch import Dispatch
from operator_agent.final_check import Cleared
from operator_agent.known_day import KnownDay
from operator_agent.limits import FlowError
from operator_agent.setpoints import covering_outturn, schedules
from operator_agent.without_market import WithoutMarket
from operator_agent.zones.advice import zone_advice
from operator_agent.zones.proposal import propose_zones
from operator_agent.zones.spread import ZoneSpread
from protocol.gates import GateQuestion, LeadQuestion
from protocol.rounds import Answer, AnswerStatus, Array, Question, Snapshot, Verdict
from protocol.zones import ZoneAnswer, ZoneQuestion

_AGREED = 0.01
"""kW or m³/h. A larger mismatch, left by a loose tolerance or the round limit, is made up."""
_NOT_KEPT = "these limits cannot be kept, even with all that helps in use:"
_DELIVERED = "the day as delivered breaks these limits:"
_NO_JOURNAL = "the run is under way, but the journal is gone"


class Operator(Agent[Agreement]):
    result_tables = results.TABLES

    def __init__(
        self,
        day: KnownDay,
        out_dir: Path,
        rolling: float | None = None,
        most_zones: int | None = None,
    ) -> None:
        """With `most_zones` it takes part only in a market on so many zones at most."""
        super().__init__(day.model.data.settings, out_dir, rolling)
        self.day, self._most_zones = day, most_zones
        self._row = {hub.hub: at for at, hub in enumerate(day.model.data.hubs)}
        self._study_case, self._held = 0, np.empty(0, dtype=np.intp)
        self._dispatch: Dispatch | None = None
        self._zone_of: Index | None = None
        self.without_market = WithoutMarket(day, partial(self.explain, further=True))

    def answer(self, question: Question) -> Answer:
        answer = super().answer(question)
        if isinstance(question, ZoneQuestion) and not isinstance(answer, ZoneAnswer):
            return ZoneAnswer(answer.status, answer.exchange)
        if (
            question.phase == "certify"
            and answer.status in ("failed", "strained")
            and self._dispatch
        ):
            x = self._dispatch.x.copy()
            x[self.day.remaining.exchange[self._rows(question.hubs)]] = question.target
            self._advise(x)
        return answer

    def _answer(self, question: Question) -> Answer:
        try:
            if isinstance(question, GateQuestion):
                return self._at_gate(question)
            self._require_fit(question)
            if question.phase == "open":
                return self._opening(question)
            if self._dispatch is None:
                raise CannotAnswerError("failed", _NO_JOURNAL)
            if question.phase == "certify":
                return self._certify(question, self._dispatch)
            return self._trade(question, self._dispatch)
        except FlowError as error:
            raise CannotAnswerError("infeasible", str(error)) from None

    def _require_fit(self, question: Question) -> None:
        if self.day.feed and not self.position.has_gates:
            raise CannotAnswerError("failed", "it has --follow, and the market has no gates")
        most, zones = self._most_zones, question.zones if isinstance(question, ZoneQuestion) else 0
        if most and question.phase == "open" and not 0 < zones <= most:
            text = f"it has --zones {most}, and the market has {zones or 'no'} zones"
            raise CannotAnswerError("failed", text)
        if odd := sorted(self._row.keys() ^ set(question.hubs)):
            text = f"hubs.csv and the market's connections.csv differ in {', '.join(odd)}; {REMAKE}"
            raise CannotAnswerError("failed", text)

    def _rows(self, hubs: Sequence[str]) -> Index:
        return np.array([self._row[hub] for hub in hubs], dtype=np.intp)

    @property
    def _agreed_x(self) -> Array:
        """The schedule from which a clearing starts."""
        return self.position.agreed.x if self.position.agreed else self.day.day_ahead

    def _at_gate(self, gate: GateQuestion) -> Answer:
        if self.day.model.curves:
            raise CannotAnswerError("failed", "--network paper cannot clear a rolling market")
        self._dispatch, day = None, self.day
        if not self.position.agreed:
            self.without_market.begin()
        agreed = self.position.confirm(gate, lambda: Agreement.day_ahead(day))
        lead = gate if isinstance(gate, LeadQuestion) else None
        if not lead and gate.phase != "close" and agreed.balanced < gate.first:
            self.position.agreed = agreed = self._balanced_alone(agreed, gate)
        self.issue_setpoints(gate, partial(schedules, day.model, agreed.x))
        if gate.phase == "close":
            return Answer("ok")
        day.observe(lead.known if lead else gate.end, not lead or lead.waits, self.explain)
        if gate.phase == "deliver":
            return self._deliver(gate.round, agreed, was_set_ahead=lead is not None)
        day.learn(self.position.period)
        self.without_market.plan(gate.study_case)
        return Answer("ok")

    def _deliver(self, round_number: int, agreed: Agreement, was_set_ahead: bool) -> Answer:
        day = self.day
        day.learn(range(self.steps))
        whole = replace(agreed.whole_day, is_overloaded=True)  # each gate has had its check
        if was_set_ahead:  # any bound was for the forecast
            whole = replace(whole, x=covering_outturn(day, whole.x), bound=Bound())
            self.without_market.cover_outturn()
        more = {"gates": agreed.gates, "unmeasured_steps": day.unmeasured_steps}
        self.store(round_number, whole, agreed.paid, more)
        return Answer("infeasible" if self.explain_breach(whole.x, _DELIVERED) else "ok")

    def _balanced_alone(self, agreed: Agreement, gate: GateQuestion) -> Agreement:
        """The last gate failed, so the hubs keep their positions and the operator balances."""
        day, first = self.day, agreed.balanced
        day.learn(range(first, gate.first))
        x = dispatch_alone(day.remaining, day.program(gate.study_case, agreed.x), agreed.x)
        head = f"the gate at step {first} failed, and without the hubs these limits are broken:"
        if text := final_check.not_kept(day.remaining, x, head):
            self.explain(text)
        return replace(agreed, x=x, balanced=gate.first)

    def _opening(self, question: Question) -> Answer:
        day, rows = self.day, self._rows(question.hubs)
        dispatch = self._open(question.study_case, self._rows(question.held))
        exchange = dispatch.x[day.remaining.exchange[rows]]
        if isinstance(question, ZoneQuestion) and not question.zone_of:
            zone_of = propose_zones(day.model, day.day_ahead, question.zones)
            return ZoneAnswer("ok", exchange, tuple(zone_of[rows].tolist()))
        return Answer("ok", exchange)

    def _open(self, study_case: int, held: Index) -> Dispatch:
        self._study_case, self._held = study_case, held
        self._dispatch = self._new_dispatch()
        return self._dispatch

    def _new_dispatch(self) -> Dispatch:
        x = self._agreed_x
        return Dispatch(self.day.remaining, self.day.program(self._study_case, x, self._held), x)

    def _trade(self, question: Question, dispatch: Dispatch) -> Answer:
        assert question.price is not None and question.target is not None
        assert question.penalty is not None
        rows, has_new_zones = self._bidder_rows(question, dispatch)
        spread, order, exchange = dispatch.spread, np.argsort(rows), self.day.remaining.exchange
        price, target, penalty = (
            a[order] for a in (question.price, question.target, question.penalty)
        )
        if question.phase == "final":
            nodal = dispatch.nodal_prices(price, target, penalty)[self._rows(question.hubs)]
            return ZoneAnswer("ok", spread.totals(dispatch.x[exchange]), price=nodal)
        objective = dispatch.objective(price, target, penalty)
        steady = dispatch.step(question.phase, objective, question.anchored) and not has_new_zones
        status: AnswerStatus = "ok" if steady else "adjusting"
        totals = spread.totals(dispatch.x[exchange])[rows]
        return Answer("strained" if dispatch.overloaded else status, totals)

    def _bidder_rows(self, question: Question, dispatch: Dispatch) -> tuple[Index, bool]:
        """The dispatch's row of each bidder, and whether the zones have disclosed anew."""
        rows = self._rows(question.hubs)
        if not isinstance(question, ZoneQuestion):
            return rows, False
        if question.disclosed is not None:
            order = np.argsort(rows)
            dispatch.use_zones(np.array(question.zone_of)[order], question.disclosed[order])
        if not isinstance(dispatch.spread, ZoneSpread):
            raise CannotAnswerError("failed", _NO_JOURNAL)
        self._zone_of = dispatch.spread.zone_of
        return np.arange(question.zones), question.disclosed is not None

    def _certify(self, question: Question, dispatch: Dispatch) -> Answer:
        assert question.price is not None and question.target is not None
        assert question.bound_price is not None
        day, position, rows = self.day, self.position, self._rows(question.hubs)
        exchange, extra = day.remaining.exchange[rows], np.zeros(len(dispatch.x))
        extra[exchange] = -self.step_h * question.bound_price
        if np.array_equal(question.bound_price, question.price):
            dispatch.note_prices()
        trading = dispatch
        is_overloaded = dispatch.overloaded  # and so has not said whether its model stood
        if is_overloaded or abs(dispatch.x[exchange] - question.target).max() > _AGREED:
            trading = (
                self._new_dispatch()
            )  # the bound needs the hubs free, and making up fixes them
            trading.restore(dispatch.snapshot())
            dispatch.make_up(exchange, question.target)
        solved = dispatch.solver.schedule()
        x = solved.copy()
        x[exchange] = question.target
        bound = self._bound(trading, extra, x)
        cleared = Cleared(x, question.price[np.argsort(rows)], bound, solved, is_overloaded)
        if agreed := position.agreed:
            position.cleared = agreed.traded(
                question.round, day, cleared, position.period, self._held
            )
        else:
            self.without_market.plan(self._study_case)
            self.store(question.round, cleared)
        is_broken = is_overloaded and self.explain_breach(x)
        return Answer("strained" if is_broken else "ok", question.target)

    def explain_breach(self, x: Array, head: str = _NOT_KEPT) -> bool:
        """Say whether the schedule breaks a limit in the steps that are left."""
        if text := final_check.not_kept(self.day.remaining, x, head):
            self.explain(text, further=True)
        return bool(text)

    def _bound(self, dispatch: Dispatch, extra: Array, reported: Array) -> Bound:
        """It is empty if it cannot be computed: the schedule stands without it."""
        try:
            return dispatch.bound(extra, self.day.day_ahead, reported)
        except (SolverError, InfeasibleError, FlowError) as error:
            self.explain(f"its lower bound could not be computed: {cause_of(error)}", further=True)
            return Bound()

    def store(
        self,
        round_number: int,
        cleared: Cleared,
        paid: Array | None = None,
        more: Mapping[str, object] | None = None,
    ) -> None:
        """Replay the day, write the results, and fail if it does not hold. `paid` is by hub, where
        that is not its deviation at the cleared price. `more` goes into the summary."""
        day = self.day
        if paid is None:
            paid = results.payments(day.model, cleared.x, day.day_ahead, cleared.price)
        figures, faults = final_check.write_day(
            self.out_dir, day.model, cleared, day.day_ahead, paid
        )
        figures |= self.without_market.figures(figures["remaining"])
        run = {"seed": day.seed, "network": day.network, "step_minutes": self.step_minutes}
        self.store_summary(round_number, {**run, **figures, **(more or {})})
        final_check.require_none(faults, "the final check")

    def close(self, verdict: Verdict) -> None:
        super().close(verdict)
        dispatch = self._dispatch
        if (
            verdict.status == "infeasible"
            and not verdict.round
            and dispatch
            and dispatch.overloaded
        ):
            with suppress(FlowError):  # the algorithm gave up before it had a schedule
                self.explain_breach(dispatch.x)
            self._advise(dispatch.x)

    def _advise(self, x: Array) -> None:
        zone_of = self._zone_of
        if zone_of is not None and (advice := zone_advice(self.day.remaining, x, zone_of)):
            self.explain(advice, further=True)

    def latest_cost(self) -> float:
        assert self._dispatch
        solver = self._dispatch.solver
        return replace(solver.program, elastic=None).value(solver.x)

    def snapshot(self) -> Snapshot:
        snapshot = self.position.snapshot(Agreement.packed, "standing")
        if self.position.has_gates:
            snapshot |= self.day.snapshot() | self.without_market.snapshot()
        if self._dispatch:
            opened = {"study_case": np.array([self._study_case]), "held": self._held}
            snapshot |= self._dispatch.snapshot() | opened
        return snapshot

    def restore(self, snapshot: Snapshot) -> None:
        self.position.restore(snapshot, Agreement.unpacked, "standing")
        self.without_market.restore(snapshot)
        self.day.restore(snapshot, self.position.period)
        if self.position.agreed and self.position.first < self.steps:
            self.day.learn(self.position.period)
        if "study_case" in snapshot:
            held = snapshot["held"].astype(np.intp)
            self._open(int(snapshot["study_case"].item()), held).restore(snapshot)
