"""When each gate of a live market opens, and by when it must end."""

import json
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from coordinator.interface import Market
from coordinator.options import Options
from protocol.delivery_day import standard_start
from protocol.errors import SetupError
from protocol.files import write_json

CLOCK_FILE, _FORMAT = "clock.json", 1

# Shares of a gate's time
_LAST_ROUNDS_FROM = 0.6
_CLOSES_AT = 0.9
"""The rest is for the agents to hear the outcome and to write their setpoints."""
_LONGEST_ANSWER = 0.25
"""A hub that takes longer is left out, so that the others can still clear."""


@dataclass(frozen=True)
class GateTimes:
    """In POSIX seconds. The defaults are those of a market that has no clock."""

    opens: float = -math.inf
    last_rounds: float = math.inf
    closes: float = math.inf


def check_clock(options: Options, market: Market, is_resumed: bool) -> None:
    if not options.clock or options.clock_speed:
        return
    start = standard_start(market.start)
    if not (start and datetime.fromisoformat(start).tzinfo):
        example = "such as 2025-05-11T00:00:00+02:00"
        raise SetupError("--clock", f"needs `start` in market.toml, with its UTC offset, {example}")
    end = datetime.fromisoformat(start).timestamp() + 60 * market.step_minutes * market.steps
    if end < time.time() and not is_resumed:
        text = f"the day that began at {start} is over. --clock-speed rehearses it from now on"
        raise SetupError("--clock", text)


class Timetable:
    """A rehearsal begins whenever its agents are ready, and keeps that time for a resumed run."""

    def __init__(
        self, options: Options, market: Market, folder: Path, now: Callable[[], float]
    ) -> None:
        assert options.rolling and options.lead
        self.now, self._path, self._speed = now, folder / CLOCK_FILE, options.clock_speed or 1.0
        minute_s = 60 / self._speed
        self._step_s, self._lead_s = market.step_minutes * minute_s, options.lead * minute_s
        self._gate_s = min(options.lead, options.rolling) * minute_s
        self._start_s: float | None = None
        if not options.clock_speed:
            self._start_s = datetime.fromisoformat(market.start).timestamp()
        elif self._path.exists():
            self._start_s = self._stored_start()

    @property
    def has_begun(self) -> bool:
        return self._start_s is not None

    @property
    def longest_answer_s(self) -> float:
        return _LONGEST_ANSWER * self._gate_s

    def begin_rehearsal(self) -> None:
        """Its first gate opens now."""
        start = datetime.fromtimestamp(self.now() + self._lead_s, UTC).isoformat()
        write_json(self._path, {"format": _FORMAT, "start": start, "speed": self._speed})
        self._start_s = self._stored_start()

    def gate(self, first: int) -> GateTimes:
        """Of the gate whose period begins with the step `first`."""
        opens = self._begin_of(first) - self._lead_s
        shares = (0, _LAST_ROUNDS_FROM, _CLOSES_AT)
        return GateTimes(*(opens + share * self._gate_s for share in shares))

    def end_of_day(self, steps: int) -> GateTimes:
        """The last measurements get as long to arrive as a gate takes."""
        return GateTimes(opens=self._begin_of(steps) + self._gate_s)

    def _begin_of(self, step: int) -> float:
        assert self._start_s is not None
        return self._start_s + step * self._step_s

    def _stored_start(self) -> float:
        try:
            return datetime.fromisoformat(json.loads(self._path.read_bytes())["start"]).timestamp()
        except (OSError, ValueError, LookupError, TypeError):
            raise SetupError(self._path, "is damaged, so the rehearsal cannot go on") from None
