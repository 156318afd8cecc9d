"""The days of a period. They end at midnight on the case's own clock."""

from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import pairwise
from pathlib import Path

from flexmarket.case.public import MarketSettings
from flexmarket.importers.horizon import Horizon, horizon_of
from protocol.errors import InputError, Problem


@dataclass(frozen=True)
class Day:
    number: int
    """From 1."""
    first_step: int
    """Counted over the whole period."""
    steps: int
    start: str
    """Empty if the case has no date."""
    clock_change_h: float | None = None
    """The hours until the clocks change, if they do on this day."""

    @property
    def end_step(self) -> int:
        return self.first_step + self.steps

    @property
    def in_period(self) -> slice:
        return slice(self.first_step, self.end_step)

    @property
    def columns(self) -> dict[str, object]:
        """The first ones of its row in days.csv."""
        times = {"first_step": self.first_step, "steps": self.steps, "start": self.start}
        return {"day": self.number, **times}

    def with_next(self, following: "Day") -> "Day":
        """Both days as one horizon, over which the first is planned."""
        return replace(self, steps=self.steps + following.steps)


def days_of(market: MarketSettings, path: Path) -> list[Day]:
    """The first and the last may be a part of a day. `path` is the file of the settings."""
    horizon = horizon_of(market)
    clock, length_h = horizon.clock, market.steps * market.step_h
    is_whole = clock and abs(clock.gained_h) <= 1 and clock.change_h <= length_h
    if market.clock_change_h and not is_whole:
        message = "needs whole days from midnight, one of which has 23 or 25 hours"
        raise InputError([Problem(path, message, field="clock_change_h")])
    midnights = (24.0 * n for n in range(1, horizon.days))
    inner_h = [clock.elapsed_h(h) if clock else h - horizon.from_h for h in midnights]
    days = []
    for number, (from_h, to_h) in enumerate(pairwise([0, *inner_h, length_h]), 1):
        first, end = round(from_h / market.step_h), round(to_h / market.step_h)
        if abs(end * market.step_h - to_h) > 1e-6:
            message = f"day {number} ends after {to_h:g} hours, which is within a step"
            raise InputError([Problem(path, message, field="step_minutes")])
        change_h = clock.change_h - from_h if clock and abs(to_h - from_h - 24) > 1e-6 else None
        days.append(Day(number, first, end - first, _start(horizon, from_h), change_h))
    return days


def _start(horizon: Horizon, elapsed_h: float) -> str:
    start, clock = horizon.start, horizon.clock
    if not start:
        return ""
    if start.tzinfo:
        return horizon.local(start + timedelta(hours=elapsed_h)).isoformat(timespec="seconds")
    wall_h = clock.wall_h(elapsed_h) if clock else elapsed_h
    return (start + timedelta(hours=wall_h)).isoformat(timespec="seconds")
