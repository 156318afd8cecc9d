"""A day or a case's horizon out of a dated table, in time order, whatever the clocks did."""

from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta, tzinfo
from itertools import pairwise

import numpy as np

from agent_kit.inputs.problems import Problems
from flexmarket.importers.clock import Clock
from flexmarket.importers.dated_table import DatedTable, Request, Row, is_missing
from flexmarket.importers.horizon import ONE_DAY, Horizon
from flexmarket.importers.intervals import Timed, interval_starts
from flexmarket.importers.time_columns import names_intervals, names_zone, time_columns, usual_steps
from protocol.rounds import Array

_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Span:
    begin: datetime
    edges: list[datetime]
    """Of the intervals that cover it, each with its UTC offset."""
    values: Array
    """(columns, intervals)"""

    @property
    def hours(self) -> Array:
        """Each interval's length."""
        return np.array([(end - start) / _HOUR for start, end in pairwise(self.edges)])

    @property
    def clock(self) -> Clock:
        """Of a span of whole days."""
        changed = (t for t in self.edges if t.utcoffset() != self.begin.utcoffset())
        change = next(changed, self.begin)
        return Clock((self.edges[-1] - self.begin) / _HOUR, (change - self.begin) / _HOUR)

    def means(self, steps: int, step_h: float) -> Array:
        """(columns, steps): each column's mean over each step."""
        edges = [(t - self.begin) / _HOUR for t in self.edges]
        totals = np.cumsum(np.pad(self.values * self.hours, ((0, 0), (1, 0))), axis=1)
        at_steps = [np.interp(np.arange(steps + 1) * step_h, edges, total) for total in totals]
        return np.diff(at_steps) / step_h

    def on_steps(self, horizon: Horizon, table: DatedTable) -> Array:
        """`means`, for a case whose steps are to stay as they are."""
        if horizon.clock and horizon.clock != self.clock:
            table.refuse(
                f"{'this day has' if horizon.days == 1 else 'these days have'}"
                f" {self.clock.length_h:g} hours and the case {horizon.clock.length_h:g}, or their"
                " clocks change at different times; import the prices of the same day first"
            )
        return self.means(horizon.steps, horizon.step_h)


def take_span(
    table: DatedTable,
    columns: list[int],
    request: Request,
    notes: list[str],
    horizon: Horizon = ONE_DAY,
    file_zone: tzinfo | None = None,
    are_totals: bool = False,
) -> Span:
    """From the request's day, as it runs in the request's zone or else by the file's own clock.
    The case's own day runs by the case's clock.

    With `are_totals` the cells are a meter's running totals, and the values are their rises.
    """
    if are_totals and not names_intervals(table):
        request = replace(request, times="start")
    timed = interval_starts(table, columns, request, notes, file_zone)
    timed.sort(key=lambda pair: pair[0])
    is_zoned = bool(request.zone or file_zone or names_zone(table))
    if is_zoned and not request.zone and request.day in (None, horizon.day):
        local = [(horizon.local(t), row) for t, row in timed]
        if horizon.day in {t.date() for t, _ in timed} & {t.date() for t, _ in local}:
            timed = local
    times = list(dict.fromkeys(t for t, _ in timed))
    ends_last = are_totals and not names_intervals(table)
    day = _first_day(table, times[: -1 if ends_last else None], request.day, horizon)
    hint = "" if is_zoned else "; if the day runs in another zone, name it with --tz"

    wall = datetime.combine(day, time()) + horizon.from_h * _HOUR
    begin = _instant(times, wall)
    if horizon.clock:
        end = _instant(times, wall + timedelta(days=horizon.days))
    else:
        end = begin + horizon.steps * horizon.step_h * _HOUR
    first = max((t for t in times if t <= begin), default=begin)
    first = first if first.date() == day else begin
    starts = [t for t in times if first <= t < end]
    read = starts
    if are_totals and starts:
        at = times.index(starts[0]) - (not ends_last)
        if at < 0 or at + len(starts) >= len(times):
            table.refuse(f"needs running totals from {begin.isoformat()} to {end.isoformat()}")
        read = times[at : at + len(starts) + 1]
    values = _values(table, columns, timed, set(read), notes, hint)
    last = _check_intervals(table, starts, usual_steps(times), first, end, hint)
    if are_totals and ends_last and read[-1] != last:
        table.refuse(f"has no row for {last.isoformat()}")
    if horizon.clock and sum(a.utcoffset() != b.utcoffset() for a, b in pairwise(starts)) > 1:
        table.refuse("the clocks change twice within the case's horizon; give the times in UTC")
    return Span(begin, [*starts, last], np.diff(values) if are_totals else values)


