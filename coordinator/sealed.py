"""A market on zones in which the coordinator sees no value of any single hub.

Those travel encrypted between each hub and the operator, and this only passes them on. The zones'
sums are changes since `open`. So the algorithm is told that every hub opens at 0, and that it ends
on an equal share of its zone's change. No result shows those shares.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from coordinator.interface import Agents, Algorithm, Market, Outcome, RoundRecord, Start
from protocol.rounds import Answer, DropCause, Question
from protocol.zones import ZoneAnswer, ZoneQuestion

Questions = dict[str, Question]
Answers = dict[str, Answer]


@dataclass(frozen=True)
class Sealed:
    algorithm: Algorithm

    def clear(self, agents: Agents, market: Market, start: Start) -> Outcome:
        outcome = self.algorithm.clear(SealedAgents(agents, market), market, start)
        if start.warm and outcome.exchange is not None:  # the gates count from day-ahead
            return replace(outcome, exchange=outcome.exchange + start.warm.hubs.quantity)
        return outcome


class SealedAgents:
    knows_costs = False

    def __init__(self, agents: Agents, market: Market) -> None:
        self._agents, self._market = agents, market
        self._none = np.zeros((len(market.hubs), 2, market.steps))
        self._disclosures: dict[str, bytes] = {}
        self._finals: dict[str, bytes] = {}
        self._prices: dict[str, bytes] = {}
        self._faulty: tuple[str, ...] = ()
        """The hubs whose last disclosure the operator could not open."""

    @property
    def is_short_of_time(self) -> bool:
        return self._agents.is_short_of_time

    def ask_hubs(self, questions: Questions) -> Answers:
        answers = self._agents.ask_hubs(self._sealing(questions))
        return self._without_faulty(self._with_stand_ins(answers, self._disclosures))

    def gather(
        self, questions: Questions, awaited: Collection[str], wait_s: float
    ) -> tuple[Answers, tuple[str, ...]]:
        answers, late = self._agents.gather(self._sealing(questions), awaited, wait_s)
        return self._without_faulty(self._with_stand_ins(answers, self._disclosures)), late

    def ask_operator(self, question: Question) -> Answer:
        answer = self._agents.ask_operator(self._with_disclosures(question))
        assert isinstance(answer, ZoneAnswer)
        self._faulty += answer.unreadable
        return answer

    def ask_all(self, questions: Questions, question: Question) -> tuple[Answers, Answer]:
        if question.phase == "certify":
            return self._certify(questions, question)
        if question.phase == "commit":
            return self._agents.ask_all(self._sealing(questions), self._with_disclosures(question))
        shown: dict[str, bytes] = {}
        answers = self._with_stand_ins(self._agents.ask_hubs(self._sealing(questions)), shown)
        assert isinstance(question, ZoneQuestion)
        asked = replace(question, sealed=self._by_hub(shown), disclosed=None)
        operator = self._agents.ask_operator(asked)
        assert isinstance(operator, ZoneAnswer)
        self._faulty = operator.unreadable
        for hub in operator.differing:
            why = "has another day-ahead exchange than the operator has for it"
            if answers.pop(hub, None):
                self.leave_out(hub, "day_ahead", why)
        answers = self._without_faulty(answers)
        if question.phase == "open":
            return answers, replace(operator, exchange=self._none)
        self._finals = shown
        self._prices = dict(zip(question.hubs, operator.sealed or (), strict=False))
        return self._shares(answers, question, operator), replace(operator, price=self._none)

    def _shares(self, answers: Answers, question: ZoneQuestion, operator: Answer) -> Answers:
        if operator.exchange is None:
            return answers
        zone_of, has_carrier = np.array(question.zone_of), self._market.connection > 0
        members = (zone_of[:, None] == zone_of) @ has_carrier.astype(float)
        shares = operator.exchange[zone_of] * (has_carrier / np.maximum(members, 1))[:, :, None]
        rows = {hub: row for row, hub in enumerate(self._market.hubs)}
        return {hub: replace(one, exchange=shares[rows[hub]][None]) for hub, one in answers.items()}

    def _certify(self, questions: Questions, question: Question) -> tuple[Answers, Answer]:
        def sealed(one: Question, *values: bytes) -> Question:
            return replace(one, target=None, bound_price=None, sealed=values)

        return self._agents.ask_all(
            {hub: sealed(one, self._prices[hub]) for hub, one in questions.items()},
            sealed(question, *self._by_hub(self._finals), *self._by_hub(self._prices)),
        )

    def _sealing(self, questions: Questions) -> Questions:
        return {hub: replace(one, sealed=()) for hub, one in questions.items()}

    def _with_disclosures(self, question: Question) -> Question:
        assert isinstance(question, ZoneQuestion)
        sealed = () if question.disclosed is None else self._by_hub(self._disclosures)
        return replace(question, sealed=sealed, disclosed=None)

    def _with_stand_ins(self, answers: Answers, shown: dict[str, bytes]) -> Answers:
        """Their sealed values go to `shown`."""
        shown |= {hub: one.sealed[0] for hub, one in answers.items() if one.sealed}
        zero = self._none[:1]
        return {h: replace(one, exchange=zero) if one.sealed else one for h, one in answers.items()}

    def _without_faulty(self, answers: Answers) -> Answers:
        for hub in set(self._faulty).intersection(answers):
            why = "sent a value that the operator cannot open; one of them has a wrong ID.pub"
            self._disclosures.pop(hub, None)
            self.leave_out(hub, "zone", why)
        return {hub: answer for hub, answer in answers.items() if hub not in self._faulty}

    def _by_hub(self, sealed: dict[str, bytes]) -> tuple[bytes, ...]:
        return tuple(sealed.get(hub, b"") for hub in self._market.hubs)

    def leave_out(self, hub: str, cause: DropCause, why: str) -> None:
        self._agents.leave_out(hub, cause, why)

    def end_round(self, record: RoundRecord) -> None:
        self._agents.end_round(record)

    def cost_of(self, agent: str) -> float:
        raise LookupError("a sealed market shows no cost")
