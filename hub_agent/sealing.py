"""A hub in a sealed market, where the coordinator sees no value of any single hub."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from protocol.gates import GateQuestion
from protocol.messages import OPERATOR
from protocol.rounds import Answer, Participant, Question, Snapshot, Verdict
from protocol.seals import Purpose, SealError, Seals
from protocol.zone_sums import Sums, to_words
from protocol.zones import MaskedAnswer, MaskedQuestion

_OPENING = "sealing_opening"
_PURPOSES: dict[str, Purpose] = {"open": "open", "final": "final"}


class SealingHub:
    """Around a hub that masks. Its own exchanges go to the operator, encrypted. To its zone's sums
    it adds only its change since `open`: two sums of whole exchanges, with and without a hub that
    has left, would give that hub's away."""

    def __init__(
        self, hub: Participant, seals: Seals, explain: Callable[[str], None], insists: bool
    ) -> None:
        self._hub, self._seals, self._explain, self._insists = hub, seals, explain, insists
        self.steps, self.step_minutes, self.start = hub.steps, hub.step_minutes, hub.start
        self._opening = np.empty(0)
        """The exchange named in `open`, if that was sealed."""

    def answer(self, question: Question) -> Answer:
        try:
            if question.sealed is not None:
                return self._sealed_answer(question)
            if self._insists and not isinstance(question, GateQuestion):
                raise SealError("it requires sealing; the market needs --zones and --sealed")
        except SealError as error:
            self._explain(f"it refused round {question.round}: {error}")
            is_masked = isinstance(question, MaskedQuestion)
            return MaskedAnswer("failed") if is_masked else Answer("failed")
        return self._hub.answer(question)

    def _sealed_answer(self, question: Question) -> Answer:
        if not isinstance(question, MaskedQuestion):
            if (
                question.phase != "certify"
                or question.price is None
                or len(question.sealed or ()) != 1
            ):
                raise SealError("a sealed question must be masked, or else be a whole `certify`")
            (sealed,), steps = question.sealed or (), question.price.shape[2]
            nodal = self._seals.unseal(OPERATOR, "price", sealed, steps)
            return Answer(self._hub.answer(replace(question, bound_price=nodal[None])).status)
        if question.phase != "open" and not len(self._opening):
            raise SealError("the clearing was not opened under seal")
        answer = self._hub.answer(question)
        assert isinstance(answer, MaskedAnswer)
        words, exchange = answer.words, answer.exchange
        if question.phase == "open" and exchange is not None:
            self._opening = exchange[0]
        if words is not None:
            words = words - to_words(Sums(self._opening, np.zeros(2), 0))
        purpose = _PURPOSES.get(question.phase, "disclosure")
        shown = () if exchange is None else (self._seals.seal(OPERATOR, purpose, exchange),)
        return replace(answer, exchange=None, words=words, sealed=shown)

    def latest_cost(self) -> float:
        return self._hub.latest_cost()

    def snapshot(self) -> Snapshot:
        return self._hub.snapshot() | ({_OPENING: self._opening} if len(self._opening) else {})

    def restore(self, snapshot: Snapshot) -> None:
        self._opening = snapshot.get(_OPENING, np.empty(0)).astype(float)
        self._hub.restore(snapshot)

    def close(self, verdict: Verdict) -> None:
        self._hub.close(verdict)
