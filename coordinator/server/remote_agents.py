"""The agents at the other end of a socket, who may be late, away or dead."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import structlog

from coordinator.admm.interface import AbortedError, Market, RoundRecord
from coordinator.results import ResultWriter
from coordinator.server.journal import Journal
from coordinator.server.participants import Participants
from coordinator.server.replay import NamedAgents, digest_of, stored_answers
from coordinator.server.router import Router
from protocol.codec import encode, pack_question
from protocol.errors import SetupError
from protocol.messages import OPERATOR, End
from protocol.rounds import Answer, Question, RunStatus

log = structlog.get_logger()

_ABORT_NOTICE_S = 2.0
"""How long an aborted run waits for the agents to confirm."""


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

    def __init__(
        self,
        market: Market,
        router: Router,
        journal: Journal,
        results: ResultWriter,
        timeouts: Timeouts,
        on_round: Callable[[RoundRecord], None] | None = None,
    ) -> None:
        self._market = market
        self._router = router
        self._journal = journal
        self._results = results
        self._timeouts = timeouts
        self._on_round = on_round
        self._participants = Participants(market, router, journal)
        self._last_tick = self._round_started = time.monotonic()
        self.dropped: list[str] = []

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
        for name in names:
            end = End(run=self._journal.run, status=status, round=final_round, dropped=False)
            participants.end(name, end)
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

    def _ask(self, questions: dict[str, Question]) -> dict[str, Answer]:
        for name, question in questions.items():
            if name != OPERATOR and (question.hubs != (name,) or question.held):
                raise ValueError(f"the question for {name} speaks of other hubs")
        asks = {name: pack_question(asked, self._journal.run) for name, asked in questions.items()}
        frames = {name: encode(ask) for name, ask in asks.items()}
        first = next(iter(asks.values()))
        self._router.round = first.round
        if self._journal.replies:
            return self._replay(questions, digest_of(frames))

        log.info("asking", round=first.round, phase=first.phase, operator=OPERATOR in asks)
        for name, ask in asks.items():
            self._participants.ask(name, ask, frames[name])
        digest = digest_of(frames)
        absent = self._collect()
        replies = {
            name: reply
            for name in questions  # in the order asked, whatever order they came in
            if name not in absent and (reply := self._participants.by_name[name].reply)
        }
        self._journal.add(
            "replies", digest=digest, frames={name: reply[0] for name, reply in replies.items()}
        )
        for name, why in sorted(absent.items()):
            message = f"Dropped {name}, which {why}. It is held at its day-ahead exchange."
            log.warning("dropped", hub=name, round=first.round, message=message)
            self._drop(name)
        return {name: reply[1] for name, reply in replies.items()}

    def _replay(self, questions: dict[str, Question], digest: bytes) -> dict[str, Answer]:
        entry = self._journal.replies.popleft()
        if entry["digest"] != digest:
            message = "cannot be resumed: the method gives other terms for the same answers"
            raise SetupError(self._journal.path, message)
        answers = stored_answers(entry, questions, self._market.steps)
        for name, question in questions.items():
            if name in answers:
                self._participants.by_name[name].answered = question.round
            else:
                self._drop(name)
        return answers

    def _drop(self, name: str) -> None:
        self.dropped.append(name)
        self._participants.end(
            name, End(run=self._journal.run, status="aborted", round=None, dropped=True)
        )

    def _collect(self) -> dict[str, str]:
        """Wait for the replies. Return the hubs that gave none, each with the reason."""
        participants, timeouts = self._participants, self._timeouts
        operator = participants.by_name[OPERATOR]
        absent: dict[str, str] = {}
        away_s: dict[str, float] = defaultdict(float)
        waited_s, arrivals = 0.0, participants.arrivals
        while participants.waiting:
            if self._router.orphaned:
                raise AbortedError("the launcher is gone")
            if OPERATOR in self._router.dead:
                raise AbortedError("the operator's process died")
            late = dict.fromkeys(participants.waiting & self._router.dead, "died")
            passed_s = 0.0 if late else self._listen()
            if passed_s and not operator.present:
                away_s[OPERATOR] += passed_s
                if away_s[OPERATOR] > timeouts.wait_s:
                    raise AbortedError(f"the operator stayed away for {timeouts.wait_s:g} s")
            if passed_s and operator.seen:  # no hub is late for a market that has no operator yet
                waited_s += passed_s
                for name in participants.waiting:
                    participant = participants.by_name[name]
                    if not participant.seen and participants.arrivals > arrivals:
                        away_s[name] = 0.0  # others are still starting, so this one may be too
                    elif not participant.present and participant is not operator:
                        away_s[name] += passed_s
                        if away_s[name] > timeouts.deadline_s:
                            late[name] = f"stayed away for {timeouts.deadline_s:g} s"
                    if waited_s > timeouts.solve_limit_s:
                        late[name] = f"gave no answer in {timeouts.solve_limit_s:g} s"
                arrivals = participants.arrivals
            if OPERATOR in late:
                raise AbortedError(f"the operator {late[OPERATOR]}")
            for name in late:
                participants.by_name[name].ended = True
            participants.waiting -= late.keys()
            absent |= late
        return absent

    def _listen(self) -> float:
        """Handle what comes. Once a tick, ping and return the time to count; else return 0."""
        tick_s = self._timeouts.tick_s
        self._participants.listen(self._last_tick + tick_s - time.monotonic() + 0.001)
        passed_s = time.monotonic() - self._last_tick
        if passed_s < tick_s:
            return 0.0
        self._last_tick += passed_s
        self._participants.ping()
        return min(passed_s, 2 * tick_s)  # the coordinator's own pause counts against nobody
