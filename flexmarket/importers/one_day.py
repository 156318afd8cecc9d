"""One whole day out of a dated table, in time order, whatever the clocks did on that day."""

import re
from collections import Counter
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np

from agent_kit.inputs.problems import Problems
from flexmarket.importers.clock import DayClock
from flexmarket.importers.dated_table import DatedTable, Row, is_missing
from flexmarket.importers.timestamps import find_zone
from protocol.rounds import Array

_HOUR = timedelta(hours=1)
_ZONES_IN_HEADINGS = {
    "cet|cest|mez|mesz": "Europe/Brussels",
    "eet|eest": "Europe/Helsinki",
    "wet": "Europe/Lisbon",
    "utc|gmt": "UTC",
}


@dataclass(frozen=True)
class Day:
    starts: list[datetime]
    """Of equal intervals that fill the day, each with its UTC offset."""
    step: timedelta
    values: Array
    """(columns, intervals)"""

    @property
    def clock(self) -> DayClock:
        first = self.starts[0]
        changed = (t for t in self.starts if t.utcoffset() != first.utcoffset())
        change_h = (next(changed, first) - first) / _HOUR
        return DayClock(len(self.starts) * self.step / _HOUR, change_h)

    def means(self, steps: int, step_h: float) -> Array:
        """(columns, steps): each column's mean over each step, from midnight."""
        edges = np.arange(len(self.starts) + 1) * (self.step / _HOUR)
        totals = np.cumsum(np.pad(self.values, ((0, 0), (1, 0))), axis=1) * edges[1]
        at_steps = [np.interp(np.arange(steps + 1) * step_h, edges, total) for total in totals]
        return np.diff(at_steps) / step_h


def zone_of_heading(heading: str) -> tzinfo | None:
    """The zone that a heading such as MTU (CET/CEST) or time_utc names."""
    if offset := re.search(r"(?:utc|gmt) ?[+-](?:1[0-4]|0?\d)(?::[0-5]\d)?", heading.lower()):
        return find_zone(offset[0])
    for pattern, zone in _ZONES_IN_HEADINGS.items():
        if re.search(rf"(?<![a-z])({pattern})(?![a-z])", heading.lower()):
            return ZoneInfo(zone)
    return None


def take_day(
    table: DatedTable,
    columns: list[int],
    day: date | None,
    zone: tzinfo | None,
    notes: list[str],
    file_zone: tzinfo | None = None,
) -> Day:
    """The values of `day` as it runs in `zone`, or else by the file's own clock.

    `file_zone` is that of times without an offset, where the kind of export settles it.
    """
    start = table.start_column()
    file_zone = zone_of_heading(table.header[start]) or file_zone
    timed = _local_times(table, start, columns, file_zone, zone, notes)
    days = sorted({t.date() for t, _ in timed})
    if not days:
        table.refuse("has no row with a time and a value")
    if day is None and len(days) > 1:
        table.refuse(f"holds the days {days[0]} to {days[-1]}; choose one with --day")
    day = day or days[0]
    if day not in days:
        table.refuse(f"has no rows for {day}; its days run from {days[0]} to {days[-1]}")
    timed = sorted((pair for pair in timed if pair[0].date() == day), key=lambda pair: pair[0])

    problems = Problems()
    rows = [row for _, row in timed]
    for column in columns:
        for line, cells in rows:
            if is_missing(cells[column]):
                problems.add(table.csv_file.path, "has no value", line, table.header[column])
    by_column = [table.values(column, rows, problems) for column in columns]
    problems.raise_any()
    hint = "" if zone or file_zone else "; if the day runs in another zone, name it with --tz"
    found: dict[datetime, tuple[int, tuple[float, ...]]] = {}
    for (t, (line, _)), values in zip(timed, zip(*by_column, strict=True), strict=True):
        first_line, first_values = found.setdefault(t, (line, values))
        if first_values != values:
            message = f"{t.isoformat()} is also in row {first_line}, with another value{hint}"
            table.refuse(message, line, start)
    if len(found) < len(timed):
        notes.append(f"Left out {len(timed) - len(found)} rows that repeat others.")
    starts = list(found)
    step = _whole_day_step(table, starts, hint)
    return Day(starts, step, np.array([values for _, values in found.values()]).T)


def _local_times(
    table: DatedTable,
    start: int,
    columns: list[int],
    file_zone: tzinfo | None,
    zone: tzinfo | None,
    notes: list[str],
) -> list[tuple[datetime, Row]]:
    """Each row with its time, at a fixed offset so that times compare and subtract exactly."""
    problems = Problems()
    stamps = table.times(start, problems)
    problems.raise_any()
    written = []
    for stamp, row in zip(stamps, table.rows, strict=True):
        if stamp and stamp.ends_day:
            message = "24:00 shows that the times are the ends of intervals; give their starts"
            table.refuse(message, row[0], start)
        if stamp:
            written.append((stamp.time, row))
    naive = [t for t, _ in written if t.tzinfo is None]
    if naive and naive[0] > naive[-1]:
        written.reverse()
    source = file_zone or zone or UTC
    if naive and not (file_zone or zone):
        if len(naive) < len(written):
            table.refuse("only some times have a UTC offset; name the others' zone with --tz")
        notes.append("The file names no time zone: took its times as UTC. --tz names another.")
    elif naive:
        notes.append(f"Took the file's times as {source}.")
    seen: Counter[datetime] = Counter()
    timed = []
    for t, row in written:
        if t.tzinfo is None:
            wall, t = t, t.replace(tzinfo=source, fold=min(seen[t], 1))
            seen[wall] += 1
            if t.astimezone(UTC).astimezone(source).replace(tzinfo=None) != wall:
                if all(is_missing(row[1][column]) for column in columns):
                    continue
                message = f"{wall} does not exist in {source}, where the clocks go forward then"
                table.refuse(message, row[0], start)
        t = t.astimezone(zone or file_zone or t.tzinfo)
        timed.append((t.replace(tzinfo=timezone(t.utcoffset() or timedelta(0)), fold=0), row))
    return timed


def _whole_day_step(table: DatedTable, starts: list[datetime], hint: str) -> timedelta:
    day = starts[0].date()
    if len(starts) < 2:
        table.refuse(f"has one time only for {day}; it needs a row for each interval of the day")
    step = Counter(b - a for a, b in pairwise(starts)).most_common(1)[0][0]
    midnight = datetime.combine(day, time(), starts[0].tzinfo)
    end = datetime.combine(day + timedelta(days=1), time(), starts[-1].tzinfo)
    for due, found in zip([midnight, *(t + step for t in starts)], [*starts, end], strict=True):
        if found != due:
            fault = "has no row for" if found > due else "has a row out of step at"
            table.refuse(
                f"{fault} {min(due, found).isoformat()}; {day} needs one every"
                f" {step / timedelta(minutes=1):g} minutes from midnight to midnight{hint}"
            )
    return step
