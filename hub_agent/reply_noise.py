"""Decaying noise on a hub's early replies. docs/privacy.md says what it hides and what not."""

import hmac
from dataclasses import dataclass, field

import numpy as np

from hub_agent.noise_level import check_noise
from protocol.rounds import Answer, Array, Participant, Question, Snapshot, Verdict

NOISY_ROUNDS = 20
"""The replies that get noise, counted from `open`."""
_DECAY = 0.8
"""The noise's standard deviation shrinks by this factor each round."""
_AGE = "noise_age"


@dataclass(frozen=True)
class ReplyNoise:
    level: float
    """The first round's standard deviation, as a share of the connection size."""
    secret: str = field(repr=False)

    def __post_init__(self) -> None:
        check_noise(self.level)


class NoisyHub:
    """Adds Gaussian noise to the first `NOISY_ROUNDS` trades after each `open`.

    The reply is perturbed and not the price: an optimum at a false price would still be a true
    point of the hub's feasible set. The hub's own solution is never touched.
    """

    def __init__(self, hub: Participant, connection: tuple[float, float], noise: ReplyNoise):
        self._hub, self._noise = hub, noise
        self.steps, self.step_minutes, self.start = hub.steps, hub.step_minutes, hub.start
        self._most = np.array(connection)[None, :, None]
        self._least = np.array([-connection[0], 0])[None, :, None]
        self._age, self._has_committed = 0, False

    def answer(self, question: Question) -> Answer:
        answer = self._hub.answer(question)
        commits_again, self._has_committed = self._has_committed, question.phase == "commit"
        if question.phase == "open":
            self._age = 0
        if question.phase in ("open", "certify") or answer.exchange is None:
            return answer
        assert question.target is not None
        if self._age >= NOISY_ROUNDS:
            return answer
        if question.phase == "commit" and not commits_again:
            # Only a later trial needs this exchange, so the coordinator gets its own back.
            return self._noisy(question.target)
        spread = self._noise.level * _DECAY**self._age * self._most
        noise = spread * self._draws(question).standard_normal(answer.exchange.shape)
        self._age += 1
        return self._noisy(answer.exchange + noise)

    def _noisy(self, exchange: Array) -> Answer:
        return Answer("adjusting", np.clip(exchange, self._least, self._most))

    def _draws(self, question: Question) -> np.random.Generator:
        """Rounds that are put again get the same noise, so that it cannot be averaged away."""
        terms = np.array([question.price, question.target, question.penalty])
        message = b"reply noise" + bytes([self._age]) + terms.tobytes()
        digest = hmac.digest(self._noise.secret.encode(), message, "sha256")
        return np.random.default_rng(int.from_bytes(digest))

    def latest_cost(self) -> float:
        return self._hub.latest_cost()

    def snapshot(self) -> Snapshot:
        return self._hub.snapshot() | {_AGE: np.array([self._age, self._has_committed])}

    def restore(self, snapshot: Snapshot) -> None:
        self._age, self._has_committed = int(snapshot[_AGE][0]), bool(snapshot[_AGE][1:].any())
        self._hub.restore({name: values for name, values in snapshot.items() if name != _AGE})

    def close(self, verdict: Verdict) -> None:
        self._hub.close(verdict)
