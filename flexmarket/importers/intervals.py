"""When the interval of each row of a dated table begins.

A file may give the start, the end, or the date with the number of the hour or of the period.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta, timezone, tzinfo

from agent_kit.inputs.problems import Problems, quoted
from flexmarket.importers.dated_table import DatedTable, Request, Row, is_missing, names_an_end
from flexmarket.importers.time_columns import (
    NUMBER,
    START,
    TimeColumns,
    is_aemo,
    names_intervals,
    time_columns,
    usual_steps,
)
from flexmarket.importers.timestamps import words_of

_PERIODS_A_DAY = (24, 48, 96, 288)
_DAY, _NO_TIME = timedelta(days=1), timedelta(0)

Timed = list[tuple[datetime, Row]]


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
    period = _NO_TIME
    if own.number is not None:
        timed, period = _numbered(table, own.number, own.part, timed, file_zone or zone, notes)
    elif len(table.time_columns()) > 1:
        notes.append(f"Took the times from {quoted(table.header[own.dates])}.")
    is_closing = all(t.second == 59 for t, _ in timed)  # of an end, as in 00:59:59
    timed = [(t + timedelta(seconds=is_closing), row) for t, row in timed]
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
    are_ends = not period and (
        is_closing or _are_ends(table, own, times, has_24, request, source, notes)
    )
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
            table.refuse(message, row[0], own.dates)
        taken.add(start := next((one for one in possible if one not in taken), possible[-1]))
        start = start.astimezone(zone or file_zone or t.tzinfo or UTC)
        starts.append((start.replace(tzinfo=timezone(start.utcoffset() or _NO_TIME), fold=0), row))
    return starts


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
    if names_intervals(table) or START.search(words_of(heading)) or len(set(times)) < 2:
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
    table: DatedTable,
    column: int,
    part: int | None,
    days: Timed,
    zone: tzinfo | None,
    notes: list[str],
) -> tuple[Timed, timedelta]:
    """Each interval's end, and their length. Where the clocks change, some files count on to 23 or
    25, some follow the clock, and some put an hour 25 after the hour that it repeats."""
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
    least = 48 if re.search(r"settlement ?period", words_of(table.header[column])) else 0
    per_day = next((n for n in _PERIODS_A_DAY if max(most, least) <= n * 25 // 24), 0)
    if not per_day or (most > per_day and not zone):
        fix = "name the zone whose clocks change with --tz" if per_day else "give times instead"
        table.refuse(f"counts {most} intervals in a day; {fix}", column=column)
    step = _DAY / per_day
    notes.append(
        f"Took {quoted(table.header[column])} to count from {first}, in intervals of"
        f" {step // timedelta(minutes=1)} minutes."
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
        if not (found := NUMBER.fullmatch(cells[column].lower())):
            table.refuse(f"{quoted(cells[column])} is not the number of an hour", line, column)
        numbers.append(int(found[1]))
    return numbers
