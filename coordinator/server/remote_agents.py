"""The agents as the algorithm sees them, at the other end of the coordinator's transport."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any, NoReturn

import structlog

from coordinator.clock import GateTimes, Timetable
from coordinator.gate_results import add_gate
from coordinator.gates import Day, Gate
from coordinator.interface import LEFT_OUT, GateClosedError, Market, RestartError, RoundRecord
from coordinator.live import LiveWriter
from coordinator.results import ResultWriter
from coordinator.server.absences import Absence, Absences
from coordinator.server.journal import Journal
from coordinator.server.participants import Participants
from coordinator.server.replay import NamedAgents, pack_day
from coordinator.server.router import Router
from coordinator.server.waiting import Patience, Timeouts, Waiting
from protocol.errors import SetupError
from protocol.gates import GateQuestion
from protocol.messages import OPERATOR, EndV2, GateClosed
from protocol.record_log import Entry
from protocol.rounds import Answer, DropCause, Phase, Question, RunStatus
from protocol.zones import MaskedQuestion

log = structlog.get_logger()


class RemoteAgents(NamedAgents):
    """Answers from the journal while it lasts, and from the agents after that."""

    def __init__(
        self,
        market: Market,
        router: Router,
        journal: Journal,
        results: ResultWriter,
        live: LiveWriter,
        timeouts: Timeouts,
        on_round: Callable[[RoundRecord], None] | None = None,
        timetable: Timetable | None = None,
    ) -> None:
        super().__init__(market, journal)
        self._timetable, self._times = timetable, GateTimes()
        self._router, self._results, self._live, self._on_round = router, results, live, on_round
        self._participants = participants = Participants(market, router, journal)
        self._waiting = Waiting(participants, router, timeouts, market.step_minutes, self._show)
        stored: Entry = journal.gate or {"missing": {}, "cleared_again": journal.again}
        self.absences = Absences(dict(stored["missing"]))
        self.cleared_again: str = stored["cleared_again"]
        self.late: Counter[str] = Counter(stored.get("late", {}))
        """By hub: the rounds that went on without its answer."""
        self._phase: Phase = "open"
        self._now = router.transport.now
        self._round_started = self._now()
        self._at_gates = False
        """Once a gate has opened, a hub is left out of one gate at a time."""
        self._missed_asks: dict[str, bytes] = {}
        """What an agent has yet to answer before it hears the verdict."""
        for hub in market.left_out:
            self._drop(hub, ("day_ahead", LEFT_OUT))

    def leave_out(self, hub: str, cause: DropCause, why: str) -> None:
        if self._at_gates:
            self.absences.miss_gate(hub, (cause, why), self._router.round)
        else:
            self._drop(hub, (cause, why))

    def drop(self, hubs: Sequence[str]) -> None:
        for hub in hubs:
            self._drop(hub, self.absences.missed[hub])

    def _drop(self, hub: str, absence: Absence) -> None:
        self.absences.drop(hub, absence, self._router.round)
        run, cause = self._journal.run, absence[0]
        end = EndV2(run=run, status="aborted", round=None, dropped=True, cause=cause)
        self._participants.end(hub, end)

    def await_gate(self, first: int, day: Day) -> None:
        is_under_way = bool(self._journal.replies)
        if day.gates and not is_under_way:
            self._tell_outcome(range(day.period_start, first), day)
        if not (timetable := self._timetable):
            return
        if not timetable.has_begun:
            self._waiting.for_hellos()
            timetable.begin_rehearsal()
        is_over = first == self._market.steps
        self._times = timetable.end_of_day(first) if is_over else timetable.gate(first)
        if not is_under_way and not self._has_passed(self._times.opens):
            self._router.round, self._phase = day.round, "close"
            self._waiting.until(lambda: self._has_passed(self._times.opens))
            self._round_started = self._now()

    def _has_passed(self, moment: float) -> bool:
        return self._timetable is not None and self._timetable.now() >= moment

    def _tell_outcome(self, period: range, day: Day) -> None:
        for name in self._participants.by_name:
            closed = GateClosed(
                run=self._journal.run,
                round=day.round,
                first=period.start,
                end=period.stop,
                standing=day.standing.get(name, 0),
            )
            self._participants.close_gate(name, closed)

    def end_gate(self, gate: Gate, day: Day) -> None:
        outcome = gate.outcome
        progress = add_gate(self._results, self._market, gate, self._journal.is_sealed)
        self.absences.end_gate(tuple(h for h in outcome.dropped if h not in self._market.left_out))
        stored = {"missing": self.absences.missed, "cleared_again": self.cleared_again}
        stored["late"] = dict(self.late)
        self._journal.start_anew({"day": pack_day(day), "progress": progress, **stored})
        if outcome.is_cut_short:
            message = (
                f"Gate {gate.number} ran out of time. Its last schedule is balanced and stands."
            )
            log.warning("gate", gate=gate.number, status=outcome.status, message=message)
        elif outcome.is_traded:
            rounds = outcome.rounds - gate.first_round + 1
            message = f"Gate {gate.number} cleared in {rounds} rounds."
            message += " Its schedule breaks a limit." * (outcome.status == "infeasible")
            log.info("gate", gate=gate.number, status=outcome.status, message=message)
        else:
            message = (
                f"Gate {gate.number} did not clear: {outcome.reason}. The positions stand, and the"
                " operator makes up the difference."
            )
            log.warning("gate", gate=gate.number, status=outcome.status, message=message)

    def end_round(self, record: RoundRecord) -> None:
        now = self._now()
        entry = self._journal.rounds.get(record.round)
        if entry is None:
            traffic = self._router.take_traffic()
            entry = {"round": record.round, "s": now - self._round_started, "traffic": traffic}
            self._journal.add("round", **entry)
            self._results.traffic += traffic
        self._results.add_round(record, entry["traffic"], entry["s"])
        self._round_started = now
        if self._on_round:
            self._on_round(record)

    def announce(self, status: RunStatus, final_round: int | None) -> Iterator[str]:
        """Tell every agent how the run ended, and yield each as it says that it has acted."""
        participants = self._participants
        names = [name for name in participants.by_name if name not in self.absences.dropped]
        end = EndV2(
            run=self._journal.run, status=status, round=final_round, dropped=False, cause=None
        )
        for name in names:
            participants.end(name, end, self._missed_asks.get(name))
        participants.waiting = set(names) - self._journal.confirmed
        return self._waiting.for_byes(is_aborted=status == "aborted")

    def ask_operator(self, question: Question) -> Answer:
        answer = super().ask_operator(question)
        self._live.note(question, answer)
        return answer

    def ask_all(
        self, questions: dict[str, Question], question: Question
    ) -> tuple[dict[str, Answer], Answer]:
        answers, operator = super().ask_all(questions, question)
        self._live.note(question, operator)
        return answers, operator

    @property
    def knows_costs(self) -> bool:
        return self._router.transport.is_local

    def cost_of(self, agent: str) -> float:
        return self._router.transport.cost_of(agent)

    def _exchange(
        self, questions: dict[str, Question], digest: bytes, due: list[str], patience: Patience
    ) -> tuple[dict[str, Answer], Sequence[str]]:
        for name, question in questions.items():
            is_own = isinstance(question, MaskedQuestion) or question.hubs == (name,)
            if name != OPERATOR and (not is_own or question.held):
                raise ValueError(f"the question for {name} speaks of other hubs")
        first = next(iter(questions.values()), None)
        gate = first if isinstance(first, GateQuestion) else None
        self._at_gates |= gate is not None
        if first:
            self._router.round, self._phase = first.round, first.phase
        for name in self._participants.by_name.keys() - self._owed.keys():
            self._participants.give_up(name)
        self._participants.steps = self._steps
        if self._journal.replies:
            entry = self._journal.replies.popleft()
        else:
            entry = self._send(questions, due, gate, patience) | {"digest": digest}
            self._journal.add(**entry)
        answers, late = self._read(entry, digest, due), entry.get("late", ())
        self.late.update(late if patience.wait_s else ())
        if gate and gate.phase == "deliver":
            self._missed_asks = {name: self._owed[name][1] for name in due if name not in answers}
        return answers, late

    def _send(
        self, asked: Collection[str], due: list[str], gate: GateQuestion | None, patience: Patience
    ) -> Entry:
        """Gives the journal's entry for what comes back."""
        participants = self._participants
        if asked:
            number, phase = self._router.round, self._phase
            log.info("asking", round=number, phase=phase, operator=OPERATOR in asked)
        states = {name: participants.by_name[name] for name in due}
        for name, state in states.items():
            if name in asked or not (state.ask or state.reply):  # the latter after a resume
                participants.ask(name, *self._owed[name])
        if not asked:
            participants.listen(0)
        participants.waiting = {
            name for name in (*asked, *patience.awaited) if states[name].ask is not None
        }
        is_closed = partial(self._has_passed, self._times.closes)
        absent = self._waiting.for_replies(gate, self.absences.missed, patience, is_closed)
        if participants.misfit:
            last_round, why = participants.misfit
            return {"entry": "restart", "last_round": last_round, "why": why}
        if is_closed():
            return {"entry": "replies", "frames": {}, "closed_in": self._router.round}
        # In the order asked, whatever order they came in
        replies = {n: state.reply for n, state in states.items() if state.reply and n not in absent}
        for name in replies:
            states[name].reply = None
        frames = {name: frame for name, (frame, _) in replies.items()}
        rare = {
            "short_of_time": self._has_passed(self._times.last_rounds),
            "late": [name for name in due if name not in replies and name not in absent],
            "rounding": {n: one.rounding for n, (_, one) in replies.items() if any(one.rounding)},
        }
        return {"entry": "replies", "frames": frames, "absent": absent} | {
            key: values for key, values in rare.items() if values
        }

    def _read(self, entry: Entry, digest: bytes, due: list[str]) -> dict[str, Answer]:
        if entry["digest"] != digest:
            message = "cannot be resumed: the method gives other terms for the same answers"
            raise SetupError(self._journal.path, message)
        if entry["entry"] == "restart":
            self._restart(entry["last_round"], entry["why"])
        try:
            answers = self._stored_answers(entry)
        except GateClosedError:
            self.end_round(RoundRecord(self._router.round, self._phase))
            raise
        for name in answers:
            self._participants.by_name[name].answered = self._owed[name][0].round
        for name in sorted(set(due).difference(answers, entry.get("late", ()))):
            self.leave_out(name, *entry.get("absent", {}).get(name, ("absent", "stayed away")))
        return answers

    def _restart(self, last_round: int, why: str) -> NoReturn:
        self.end_round(RoundRecord(self._router.round, self._phase))
        self._participants.restart(last_round)
        if why:
            self.cleared_again = why
            what = "gate" if self._at_gates else "run"
            message = f"The {what} is cleared again from its first round: {why}."
            log.warning("cleared_again", message=message)
        raise RestartError(last_round)

    def _show(self) -> None:
        self._live.write(self._status)

    def _status(self) -> dict[str, Any]:
        participants = self._participants
        return {
            "round": self._router.round,
            "phase": self._phase,
            "waited_s": self._now() - self._round_started,
            "agents": {name: participants.state_of(name) for name in participants.by_name},
            "waiting": sorted(participants.waiting),
            "left_out": self.absences.reasons,
        }
