"""When the interval of each row of a dated table begins.

A file may give the start, the end, or the date with the number of the hour or of the period.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta, tzinfo

from agent_kit.inputs.problems import quoted
from flexmarket.importers.dated_table import DatedTable, Row, is_missing, option
from flexmarket.importers.time_columns import (
    NUMBER,
    TimeColumns,
    names_intervals,
    stamps,
    usual_steps,
)
from flexmarket.importers.timestamps import parse_duration, parse_timestamp, range_end
from flexmarket.importers.words import says
from flexmarket.importers.zones import file_zone, fixed

_PERIODS_A_DAY = (24, 48, 96, 288)
_DAY, _NO_TIME = timedelta(days=1), timedelta(0)

Timed = list[tuple[datetime, Row]]


def interval_starts(
    table: DatedTable, own: TimeColumns, values: Sequence[int]
) -> tuple[Timed, bool]:
    """Each row with its start, at the offset of the file's clock; and whether that is known."""
    zone, place = file_zone(table, own.all)
    found = stamps(table, own)
    timed = [(stamp.time, row) for stamp, row in zip(found, table.rows, strict=True) if stamp]
    untimed = [row[0] for stamp, row in zip(found, table.rows, strict=True) if not stamp]
    table.note_rows("without a time", untimed)
    for column in own.all:
        table.use(column, "the time")
    naive = [t for t, _ in timed if t.tzinfo is None]
    if naive and not zone and len(naive) < len(timed):
        table.refuse("only some times have a UTC offset; name the others' zone with --file-tz")
    told = f"{zone}, {place}" if zone else "none is named, so UTC stands in; see --file-tz"
    table.receipt.facts["Zone"] = told if naive else "each time's own offset"
    period, source = _NO_TIME, zone or UTC
    if own.number is not None:
        timed, period = _numbered(table, own.number, own.part, timed, zone)
    is_closing = all(t.second == 59 for t, _ in timed)  # of an end, as in 00:59:59
    timed = [(t + timedelta(seconds=is_closing), row) for t, row in timed]
    if naive and naive[0] > naive[-1]:
        timed.reverse()

    times, has_24 = [t for t, _ in timed], any(stamp.ends_day for stamp in found if stamp)
    are_ends = False
    if not period:
        are_ends, reason = _are_ends(table, own, values, times, source, is_closing, has_24)
        table.receipt.facts["Times"] = f"{'ends' if are_ends else 'starts'} of intervals, {reason}"
    steps = usual_steps(times) if are_ends else {}
    taken: set[datetime] = set()
    starts = []
    for t, row in timed:
        step = steps.get(t.date()) or steps.get(t.date() - _DAY) or period
        possible = [t - step] if t.tzinfo else _instants(t, step, source)
        if not possible:
            if all(is_missing(row[1][column]) for column in values):
                continue
            message = f"{t} does not exist in {source}, where the clocks go forward then"
            winter = option("--file-tz", fixed(t.replace(tzinfo=source)).tzinfo)
            table.refuse(
                f"{message}; is the file on winter time all year?",
                winter,
                row=row[0],
                column=own.dates,
            )
        taken.add(start := next((one for one in possible if one not in taken), possible[-1]))
        starts.append(
            (fixed(start.astimezone(t.tzinfo if t.tzinfo and not period else source)), row)
        )
    return starts, bool(zone or not naive)


def stated_lengths(table: DatedTable, own: TimeColumns, cells: list[str]) -> set[timedelta | None]:
    """How long a row says that its interval is: by a duration, or by its end."""
    durations = table.columns(table.layout.duration) or table.headed("length")
    found = {parse_duration(cells[i], table.header[i]) for i in durations}
    for end in (range_end(cells[own.dates]), *(cells[i] for i in table.headed("end"))):
        with suppress(ValueError, TypeError):
            a, b = (parse_timestamp(one, table.layout.day_first) for one in (cells[own.dates], end))
            found.add(b.time - a.time)
    return found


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


