"""Where an agent stands: what it has agreed to, and how much of the day is delivered."""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import numpy as np

from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.runtime.journal import part_of, prefixed
from protocol.gates import GateQuestion, gate_steps
from protocol.rounds import Question, Snapshot


class Agreement(Protocol):
    """An agent's own record of a schedule that the market has cleared."""

    @property
    def round(self) -> int:
        """The certify round; 0 for the day-ahead schedule."""


Agreed = TypeVar("Agreed", bound=Agreement)


class Position(Generic[Agreed]):
    """A market without gates delivers nothing, and leaves `agreed` empty."""

    def __init__(self, steps: int, step_minutes: float, rolling: float | None = None) -> None:
        self._steps, self._step_minutes, self.rolling = steps, step_minutes, rolling
        self.first = self.end = 0
        """Of the latest gate's period. The steps before `first` are delivered."""
        self.agreed: Agreed | None = None
        self.cleared: Agreed | None = None
        """That of the last certify round. It is agreed once a gate names it."""

    @property
    def has_gates(self) -> bool:
        return self.end > 0

    @property
    def period(self) -> range:
        """The steps that the open clearing will deliver."""
        return range(self.first, self.end or self._steps)

    def follow(self, question: Question) -> None:
        """Note a gate. Raises CannotAnswerError for a question that does not fit the gates."""
        if isinstance(question, GateQuestion):
            self._check_period(question)
            self.first, self.end = question.first, question.end
        elif self.rolling and not self.has_gates:
            raise _refusal(f"it has --rolling {self.rolling:g}, and the market has no gates")

    def _check_period(self, gate: GateQuestion) -> None:
        first, end = gate.first, gate.end
        is_over = first == end == self._steps
        if not (is_over if gate.phase == "deliver" else self.first <= first < end <= self._steps):
            steps = f"{first} to {end - 1}"
            raise _refusal(f"the market names the steps {steps}, which are not the next")
        if self.rolling and not is_over:
            period = gate_steps(self.rolling, self._step_minutes)
            if first % period or end != min(first + period, self._steps):
                minutes = (end - first) * self._step_minutes
                raise _refusal(
                    f"it has --rolling {self.rolling:g}, and this gate is for {minutes:g} minutes"
                )

    def confirm(self, gate: GateQuestion, day_ahead: Callable[[], Agreed]) -> Agreed:
        """The agreement that the gate names, which stands from now on."""
        cleared, self.cleared = self.cleared, None
        if cleared and cleared.round == gate.standing:
            self.agreed = cleared
        self.agreed = self.agreed or day_ahead()
        if self.agreed.round != gate.standing:
            raise _refusal(
                "the market's last gate is not in its journal, so it does not know its position"
            )
        return self.agreed

    def snapshot(self, pack: Callable[[Agreed], Snapshot], agreed_as: str) -> Snapshot:
        snapshot: Snapshot = {"gate": np.array([self.first, self.end])} if self.has_gates else {}
        for name, part in ((agreed_as, self.agreed), ("cleared", self.cleared)):
            snapshot |= prefixed(name, pack(part)) if part else {}
        return snapshot

    def restore(
        self, snapshot: Snapshot, unpack: Callable[[Snapshot], Agreed], agreed_as: str
    ) -> None:
        if "gate" in snapshot:
            self.first, self.end = snapshot["gate"].tolist()
        parts = (part_of(snapshot, name) for name in (agreed_as, "cleared"))
        self.agreed, self.cleared = (unpack(part) if part else None for part in parts)


def _refusal(text: str) -> CannotAnswerError:
    return CannotAnswerError("failed", text)
