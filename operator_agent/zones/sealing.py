"""The operator in a sealed market. It opens the hubs' own values, and tells the coordinator only
how far each zone is from its exchange at `open`."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from protocol.gates import GateQuestion
from protocol.rounds import SAME_SCHEDULE, Answer, Array, Participant, Question, Snapshot, Verdict
from protocol.seals import Purpose, SealError, Seals
from protocol.zones import ZoneAnswer, ZoneQuestion

_OPENING = "sealing_opening"


class SealingOperator:
    def __init__(
        self, operator: Participant, seals: Seals, explain: Callable[[str], None], insists: bool
    ) -> None:
        self._operator, self._seals, self._explain = operator, seals, explain
        self._insists = insists
        self.steps, self.step_minutes = operator.steps, operator.step_minutes
        self.start = operator.start
        self._opening = np.empty(0)
        """By hub, in the coordinator's order: the exchange named in `open`, if that was sealed."""

    def answer(self, question: Question) -> Answer:
        if question.sealed is None:
            if self._insists and not isinstance(question, GateQuestion):
                return self._refusal(question, "it has --sealed, and the market is not sealed")
            return self._operator.answer(question)
        if question.phase == "open" and isinstance(question, ZoneQuestion):
            return self._open(question)
        if not len(self._opening):
            return self._refusal(question, "the run is under way, but the journal is gone")
        return (
            self._step(question) if isinstance(question, ZoneQuestion) else self._certify(question)
        )

    def _refusal(self, question: Question, why: str) -> Answer:
        self._explain(why)
        return ZoneAnswer("failed") if isinstance(question, ZoneQuestion) else Answer("failed")

    def _open(self, question: ZoneQuestion) -> Answer:
        answer = self._operator.answer(question)
        if (own := answer.exchange) is None:
            return answer
        named, unreadable = self._unsealed(question.hubs, "open", question.sealed, own)
        is_apart = abs(named - own).max(axis=(1, 2)) > SAME_SCHEDULE
        self._opening = np.where(is_apart[:, None, None], own, named)
        differing = tuple(np.array(question.hubs)[is_apart].tolist())
        assert isinstance(answer, ZoneAnswer)
        return replace(answer, exchange=None, sealed=(), unreadable=unreadable, differing=differing)

    def _step(self, question: ZoneQuestion) -> Answer:
        """In `final` the zones' exchange in the reply is that of the hubs' sealed schedules."""
        assert question.target is not None
        hubs, is_final = question.hubs, question.phase == "final"
        members = np.arange(question.zones)[:, None] == np.array(question.zone_of)
        opening = np.tensordot(members, self._opening, 1)
        purpose: Purpose = "final" if is_final else "disclosure"
        shown, unreadable = self._unsealed(hubs, purpose, question.sealed, self._opening)
        disclosed = shown if question.sealed and not is_final else None
        answer = self._operator.answer(
            replace(question, target=question.target + opening, disclosed=disclosed)
        )
        assert isinstance(answer, ZoneAnswer)
        if answer.exchange is None:
            return answer
        totals = answer.exchange
        if is_final:
            # The zone's last sum, less the total of the others, would be a missing member's own.
            given = dict(zip(hubs, question.sealed or (), strict=False))
            is_missing = np.array([not given.get(hub) or hub in unreadable for hub in hubs])
            is_whole = ~(members & is_missing).any(axis=1)
            totals = np.where(is_whole[:, None, None], np.tensordot(members, shown, 1), opening)
        prices = () if answer.price is None else tuple(map(self._sealed_price, hubs, answer.price))
        return ZoneAnswer(answer.status, totals - opening, sealed=prices, unreadable=unreadable)

    def _sealed_price(self, hub: str, price: Array) -> bytes:
        with suppress(SealError):  # a hub without a key has been left out
            return self._seals.seal(hub, "price", price)
        return b""

    def _certify(self, question: Question) -> Answer:
        hubs, sealed = question.hubs, question.sealed or ()
        final, unreadable = self._unsealed(hubs, "final", sealed[: len(hubs)], self._opening)
        price, more = self._unsealed(hubs, "price", sealed[len(hubs) :], np.zeros_like(final))
        if unreadable or more:
            return Answer("failed")
        answer = self._operator.answer(replace(question, target=final, bound_price=price))
        return Answer(answer.status)

    def _unsealed(
        self, hubs: Sequence[str], purpose: Purpose, sealed: Sequence[bytes] | None, others: Array
    ) -> tuple[Array, tuple[str, ...]]:
        """By hub, with the row of `others` where there is none; and those that cannot be opened."""
        values, unreadable = others.copy(), []
        for row, (hub, own) in enumerate(zip(hubs, sealed or (), strict=False)):
            try:
                if own:
                    values[row] = self._seals.unseal(hub, purpose, own, others.shape[2])
            except SealError as error:
                self._explain(str(error))
                unreadable.append(hub)
        return values, tuple(unreadable)

    def latest_cost(self) -> float:
        return self._operator.latest_cost()

    def snapshot(self) -> Snapshot:
        return self._operator.snapshot() | ({_OPENING: self._opening} if len(self._opening) else {})

    def restore(self, snapshot: Snapshot) -> None:
        self._opening = snapshot.get(_OPENING, np.empty(0)).astype(float)
        self._operator.restore(snapshot)

    def close(self, verdict: Verdict) -> None:
        self._operator.close(verdict)
