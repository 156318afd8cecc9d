"""When the interval of each row of a dated table begins.

A file may give the start, the end, or the date with the number of the hour or of the period.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from itertools import pairwise

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import Problems, quoted
from flexmarket.importers.dated_table import DatedTable, Request, Row, is_missing, names_an_end
from flexmarket.importers.timestamps import is_clock_time, is_range, words_of

_NUMBERED = re.compile(
    r"\b(h|he|hr|hour|stunde|heure|hora|ora|uur|time|zeit|period[eo]?|interval|position|mtu|ptu|sp"
    r"|isp|quarter|viertelstunde)s?\b|^hour|(period|hour)$"
)
_NUMBER = re.compile(r"(?:h|he|hour|q)? ?(\d{1,3})(?:[abx*]|\.0| ?[-–] ?\d\d?)?h?")
_PERIODS_A_DAY = (24, 48, 96, 288)
_START = re.compile(r"\b(start|from|von|van|ab|mtu|anfang|début)\b|start|begin")
_DAY, _NO_TIME = timedelta(days=1), timedelta(0)

Timed = list[tuple[datetime, Row]]


@dataclass(frozen=True)
class TimeColumns:
    dates: int
    clock: int | None = None
    number: int | None = None

    @property
    def all(self) -> list[int]:
        return [i for i in (self.number, self.clock, self.dates) if i is not None]


def time_columns(table: DatedTable) -> TimeColumns:
    """Of several columns of dates, the first of those with most values that is no end."""
    dates = table.time_columns()
    counts = {i: len({cells[i] for _, cells in table.rows}) for i in dates}
    fine = [i for i in dates if counts[i] >= 0.9 * max(counts.values())]
    chosen = min(fine, key=lambda i: names_an_end(table.header[i]))
    if not all(map(table.has_dates_alone, dates)):
        return TimeColumns(chosen)
    chosen = min(
        dates, key=lambda i: (names_an_end(table.header[i]), 2 * counts[i] < counts[chosen])
    )
    others = [i for i in range(len(table.header)) if i not in dates]
    others.sort(key=lambda i: (names_an_end(table.header[i]), i < chosen))
    for i in others:
        if table.holds(i, is_clock_time):
            return TimeColumns(chosen, clock=i)
    numbers = [i for i in others if table.holds(i, lambda cell: _NUMBER.fullmatch(cell.lower()))]
    named = (i for i in numbers if _NUMBERED.search(words_of(table.header[i])))
    return TimeColumns(chosen, number=next(named, None))


def value_columns(table: DatedTable) -> list[int]:
    taken = time_columns(table).all
    return [i for i in table.number_columns() if i not in taken]


def names_intervals(table: DatedTable) -> bool:
    """Whether a row says both ends of its interval, or its number, and not just an instant."""
    own = time_columns(table)
    if own.number is not None or any(is_range(c[own.all[0]]) for _, c in table.rows[:1]):
        return True
    timed = [i for i in range(len(table.header)) if table.holds(i, is_clock_time)]
    ends = {names_an_end(table.header[i]) for i in timed or table.time_columns()}
    return len(ends) > 1


def interval_starts(
    table: DatedTable,
    values: Sequence[int],
    request: Request,
    notes: list[str],
    file_zone: tzinfo | None = None,
) -> Timed:
    """Each row with its start in the request's zone, at a fixed offset so that times subtract
    exactly. `file_zone` is that of times without an offset, where the kind of export settles it."""
    own, problems, zone = time_columns(table), Problems(), request.zone
    file_zone = table.zone_of(*own.all) or file_zone or _zone_of_aemo(table)
    stamps = table.times(own.dates, own.clock, problems)
    problems.raise_any()
    timed = [(stamp.time, row) for stamp, row in zip(stamps, table.rows, strict=True) if stamp]
    if own.number is not None:
        timed = _numbered(table, own.number, timed, file_zone or zone, notes)
    naive = [t for t, _ in timed if t.tzinfo is None]
    if naive and naive[0] > naive[-1]:
        timed.reverse()
    if naive and not (file_zone or zone):
        if len(naive) < len(timed):
            table.refuse("only some times have a UTC offset; name the others' zone with --tz")
        notes.append("The file names no time zone: took its times as UTC. --tz names another.")
    elif naive:
        notes.append(f"Took the file's times as {file_zone or zone}.")

    source, times = file_zone or zone or UTC, [t for t, _ in timed]
    has_24 = any(stamp.ends_day for stamp in stamps if stamp)
    are_ends = own.number is None and _are_ends(table, own, times, has_24, request, source, notes)
    steps = usual_steps(times) if are_ends else {}
    taken: set[datetime] = set()
    starts = []
    for t, row in timed:
        step = steps.get(t.date()) or steps.get(t.date() - _DAY) or _NO_TIME
        possible = [t - step] if t.tzinfo else _instants(t, step, source)
        if not possible:
            if all(is_missing(row[1][column]) for column in values):
                continue
            message = f"{t} does not exist in {source}, where the clocks go forward then"
            table.refuse(message, row[0], own.dates)
        taken.add(start := next((one for one in possible if one not in taken), possible[-1]))
        start = start.astimezone(zone or file_zone or t.tzinfo or UTC)
        starts.append((start.replace(tzinfo=timezone(start.utcoffset() or _NO_TIME), fold=0), row))
    return starts


def usual_steps(times: Iterable[datetime]) -> dict[date, timedelta]:
    """By day, the commonest time from one row to the next."""
    by_day: dict[date, Counter[timedelta]] = defaultdict(Counter)
    for one, other in pairwise(sorted({t if t.tzinfo else t.replace(tzinfo=UTC) for t in times})):
        by_day[one.date()][other - one] += 1
    return {day: steps.most_common(1)[0][0] for day, steps in by_day.items()}


def _instants(wall: datetime, step: timedelta, zone: tzinfo) -> list[datetime]:
    """The starts that a time on the wall clock may mean, `step` before it. Around a change of
    clocks, some files write the end as the clock shows it, and others as the start plus a step."""
    found = set()
    for shown, before in ((wall, step), (wall - step, _NO_TIME)):
        for fold in (0, 1):
            instant = shown.replace(tzinfo=zone, fold=fold).astimezone(UTC)
            if instant.astimezone(zone).replace(tzinfo=None) == shown:
                found.add(instant - before)
    return sorted(found)


def _zone_of_aemo(table: DatedTable) -> tzinfo | None:
    return timezone(timedelta(hours=10)) if is_aemo(table) else None


def is_aemo(table: DatedTable) -> bool:
    """Australia's market operator stamps each interval at its end, in UTC+10 all year."""
    keys = set(map(key_of, table.header))
    return "settlementdate" in keys and bool(keys & {"region", "regionid", "rrp"})