def _are_ends(
    table: DatedTable,
    own: TimeColumns,
    values: Sequence[int],
    times: list[datetime],
    source: tzinfo,
    is_closing: bool,
    has_24: bool,
) -> tuple[bool, str]:
    """And why."""
    heading, layout = table.header[own.all[0]], table.layout
    if layout.times:
        return layout.times == "end", table.source("times")
    if is_closing:
        return True, "as each is its last second"
    if layout.ends and set(values) <= set(table.headed(layout.ends)):
        return True, table.source("ends")
    if names_intervals(table) or says("start", heading) or len(set(times)) < 2:
        return False, "as the file shows"
    instants = [t if t.tzinfo else t.replace(tzinfo=source) for t in times]
    first, last = min(instants), max(instants)
    step = Counter(usual_steps(times).values()).most_common(1)[0][0]
    clocks = [None, layout.zone] if first.time() != time() else [None]
    fills_days = any(
        {t.astimezone(zone or t.tzinfo).time() for t in (first - step, last)} == {time()}
        for zone in clocks
    )
    if says("end", heading) or has_24:
        return True, "as the file has 24:00" if has_24 else f"as the heading is {quoted(heading)}"
    if not fills_days:
        return False, "assumed; --times end takes them as ends"
    if times[0].tzinfo and first.astimezone(UTC).time() == time():
        message = "may be the starts or the ends of intervals; say which"
        table.refuse(message, "--times start", "--times end", column=own.dates)
    return True, "assumed, as they run from one interval after midnight to midnight; see --times"


def _numbered(
    table: DatedTable, column: int, part: int | None, days: Timed, zone: tzinfo | None
) -> tuple[Timed, timedelta]:
    """Each interval's end, and their length. Where the clocks change, some files count on to 23 or
    25, some follow the clock, and some put an hour 25 after the hour that it repeats."""
    days = [(day, row) for day, row in days if NUMBER.fullmatch(row[1][column])]
    numbers = _numbers(table, column, days)
    first = int(0 not in numbers)
    numbers = [number - first for number in numbers]
    for at in range(1, len(numbers) - 1):
        if numbers[at] == 24 and numbers[at - 1] < 4 and numbers[at + 1] == numbers[at - 1] + 1:
            numbers[at] = numbers[at - 1]
    if part is not None:
        within = _numbers(table, part, days)
        order = sorted(set(within))
        numbers = [n * len(order) + order.index(k) for n, k in zip(numbers, within, strict=True)]
    by_day = defaultdict(set)
    for (day, _), number in zip(days, numbers, strict=True):
        by_day[day].add(number)
    most = max(numbers, default=0) + 1
    least = 48 * says("half_hours", table.header[column])
    minutes = table.layout.period_minutes
    usual = [1440 // minutes] if minutes else _PERIODS_A_DAY
    per_day = next((n for n in usual if max(most, 0 if minutes else least) <= n * 25 // 24), 0)
    if not per_day or (most > per_day and not zone):
        fix = "name the zone whose clocks change with --tz" if per_day else "see --period-minutes"
        table.refuse(f"counts {most} intervals in a day; {fix}", column=column)
    step = timedelta(minutes=minutes or 1440 // per_day)
    table.receipt.facts["Times"] = (
        f"numbers from {first} of intervals of {step.seconds // 60} minutes"
    )
    timed = []
    for (day, row), number in zip(days, numbers, strict=True):
        own, midnight = by_day[day], day.replace(tzinfo=None)
        if zone and len(own) == max(own) + 1 != per_day:
            midnight = midnight.replace(tzinfo=zone).astimezone(UTC)
        timed.append((midnight + (number + 1) * step, row))
    return timed, step


def _numbers(table: DatedTable, column: int, days: Timed) -> list[int]:
    numbers = []
    for _, (line, cells) in days:
        if not (found := NUMBER.fullmatch(cells[column])):
            table.refuse(
                f"{quoted(cells[column])} is not the number of an hour", row=line, column=column
            )
        numbers.append(int(found[1]))
    return numbers
