"""Answering the algorithm's questions from the journal, as a resumed run does."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from copy import deepcopy
from dataclasses import replace

import numpy as np

from coordinator.gates import Day, Gate, GateAgents
from coordinator.interface import (
    AbortedError,
    GateClosedError,
    Market,
    Outcome,
    RestartError,
    RoundRecord,
)
from coordinator.server.journal import Journal
from coordinator.server.waiting import Patience
from protocol.codec import answer_to, decode, encode, pack_question
from protocol.gates import GateQuestion
from protocol.messages import OPERATOR, AnyAsk, AnyReply
from protocol.record_log import Entry
from protocol.rounds import CLEARING_REVISION, Answer, DropCause, Question

Clear = Callable[[GateAgents], Outcome]
_TRADES = ("relax", "commit", "settle")
"""Only through rounds of these phases can a hub owe an earlier answer."""


class NamedAgents(ABC):
    """The algorithm's ways of asking, as one by agent id."""

    def __init__(self, market: Market, journal: Journal) -> None:
        self._market, self._journal = market, journal
        self._steps = market.steps
        """Of a vector: those that are not delivered."""
        self._owed: dict[str, tuple[AnyAsk, bytes]] = {}
        """By agent: the ask that has had no answer yet, and its frame."""
        self.is_short_of_time = False

    def _pack(self, questions: dict[str, Question], gives_up: bool) -> bytes:
        """They are owed an answer from now on. Returns their digest."""
        if isinstance(first := next(iter(questions.values()), None), GateQuestion):
            self._steps = self._market.steps - first.first
        if gives_up:
            self._owed = {}
        asks = {name: pack_question(one, self._journal.run) for name, one in questions.items()}
        frames = {name: encode(ask) for name, ask in asks.items()}
        self._owed |= {name: (asks[name], frames[name]) for name in asks}
        return hashlib.sha256(b"".join(frames.values())).digest()

    def _stored_answers(self, entry: Entry) -> dict[str, Answer]:
        """Of a `replies` entry."""
        if "closed_in" in entry:
            raise GateClosedError(entry["closed_in"])
        answers, self.is_short_of_time = {}, bool(entry.get("short_of_time"))
        for name, frame in entry["frames"].items():
            reply, (power, gas) = decode(frame), entry.get("rounding", {}).get(name, (0.0, 0.0))
            assert isinstance(reply, AnyReply)
            answer = answer_to(self._owed[name][0], reply, self._steps)
            answers[name] = replace(answer, rounding=(power, gas))
        return answers

    def stored_day(self) -> Day | None:
        return unpack_day(self._journal.gate["day"]) if self._journal.gate else None

    @abstractmethod
    def _exchange(
        self, questions: dict[str, Question], digest: bytes, due: list[str], patience: Patience
    ) -> tuple[dict[str, Answer], Sequence[str]]:
        """Send the questions. Of the agents that are `due` to answer: the answers, and who is
        late. The rest stayed away."""

    def _ask(
        self, questions: dict[str, Question], patience: Patience | None = None
    ) -> dict[str, Answer]:
        is_trade = all(q.phase in _TRADES for q in questions.values())
        digest = self._pack(questions, gives_up=not is_trade)
        due = list(self._owed if patience else questions)
        answers, late = self._exchange(questions, digest, due, patience or Patience())
        for name in set(due).difference(late):
            del self._owed[name]
        return answers

    def ask_hubs(self, questions: dict[str, Question]) -> dict[str, Answer]:
        return self._ask(questions) if questions else {}

    def gather(
        self, questions: dict[str, Question], awaited: Collection[str], wait_s: float
    ) -> tuple[dict[str, Answer], tuple[str, ...]]:
        answers = self._ask(questions, Patience(wait_s if questions else 0, awaited))
        return answers, tuple(self._owed)

    def ask_operator(self, question: Question) -> Answer:
        return self._ask({OPERATOR: question})[OPERATOR]

    def ask_all(
        self, questions: dict[str, Question], question: Question
    ) -> tuple[dict[str, Answer], Answer]:
        answers = self._ask({OPERATOR: question, **questions})
        operator = answers.pop(OPERATOR)
        return answers, operator


def pack_day(day: Day) -> Entry:
    fields = vars(day)
    arrays = {name: one for name, one in fields.items() if isinstance(one, np.ndarray)}
    return {
        "plain": {name: one for name, one in fields.items() if name not in arrays},
        "arrays": {name: (one.shape, one.astype("<f8").tobytes()) for name, one in arrays.items()},
    }


def unpack_day(packed: Entry) -> Day:
    arrays = {
        name: np.frombuffer(data, "<f8").reshape(shape).copy()
        for name, (shape, data) in packed["arrays"].items()
    }
    return Day(**deepcopy(packed["plain"]) | arrays)


def replay_fault(clear: Clear, market: Market, journal: Journal, knows_costs: bool) -> str:
    """Why `clear` cannot go on from this journal; empty if it can. Nothing is written."""
    if journal.revision != CLEARING_REVISION and not journal.decided:
        return "it was begun by a version of flexmarket that clears differently"
    if not (journal.replies or journal.gate):
        return ""
    trial = _TrialReplay(market, journal, knows_costs)
    try:
        clear(trial)
    except _EndOfReplayError as end:
        return str(end)
    except AbortedError as mistake:  # in a user's code, which the run itself will report
        return str(mistake) * journal.decided
    return "the method now ends sooner" if next(trial.entries, None) else ""


class _EndOfReplayError(Exception):
    pass


class _TrialReplay(NamedAgents):
    def __init__(self, market: Market, journal: Journal, knows_costs: bool) -> None:
        super().__init__(market, journal)
        self.entries, self.knows_costs = iter(journal.replies), knows_costs

    def _exchange(
        self, questions: dict[str, Question], digest: bytes, due: list[str], patience: Patience
    ) -> tuple[dict[str, Answer], Sequence[str]]:
        entry = next(self.entries, None)
        if entry is None:
            raise _EndOfReplayError("the method now goes on longer" * self._journal.decided)
        if digest != entry["digest"]:
            number = max(self._owed[name][0].round for name in due)
            raise _EndOfReplayError(
                f"round {number} comes out differently, so the method or the machine has changed"
            )
        if entry["entry"] == "restart":
            raise RestartError(entry["last_round"])
        return self._stored_answers(entry), entry.get("late", ())

    def cost_of(self, agent: str) -> float:
        raise _EndOfReplayError("its algorithm asks for costs, which no journal holds")

    def leave_out(self, hub: str, cause: DropCause, why: str) -> None:
        pass

    def end_round(self, record: RoundRecord) -> None:
        pass

    def await_gate(self, first: int, day: Day) -> None:
        pass

    def end_gate(self, gate: Gate, day: Day) -> None:
        pass

    def drop(self, hubs: Sequence[str]) -> None:
        pass