def _first_day(
    table: DatedTable, times: list[datetime], day: date | None, horizon: Horizon
) -> date:
    days = sorted({t.date() for t in times})
    if not days:
        table.refuse("has no row with a time and a value")
    if day is None and horizon.day in days:
        day = horizon.day
    if day is None and len(days) > horizon.days:
        table.refuse(f"holds the days {days[0]} to {days[-1]}; choose one with --day")
    day = day or days[0]
    for needed in (day + timedelta(days=later) for later in range(horizon.days)):
        if needed not in days:
            why = f", which the case's {horizon.days} days need" * (needed != day)
            table.refuse(
                f"has no rows for {needed}{why}; its days run from {days[0]} to {days[-1]}"
            )
    return day


def _instant(times: list[datetime], wall: datetime) -> datetime:
    """When the clock shows `wall`, by the offset of the rows around it."""
    later = next((t for t in times if t.replace(tzinfo=None) >= wall), None)
    before = [t for t in times if later is None or t < later][-1:]
    near = min([*before, *filter(None, [later])], key=lambda t: abs(t.replace(tzinfo=None) - wall))
    return wall.replace(tzinfo=near.tzinfo)


def _values(
    table: DatedTable,
    columns: list[int],
    timed: Timed,
    wanted: set[datetime],
    notes: list[str],
    hint: str,
) -> Array:
    """(columns, times)"""
    timed, problems = [pair for pair in timed if pair[0] in wanted], Problems()
    rows = [row for _, row in timed]
    by_column = [table.values(column, rows, problems) for column in columns]
    own = time_columns(table)
    found: dict[datetime, tuple[Row, tuple[float | None, ...]]] = {}
    for (t, row), values in zip(timed, zip(*by_column, strict=True), strict=True):
        first, first_values = found.setdefault(t, (row, values))
        if first_values != values and not problems.count:
            advice = table.told_apart_by([first, row], [*columns, *own.all]) or hint
            message = f"{t.isoformat()} is also in row {first[0]}, with another value{advice}"
            table.refuse(message, row[0], own.dates)
    for column in columns:
        for line, cells in rows:
            if is_missing(cells[column]):
                problems.add(table.file.path, "has no value", line, table.header[column])
    problems.raise_any()
    if len(found) < len(timed):
        notes.append(f"Left out {len(timed) - len(found)} rows that repeat others.")
    return np.array([values for _, values in found.values()]).T


def _check_intervals(
    table: DatedTable,
    starts: list[datetime],
    steps: dict[date, timedelta],
    first: datetime,
    end: datetime,
    hint: str,
) -> datetime:
    """No row is missing or out of step. Returns when the last interval ends."""
    if steps.get(first.date(), timedelta(days=1)) >= timedelta(hours=23):
        table.refuse(f"has one time only for {first.date()}; it needs a row for each interval")
    due, step = first, steps[first.date()]
    for found in [*starts, None]:
        if found != due and (found or due < end):
            fault = "has a row out of step at" if found and found < due else "has no row for"
            table.refuse(
                f"{fault} {min(due, found or due).isoformat()}; one is needed every"
                f" {step / timedelta(minutes=1):g} minutes until {end.isoformat()}{hint}"
            )
        if found:
            step = steps.get(found.date(), step)
            due = found + step
    return due
