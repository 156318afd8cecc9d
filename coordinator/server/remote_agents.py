"""The agents at the other end of a socket, who may be late, away or dead."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import structlog

from coordinator.admm.interface import AbortedError, Market, RestartError, RoundRecord
from coordinator.live import LiveWriter
from coordinator.results import ResultWriter
from coordinator.server.journal import Journal
from coordinator.server.participants import Participants, ParticipantState
from coordinator.server.replay import NamedAgents, digest_of, stored_answers
from coordinator.server.router import Router
from protocol.errors import SetupError
from protocol.messages import OPERATOR, REASONS, AnyAsk, EndV2
from protocol.rounds import Answer, DropCause, Question, RunStatus
from protocol.zones import MaskedQuestion

log = structlog.get_logger()

_ABORT_NOTICE_S = 2.0
"""How long an aborted run waits for the agents to confirm."""
_FIRST_NOTICE_S, _NEXT_NOTICE_S = 10.0, 30.0
"""When a round first says whom it waits for, and how often after that."""
_NAMES_LISTED = 6


@dataclass(frozen=True)
class Timeouts:
    deadline_s: float = 30.0
    """How long a hub may be away in one round before it is dropped."""
    wait_s: float = 300.0
    """How long the operator may be away before the run is aborted."""
    solve_limit_s: float = 1800.0
    """How long an agent that is present may take over one answer."""

    @property
    def tick_s(self) -> float:
        return min(1.0, self.deadline_s / 10, self.wait_s / 10, self.solve_limit_s / 10)


class RemoteAgents(NamedAgents):
    """Answers from the journal while it lasts, and from the agents after that."""

    _cleared = "run"

    def __init__(
        self,
        market: Market,
        router: Router,
        journal: Journal,
        results: ResultWriter,
        live: LiveWriter,
        timeouts: Timeouts,
        on_round: Callable[[RoundRecord], None] | None = None,
    ) -> None:
        super().__init__(market, journal)
        self._router = router
        self._results, self._live = results, live
        self._phase = "open"
        self._timeouts = timeouts
        self._on_round = on_round
        self._participants = Participants(market, router, journal)
        self._last_tick = self._round_started = time.monotonic()
        self.dropped: dict[str, str] = {}
        """Each hub that was left out, and why."""
        self.cleared_again = journal.again
        self._missed_asks: dict[str, bytes] = {}
        """What an agent has yet to answer before it hears the verdict."""

    def leave_out(self, hub: str, cause: DropCause, why: str) -> None:
        self.dropped[hub] = why
        message = f"Dropped {hub}, which {why}. It is held at its day-ahead exchange."
        log.warning("dropped", hub=hub, round=self._router.round, cause=cause, message=message)
        end = EndV2(run=self._journal.run, status="aborted", round=None, dropped=True, cause=cause)
        self._participants.end(hub, end)

    def end_round(self, record: RoundRecord) -> None:
        now = time.monotonic()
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
        names = [name for name in participants.by_name if name not in self.dropped]
        end = EndV2(
            run=self._journal.run, status=status, round=final_round, dropped=False, cause=None
        )
        for name in names:
            participants.end(name, end, self._missed_asks.get(name))
        participants.waiting = set(names) - self._journal.confirmed
        timeouts = self._timeouts
        away_s: dict[str, float] = defaultdict(float)
        waited_s, limit_s = 0.0, _ABORT_NOTICE_S if status == "aborted" else timeouts.solve_limit_s
        while participants.waiting and waited_s < limit_s:
            before = set(participants.waiting)
            passed_s = self._listen()
            yield from sorted(before - participants.waiting)
            waited_s += passed_s
            for name in list(participants.waiting):
                away_s[name] += 0 if participants.by_name[name].present else passed_s
                if away_s[name] > timeouts.deadline_s or name in self._router.dead:
                    participants.waiting.discard(name)
        participants.refuse_copies()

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

    def _ask(self, questions: dict[str, Question]) -> dict[str, Answer]:
        for name, question in questions.items():
            is_own = isinstance(question, MaskedQuestion) or question.hubs == (name,)
            if name != OPERATOR and (not is_own or question.held):
                raise ValueError(f"the question for {name} speaks of other hubs")
        asks, frames = self._packed(questions)
        first = next(iter(asks.values()))
        self._router.round, self._participants.steps = first.round, self._steps
        if self._journal.replies:
            return self._replay(asks, digest_of(frames))

        self._phase = first.phase
        log.info("asking", round=first.round, phase=first.phase, operator=OPERATOR in asks)
        for name, ask in asks.items():
            self._participants.ask(name, ask, frames[name])
        digest = digest_of(frames)
        absent = self._collect()
        if self._participants.misfit:
            last_round, why = self._participants.misfit
            self._journal.add("restart", digest=digest, last_round=last_round, why=why)
            self._restart(first, last_round, why)
        replies = {
            name: reply
            for name in questions  # in the order asked, whatever order they came in
            if name not in absent and (reply := self._participants.by_name[name].reply)
        }
        stored = {name: reply[0] for name, reply in replies.items()}
        self._journal.add("replies", digest=digest, frames=stored, absent=absent)
        for name, (cause, why) in sorted(absent.items()):
            self.leave_out(name, cause, why)
        return {name: reply[1] for name, reply in replies.items()}

    def _replay(self, asks: dict[str, AnyAsk], digest: bytes) -> dict[str, Answer]:
        entry = self._journal.replies.popleft()
        if entry["digest"] != digest:
            message = "cannot be resumed: the method gives other terms for the same answers"
            raise SetupError(self._journal.path, message)
        if entry["entry"] == "restart":
            self._restart(next(iter(asks.values())), entry["last_round"], entry["why"])
        answers = stored_answers(entry, asks, self._steps)
        for name, ask in asks.items():
            if name in answers:
                self._participants.by_name[name].answered = ask.round
            else:
                self.leave_out(name, *entry.get("absent", {}).get(name, ("absent", "stayed away")))
        return answers

    def _restart(self, asked: AnyAsk, last_round: int, why: str) -> NoReturn:
        self.end_round(RoundRecord(asked.round, asked.phase))
        self._participants.restart(last_round)
        self.cleared_again = why
        message = f"The {self._cleared} is cleared again from its first round: {why}."
        log.warning("cleared_again", message=message)
        raise RestartError(last_round)

    def _collect(self) -> dict[str, tuple[DropCause, str]]:
        """Wait for the replies. Return the hubs that gave none, each with the cause."""
        participants, timeouts = self._participants, self._timeouts
        operator = participants.by_name[OPERATOR]
        absent: dict[str, tuple[DropCause, str]] = {}
        away_s: dict[str, float] = defaultdict(float)
        waited_s, arrivals = 0.0, participants.arrivals
        limit_s, slow = self._answer_limit()
        total_s, notice_s = 0.0, min(_FIRST_NOTICE_S, timeouts.solve_limit_s / 3)
        while participants.waiting and not participants.misfit:
            if self._router.orphaned:
                raise AbortedError("the launcher is gone")
            if OPERATOR in self._router.dead:
                raise AbortedError("the operator's process died")
            late = self._not_awaited()
            passed_s = 0.0 if late else self._listen()
            if passed_s and not operator.present:
                away_s[OPERATOR] += passed_s
                if away_s[OPERATOR] > timeouts.wait_s:
                    late[OPERATOR] = self._absence(
                        operator, f"stayed away for {timeouts.wait_s:g} s"
                    )
            if passed_s and operator.seen:  # no hub is late for a market that has no operator yet
                waited_s += passed_s
                for name in participants.waiting:
                    one = participants.by_name[name]
                    if not one.seen and participants.arrivals > arrivals:
                        away_s[name] = 0.0  # others are still starting, so this one may be too
                    elif not one.present and one is not operator:
                        away_s[name] += passed_s
                    if one is not operator and away_s[name] > timeouts.deadline_s:
                        late[name] = self._absence(
                            one, f"stayed away for {timeouts.deadline_s:g} s"
                        )
                    elif one.present and waited_s - away_s[name] > limit_s:
                        late[name] = "slow", f"{slow} in {limit_s:g} s"
                arrivals = participants.arrivals
            if OPERATOR in late:
                raise AbortedError(f"the operator {late[OPERATOR][1]}")
            for name in late:
                participants.excuse(name)
            absent |= late
            total_s += passed_s
            if total_s >= notice_s and participants.waiting:
                notice_s += _NEXT_NOTICE_S
                self._say_whom_it_waits_for(total_s)
        return absent

    def _not_awaited(self) -> dict[str, tuple[DropCause, str]]:
        return {
            name: self._absence(self._participants.by_name[name], "died")
            for name in self._participants.waiting & self._router.dead
        }

    def _answer_limit(self) -> tuple[float, str]:
        """How long an agent that is present may take, and what is said of one that does not."""
        return self._timeouts.solve_limit_s, "gave no answer"

    def _absence(self, participant: ParticipantState, what: str) -> tuple[DropCause, str]:
        if participant.fault == "unable":
            return "own_data", "could not use its own files; its owner was told why"
        if participant.fault:
            return "refused", f"was refused: {REASONS[participant.fault]}"
        if not participant.seen and self._router.strangers:
            what += f" (refused meanwhile: {'; '.join(list(self._router.strangers)[:2])})"
        return "absent", what

    def _say_whom_it_waits_for(self, seconds: float) -> None:
        names = sorted(self._participants.waiting)
        listed = [f"{name} ({self._participants.state_of(name)})" for name in names]
        rest = len(listed) - _NAMES_LISTED
        whom = ", ".join(listed[:_NAMES_LISTED]) + f" and {rest} more" * (rest > 0)
        message = f"Round {self._router.round} has waited {seconds:.0f} s for {whom}."
        log.warning("waiting", round=self._router.round, agents=names, message=message)

    def _status(self) -> dict[str, Any]:
        participants = self._participants
        return {
            "round": self._router.round,
            "phase": self._phase,
            "waited_s": time.monotonic() - self._round_started,
            "agents": {name: participants.state_of(name) for name in participants.by_name},
            "waiting": sorted(participants.waiting),
            "left_out": self._left_out,
        }

    @property
    def _left_out(self) -> dict[str, str]:
        return self.dropped

    def _listen(self) -> float:
        """Handle what comes. Once a tick, ping and return the time to count; else return 0."""
        tick_s = self._timeouts.tick_s
        self._live.write(self._status)
        self._participants.listen(self._last_tick + tick_s - time.monotonic() + 0.001)
        passed_s = time.monotonic() - self._last_tick
        if passed_s < tick_s:
            return 0.0
        self._last_tick += passed_s
        passed_s = min(passed_s, 2 * tick_s)  # the coordinator's own pause counts against nobody
        self._participants.tick(passed_s)
        return passed_s
