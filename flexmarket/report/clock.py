"""Steps as times of day."""

from collections.abc import Iterable
from datetime import datetime

from flexmarket.report.contents import Contents

_DAY_MINUTES = 24 * 60


def time_of(contents: Contents, step: int, is_end: bool = False) -> str:
    """When the step begins, on the clock of the case's `start`. Without one, step 0 is at 00:00.
    The end of a span at midnight is 24:00."""
    minutes = round(_first_minute(contents) + 60 * contents.day.step_h * step)
    days = (minutes - is_end) // _DAY_MINUTES
    hour, minute = divmod(minutes - days * _DAY_MINUTES, 60)
    return f"{hour:02}:{minute:02}" + f" (day {days + 1})" * (days > 0)


def spans_of(contents: Contents, steps: Iterable[int]) -> str:
    """Such as "10:00–13:15, 22:30–24:00"."""
    own = set(map(int, steps))
    firsts = sorted(step for step in own if step - 1 not in own)
    ends = sorted(step + 1 for step in own if step + 1 not in own)
    return ", ".join(
        f"{time_of(contents, first)}–{time_of(contents, end, is_end=True)}"
        for first, end in zip(firsts, ends, strict=True)
    )


def _first_minute(contents: Contents) -> int:
    try:
        start = datetime.fromisoformat(contents.run.get("start") or "")
    except ValueError:
        return 0
    return 60 * start.hour + start.minute
