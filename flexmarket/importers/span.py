"""A day or a case's horizon out of a dated table, in time order, whatever the clocks did."""

from collections import Counter
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from itertools import pairwise

import numpy as np

from flexmarket.importers.dated_table import DatedTable, Row, option
from flexmarket.importers.horizon import ONE_DAY, Clock, Horizon
from flexmarket.importers.intervals import Timed, interval_starts, stated_lengths
from flexmarket.importers.quantities import numbers, values
from flexmarket.importers.time_columns import (
    NUMBER,
    TimeColumns,
    has_dates_alone,
    names_intervals,
    stamps,
    time_columns,
    usual_steps,
)
from flexmarket.importers.zones import file_zone, fixed, refuse_unclear_zone
from protocol.files import table_text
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

    def text(self, names: list[str]) -> str:
        """As CSV, with a row for each interval."""
        starts = (start.isoformat() for start in self.edges[:-1])
        return table_text(["time", *names], zip(starts, *self.values.tolist(), strict=True))

    def means(self, steps: int, step_h: float) -> Array:
        """(columns, steps): each column's mean over each step."""
        edges = [(t - self.begin) / _HOUR for t in self.edges]
        totals = np.cumsum(np.pad(self.values * self.hours, ((0, 0), (1, 0))), axis=1)
        at_steps = [np.interp(np.arange(steps + 1) * step_h, edges, total) for total in totals]
        return np.diff(at_steps) / step_h

    def on_steps(self, horizon: Horizon, table: DatedTable) -> Array:
        """`means`, for a case whose steps are to stay as they are."""
        is_own_day = (
            self.begin == horizon.start and horizon.steps * horizon.step_h == self.clock.length_h
        )
        if horizon.clock and horizon.clock != self.clock and not is_own_day:
            table.refuse(
                f"{'this day has' if horizon.days == 1 else 'these days have'}"
                f" {self.clock.length_h:g} hours and the case {horizon.clock.length_h:g}, or their"
                " clocks change at different times; import the prices of the same day first"
            )
        return self.means(horizon.steps, horizon.step_h)


def take_span(
    table: DatedTable, columns: list[int], horizon: Horizon = ONE_DAY, are_totals: bool = False
) -> Span:
    """From the request's day. With `are_totals` the cells are a meter's running totals, and the
    values are their rises."""
    own, ends_last = time_columns(table, columns), are_totals and not names_intervals(table)
    written, is_zoned = interval_starts(
        table.stating(times="start") if ends_last else table, own, columns
    )
    if ends_last:
        table.receipt.facts["Times"] = "instants at which the running totals were read"
    if not is_zoned:
        refuse_unclear_zone(table, own.all)
    timed = _on_the_days_clock(table, own, sorted(written, key=lambda p: p[0]), horizon, is_zoned)
    times = list(dict.fromkeys(t for t, _ in timed))
    day = _first_day(table, own, times[: -1 if ends_last else None], horizon)
    hint = "" if is_zoned else "; if the day runs in another zone, name it with --tz"

    wall = datetime.combine(day, time()) + horizon.from_h * _HOUR
    begin = _instant(times, wall)
    if horizon.clock:
        end = _instant(times, wall + timedelta(days=horizon.days))
    else:
        end = begin + horizon.steps * horizon.step_h * _HOUR
    first = max((t for t in times if t <= begin), default=begin)
    first = first if first.date() == day else begin
    read = starts = [t for t in times if first <= t < end]
    if are_totals and starts:
        at = times.index(starts[0]) - (not ends_last)
        if at < 0 or at + len(starts) >= len(times):
            table.refuse(f"needs running totals from {begin.isoformat()} to {end.isoformat()}")
        read = times[at : at + len(starts) + 1]
    rows = _one_row_each(table, own, columns, timed, set(read), hint)
    last = _check_intervals(
        table, own, {t: rows[t] for t in starts}, usual_steps(times), first, end, hint
    )
    found = np.array([values(table, column, list(rows.values())) for column in columns])
    if ends_last and read[-1] != last:
        table.refuse(f"has no row for {last.isoformat()}")
    if horizon.clock and sum(a.utcoffset() != b.utcoffset() for a, b in pairwise(starts)) > 1:
        table.refuse("the clocks change twice within the case's horizon; give the times in UTC")
    on_file = {t: t for t, _ in written}
    table.note_shifts((on_file[t], t) for t in starts)
    table.receipt.facts["Span"] = f"{begin.isoformat()} to {end.isoformat()}"
    if not table.layout.tz and horizon.local(begin).utcoffset() != begin.utcoffset():
        table.note(
            f"Took the day by the file's clock, with no shift to the case's, which starts at"
            f" {horizon.start}. See --tz and --file-tz."
        )
    return Span(begin, [*starts, last], np.diff(found) if are_totals else found)


