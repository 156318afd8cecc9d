"""Which columns of a dated table give the time, and which the values."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import Problems
from flexmarket.importers.dated_table import DatedTable, names_an_end
from flexmarket.importers.timestamps import is_clock_time, is_range, words_of
from protocol.errors import InputError

_NUMBERED = re.compile(
    r"\b(h|he|hr|hour|stunde|heure|hora|ora|uur|time|zeit|period[eo]?|interval|position|mtu|ptu|sp"
    r"|isp|quarter|viertelstunde|minute)s?\b|^hour|(period|hour)$"
)
NUMBER = re.compile(r"(?:h|he|hour|q)? ?(\d{1,3})(?:[abx*]|\.0|\s?[-–]\s?\d\d?)?h?")
START = re.compile(r"\b(start|from|von|van|ab|mtu|anfang|début)\b|start|begin")
_OF_THE_FILE = re.compile(r"publi|updat|creat|issue|modif|auction|erstell")


@dataclass(frozen=True)
class TimeColumns:
    dates: int
    clock: int | None = None
    number: int | None = None
    part: int | None = None
    """The number of the interval within the hour that `number` counts."""

    @property
    def all(self) -> list[int]:
        return [i for i in (self.number, self.part, self.clock, self.dates) if i is not None]


def time_columns(table: DatedTable) -> TimeColumns:
    """Of several columns of dates, the first of those with most values that is no end."""
    header, dates = table.header, table.time_columns()
    dates = [i for i in dates if not _OF_THE_FILE.search(words_of(header[i]))] or dates
    counts = {i: len({cells[i] for _, cells in table.rows}) for i in range(len(header))}
    most = max(counts[i] for i in dates)
    if not all(map(table.has_dates_alone, dates)):
        fine = sorted(
            (i for i in dates if counts[i] >= 0.9 * most), key=lambda i: names_an_end(header[i])
        )
        is_unnamed = not START.search(words_of(header[fine[0]]))
        if is_unnamed and names_an_end(header[fine[-1]]) and not _is_pair(table, fine[0], fine[-1]):
            return TimeColumns(fine[-1])  # the other is that end in another zone
        return TimeColumns(fine[0])
    chosen = min(dates, key=lambda i: (names_an_end(header[i]), 2 * counts[i] < most))
    others = [i for i in range(len(header)) if i not in dates]
    others.sort(key=lambda i: (names_an_end(header[i]), i < chosen))
    for i in others:
        if table.holds(i, is_clock_time):
            return TimeColumns(chosen, clock=i)
    numbers = [i for i in others if table.holds(i, lambda cell: NUMBER.fullmatch(cell.lower()))]
    named = [i for i in numbers if _NUMBERED.search(words_of(header[i]))]
    number = max(named, key=counts.__getitem__, default=None)
    parts = (i for i in named if i != number and counts[i] in (2, 4, 12))
    is_hourly = number is not None and counts[number] <= 25
    return TimeColumns(chosen, number=number, part=next(parts, None) if is_hourly else None)


def _is_pair(table: DatedTable, start: int, end: int) -> bool:
    """Whether the first row's end is another row's start."""
    top = table.with_rows(table.rows[:500])
    try:
        starts, ends = ([s.time for s in top.times(i, None, Problems()) if s] for i in (start, end))
        steps = usual_steps(starts).values()
        return not (steps and ends) or ends[0] - starts[0] in steps
    except (InputError, TypeError):  # the order of day and month is open, or one has no offset
        return True


def names_zone(table: DatedTable) -> bool:
    own = time_columns(table)
    stamps = table.times(own.dates, own.clock, Problems())
    has_offsets = any(stamp and stamp.time.tzinfo for stamp in stamps)
    return bool(has_offsets or table.zone_of(*own.all) or is_aemo(table))


def value_columns(table: DatedTable) -> list[int]:
    taken = time_columns(table).all
    return [i for i in table.number_columns() if i not in taken]


def names_intervals(table: DatedTable) -> bool:
    """Whether a row says both ends of its interval, or its number, and not just an instant."""
    own = time_columns(table)
    if own.number is not None or any(is_range(c[own.all[0]]) for _, c in table.rows[:1]):
        return True
    if names_an_end(table.header[own.all[0]]):
        return False
    timed = [i for i in range(len(table.header)) if table.holds(i, is_clock_time)]
    ends = {names_an_end(table.header[i]) for i in timed or table.time_columns()}
    return len(ends) > 1


def usual_steps(times: Iterable[datetime]) -> dict[date, timedelta]:
    """By day, the commonest time from one row to the next."""
    by_day: dict[date, Counter[timedelta]] = defaultdict(Counter)
    for one, other in pairwise(sorted({t if t.tzinfo else t.replace(tzinfo=UTC) for t in times})):
        by_day[one.date()][other - one] += 1
    return {day: steps.most_common(1)[0][0] for day, steps in by_day.items()}


def is_aemo(table: DatedTable) -> bool:
    """Australia's market operator stamps each interval at its end, in UTC+10 all year."""
    keys = set(map(key_of, table.header))
    return "settlementdate" in keys and bool(keys & {"region", "regionid", "rrp"})
