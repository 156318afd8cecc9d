"""Where an agent stands in a rolling market."""

import numpy as np
from numpy.typing import NDArray

from protocol.gates import GateQuestion
from protocol.rounds import Question

LOST_POSITION = "the market's last gate is not in its journal, so it does not know its position"


class Gates:
    def __init__(self, steps: int, step_minutes: float) -> None:
        self._steps, self._step_minutes = steps, step_minutes
        self.minutes: float | None = None
        """If given, the agent takes part only in a market with a gate every so many."""
        self.first = self.end = 0
        """Of the latest gate's period."""

    @property
    def have_begun(self) -> bool:
        return self.end > 0

    def take(self, question: Question) -> str:
        """Note a gate. Returns why the agent refuses the question, if it does."""
        if not isinstance(question, GateQuestion):
            if self.minutes and not self.have_begun:
                return f"it has --rolling {self.minutes:g}, and the market has no gates"
            return ""
        first, end = question.first, question.end
        is_over = first == end == self._steps
        if not (self.first <= first < end <= self._steps if question.phase == "gate" else is_over):
            return f"the market names the steps {first} to {end - 1}, which are not the next"
        if self.minutes and not is_over:
            period = max(round(self.minutes / self._step_minutes), 1)
            if first % period or end != min(first + period, self._steps):
                minutes = (end - first) * self._step_minutes
                return (
                    f"it has --rolling {self.minutes:g}, and this gate is for {minutes:g} minutes"
                )
        self.first, self.end = first, end
        return ""

    def snapshot(self) -> dict[str, NDArray[np.generic]]:
        return {"gate": np.array([self.first, self.end])} if self.have_begun else {}

    def restore(self, snapshot: dict[str, NDArray[np.generic]]) -> None:
        if "gate" in snapshot:
            self.first, self.end = snapshot["gate"].tolist()