def _on_the_days_clock(
    table: DatedTable, own: TimeColumns, timed: Timed, horizon: Horizon, is_zoned: bool
) -> Timed:
    """The day runs in --tz, or else by the file's clock; but the case's own day by the case's."""
    if zone := table.layout.zone or file_zone(table, own.all)[0]:
        timed = [(fixed(t.astimezone(zone)), row) for t, row in timed]
    if is_zoned and not table.layout.tz and table.request.day in (None, horizon.day):
        local = [(horizon.local(t), row) for t, row in timed]
        if horizon.day in {t.date() for t, _ in timed} & {t.date() for t, _ in local}:
            return local
    return timed


def _first_day(
    table: DatedTable, own: TimeColumns, times: list[datetime], horizon: Horizon
) -> date:
    counts = Counter(t.date() for t in times)
    days, day = sorted(counts), table.request.day
    if not days:
        stamps(table, own, [line for line, _ in table.rows])
        table.refuse("has no row with a time and a value")
    if day is None and horizon.day in days:
        day = horizon.day
    fullest = option("--day", max(days, key=counts.__getitem__))
    if day is None and len(days) > horizon.days:
        table.refuse(f"holds the days {days[0]} to {days[-1]}; choose one with --day", fullest)
    day = day or days[0]
    for needed in (day + timedelta(days=later) for later in range(horizon.days)):
        if needed in days:
            continue
        for choice, rows in table.set_aside.items():
            if any(
                t.date() == needed
                for t, _ in interval_starts(replace(table, rows=rows), own, ())[0]
            ):
                table.refuse(f"has {needed} only for {choice}", option("--where", choice))
        why = f", which the case's {horizon.days} days need" * (needed != day)
        message = f"has no rows for {needed}{why}; its days run from {days[0]} to {days[-1]}"
        table.refuse(message, *[fullest] * (horizon.days == 1))
    return day


def _instant(times: list[datetime], wall: datetime) -> datetime:
    """When the clock shows `wall`, by the offset of the rows around it."""
    later = next((t for t in times if t.replace(tzinfo=None) >= wall), None)
    before = [t for t in times if later is None or t < later][-1:]
    near = min([*before, *filter(None, [later])], key=lambda t: abs(t.replace(tzinfo=None) - wall))
    return wall.replace(tzinfo=near.tzinfo)


def _one_row_each(
    table: DatedTable,
    own: TimeColumns,
    columns: list[int],
    timed: Timed,
    wanted: set[datetime],
    hint: str,
) -> dict[datetime, Row]:
    timed = [pair for pair in timed if pair[0] in wanted]
    read = np.array([numbers(table, column, [row for _, row in timed]) for column in columns]).T
    firsts: dict[datetime, int] = {}
    for at, (t, row) in enumerate(timed):
        first = firsts.setdefault(t, at)
        if np.array_equal(read[first], read[at], equal_nan=True):
            continue
        message = f"{t.isoformat()} is also in row {timed[first][1][0]}, with another value"
        others = [i for i in range(len(table.header)) if i not in columns]
        counters = [
            i for i in others if table.holds(i, NUMBER.fullmatch) and len(table.labels(i)) > 22
        ]
        if counters and own.all == [own.dates] and has_dates_alone(table, own.dates):
            message = "has dates alone; name the column with the number of the interval"
            table.refuse(message, *table.choices("--period ", counters), column=own.dates)
        table.refuse_repeat(message, [timed[first][1], row], [*columns, *own.all])
        table.refuse(message + hint, row=row[0], column=own.dates)
    table.note_rows(
        "that repeat others", [r[0] for at, (t, r) in enumerate(timed) if firsts[t] != at]
    )
    return {t: timed[at][1] for t, at in firsts.items()}


def _check_intervals(
    table: DatedTable,
    own: TimeColumns,
    rows: dict[datetime, Row],
    steps: dict[date, timedelta],
    first: datetime,
    end: datetime,
    hint: str,
) -> datetime:
    """No row is missing or out of step. Returns when the last interval ends."""
    if steps.get(first.date(), timedelta(days=1)) >= timedelta(hours=23):
        table.refuse(f"has one time only for {first.date()}; it needs a row for each interval")
    due, step = first, steps[first.date()]
    for found, following in pairwise([*rows, end, end]):
        if found != due and (found < end or due < end):
            lines = [line for line, _ in rows.values()] or [0]
            stamps(table, own, range(min(lines) - 1, max(lines) + 2))  # a word for a time?
            fault = "has a row out of step at" if found < due else "has no row for"
            table.refuse(
                f"{fault} {min(due, found).isoformat()}; one is needed every"
                f" {step / timedelta(minutes=1):g} minutes until {end.isoformat()}{hint}."
                f" The times are {table.receipt.facts['Times']}"
            )
        if found < end:
            step = steps.get(found.date(), step)
            is_own = following - found != step and following - found in stated_lengths(
                table, own, rows[found][1]
            )
            due = following if is_own else found + step
    return due
