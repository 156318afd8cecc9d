"""Who takes part in a clearing, in which round it is, and how a hub is left out."""

from typing import Any

import numpy as np

from coordinator.interface import NO_ANSWER, Agents, Market, RoundRecord, Start
from protocol.rounds import (
    POWER,
    SAME_SCHEDULE,
    Answer,
    Array,
    DropCause,
    Phase,
    Question,
    RunStatus,
)

HUBS_FROM = 3
"""Table 2: the first study case in which the hubs may leave their day-ahead exchange."""


class StopError(Exception):
    """The clearing ends without a schedule."""

    def __init__(self, status: RunStatus, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason


class HubLeftError(Exception):
    """A hub was left out, so the rounds so far were for another market."""


class Attendance:
    def __init__(self, agents: Agents, market: Market, study_case: int, start: Start) -> None:
        self.agents, self.market, self.study_case = agents, market, study_case
        self.round = start.last_round
        self.first_round = self.round + 1
        """That of the latest `open`."""
        self.dropped = list(start.absent)
        self.day_ahead = np.zeros((len(market.hubs), 2, market.steps))
        """By hub: the exchange named in `open`."""

    @property
    def present(self) -> list[str]:
        return [hub for hub in self.market.hubs if hub not in self.dropped]

    @property
    def held(self) -> tuple[str, ...]:
        """The hubs that stay at their day-ahead exchange."""
        return self.market.hubs if self.study_case < HUBS_FROM else tuple(self.dropped)

    def for_hubs(self, phase: Phase, **arrays: Any) -> dict[str, Question]:
        """Each hub is told its own row and nothing of the others."""
        return {
            hub: Question(
                self.round,
                phase,
                self.study_case,
                (hub,),
                **{name: values[row : row + 1] for name, values in arrays.items()},
            )
            for row, hub in enumerate(self.market.hubs)
            if hub not in self.dropped
        }

    def for_operator(self, phase: Phase, **fields: Any) -> Question:
        hubs = self.market.hubs
        return Question(self.round, phase, self.study_case, hubs, held=self.held, **fields)

    def ask_all(
        self, questions: dict[str, Question], question: Question
    ) -> tuple[dict[str, Answer], Answer]:
        """A whole round, in which neither side waits for the other."""
        answers, operator = self.agents.ask_all(questions, question)
        self.agents.end_round(RoundRecord(self.round, question.phase))
        require_answer(operator)
        self.drop_silent(answers)
        return answers, operator

    def agree_on_day_ahead(self, answers: dict[str, Answer], operator: Answer) -> None:
        """A hub that names another exchange than the operator does is left out."""
        assert operator.exchange is not None
        self.day_ahead = operator.exchange
        apart = abs(self.exchanges(answers) - self.day_ahead)
        pairs = zip(self.market.hubs, apart, strict=True)
        self.leave_out(
            "day_ahead", {hub: _difference(own) for hub, own in pairs if own.max() > SAME_SCHEDULE}
        )

    def exchanges(self, answers: dict[str, Answer], others: Array | None = None) -> Array:
        """By hub. One that gave no answer has its row of `others`, or its day-ahead exchange."""
        exchange = (self.day_ahead if others is None else others).copy()
        for row, hub in enumerate(self.market.hubs):
            if hub in answers:
                exchange[row : row + 1] = answers[hub].exchange
        return exchange

    def drop_silent(self, answers: dict[str, Answer], asked: list[str] | None = None) -> None:
        """Those that stayed away, and those that have no exchange to give."""
        absent = [hub for hub in (self.present if asked is None else asked) if hub not in answers]
        self.dropped += absent
        failed = {
            hub: f"{NO_ANSWER[answer.status]}; its own explanation.txt says why"
            for hub, answer in answers.items()
            if answer.status in NO_ANSWER
        }
        self.leave_out("own_data", failed)
        if absent:
            raise HubLeftError

    def leave_out_inconsistent(self, hubs: list[str]) -> None:
        why = "kept the market from converging, with replies that fit no least-cost schedule"
        self.leave_out("inconsistent", dict.fromkeys(hubs, why))

    def leave_out(self, cause: DropCause, hubs: dict[str, str]) -> None:
        """Each hub with why. Raises HubLeftError, unless there is none."""
        for hub, why in hubs.items():
            self.dropped.append(hub)
            self.agents.leave_out(hub, cause, why)
        if hubs:
            raise HubLeftError


def require_answer(operator: Answer) -> None:
    if what := NO_ANSWER.get(operator.status):
        reason = f"operator {what}; explanation.txt in its results says why"
        raise StopError("infeasible" if operator.status == "infeasible" else "aborted", reason)


def _difference(apart: Array) -> str:
    carrier, step = np.unravel_index(apart.argmax(), apart.shape)
    size = f"{apart.max():.4g} {'kW' if carrier == POWER else 'm³/h'}"
    return f"has another day-ahead exchange than the operator has for it ({size} at step {step})"
