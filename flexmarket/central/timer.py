"""The time that a central solve takes and has left."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass
class StageTimer:
    """The seconds and the solves of each stage, and what is left of the time limit."""

    limit_s: float
    on_stage: Callable[[str], None]
    started: float = field(default_factory=time.monotonic)
    seconds: dict[str, float] = field(default_factory=dict)
    cpu_seconds: dict[str, float] = field(default_factory=dict)
    solves: dict[str, int] = field(default_factory=dict)

    @property
    def elapsed_s(self) -> float:
        return time.monotonic() - self.started

    @property
    def left_s(self) -> float:
        return max(self.limit_s - self.elapsed_s, 0)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self.on_stage(name)
        before, cpu_before = self.elapsed_s, time.process_time()
        try:
            yield
        finally:
            for totals, took in (
                (self.seconds, self.elapsed_s - before),
                (self.cpu_seconds, time.process_time() - cpu_before),
            ):
                totals[name] = round(totals.get(name, 0) + took, 3)

    def count(self, name: str) -> None:
        self.solves[name] = self.solves.get(name, 0) + 1