def _are_ends(
    table: DatedTable,
    own: TimeColumns,
    times: list[datetime],
    has_24: bool,
    request: Request,
    source: tzinfo,
    notes: list[str],
) -> bool:
    if request.times:
        return request.times == "end"
    heading = table.header[own.all[0]]
    if names_intervals(table) or _START.search(words_of(heading)) or len(set(times)) < 2:
        return False
    instants = [t if t.tzinfo else t.replace(tzinfo=source) for t in times]
    first, last = min(instants), max(instants)
    step = Counter(usual_steps(times).values()).most_common(1)[0][0]
    clocks = [None, request.zone] if request.zone and first.time() != time() else [None]
    fills_days = any(
        {t.astimezone(zone or t.tzinfo).time() for t in (first - step, last)} == {time()}
        for zone in clocks
    )
    reasons = {
        f"its heading is {quoted(heading)}": names_an_end(heading),
        "the file has 24:00": has_24,
        "AEMO writes them so": is_aemo(table),
        "the file runs from one interval after midnight to midnight": fills_days,
    }
    reason = next((text for text, holds in reasons.items() if holds), None)
    is_only_sign = sum(reasons.values()) == fills_days == 1
    if is_only_sign and times[0].tzinfo and first.astimezone(UTC).time() == time():
        message = "may be the starts or the ends of intervals; say which with --times"
        table.refuse(message, column=own.dates)
    if reason:
        notes.append(f"Took each time as its interval's end, as {reason}. See --times.")
    else:
        notes.append("Took each time as its interval's start. --times end takes it as the end.")
    return bool(reason)


def _numbered(
    table: DatedTable, column: int, days: Timed, zone: tzinfo | None, notes: list[str]
) -> Timed:
    """Where the clocks change, some files count on to 23 or 25, and others follow the clock."""
    numbers, by_day = [], defaultdict(set)
    for day, (line, cells) in days:
        if not (found := _NUMBER.fullmatch(cells[column].lower())):
            table.refuse(f"{quoted(cells[column])} is not the number of an hour", line, column)
        numbers.append(int(found[1]))
        by_day[day].add(numbers[-1])
    first = int(0 not in numbers)
    most = max(numbers, default=0) + 1 - first
    per_day = next((n for n in _PERIODS_A_DAY if most <= n * 25 // 24), 0)
    if not per_day or (most > per_day and not zone):
        fix = "name the zone whose clocks change with --tz" if per_day else "give times instead"
        table.refuse(f"counts {most} intervals in a day; {fix}", column=column)
    step = _DAY / per_day
    minutes = step // timedelta(minutes=1)
    notes.append(
        f"Took {quoted(table.header[column])} {first} as the day's first {minutes} minutes."
    )
    timed = []
    for (day, row), number in zip(days, numbers, strict=True):
        own, midnight = by_day[day], day.replace(tzinfo=None)
        if zone and len(own) == max(own) + 1 - first != per_day:
            midnight = midnight.replace(tzinfo=zone).astimezone(UTC)
        timed.append((midnight + (number - first) * step, row))
    return timed
