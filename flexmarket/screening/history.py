"""A hub's past meter readings, as what it drew in each minute of its latest days."""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from pathlib import Path

import numpy as np

from flexmarket.importers.dated_file import read_dated_table
from flexmarket.importers.dated_table import DatedTable, Request, Row, is_missing
from flexmarket.importers.intervals import interval_starts
from flexmarket.importers.layout import Layout, read_layout
from flexmarket.importers.meter import read_meters
from flexmarket.importers.meter_columns import find_roles, with_a_column_per_register
from flexmarket.importers.receipt import Receipt
from flexmarket.importers.span import Span
from flexmarket.importers.time_columns import time_columns
from protocol.errors import InputError, Problem
from protocol.rounds import Array

LEAST_DAYS, MOST_DAYS = 7, 28
MINUTES = 1440
_LEAST_READ = 0.75
"""The share of a day that must have readings. The rest is interpolated."""
_MOST_OF_CONNECTION = 1.5
"""A connection bears some overload. A reading beyond this has a fault or the wrong unit."""
_ROWS_AROUND = 3
_MINUTE, _DAY = timedelta(minutes=1), timedelta(days=1)


@dataclass(frozen=True)
class History:
    days: tuple[date, ...]
    kw: Array
    """(days, MINUTES) by the clock on the wall. Feeding in is negative."""
    interval_minutes: float
    """The meter shows no peak that is shorter."""
    skipped: tuple[str, ...] = ()
    """For each day that could not be used: why."""


def read_history(path: Path, before: datetime | None, connection_kw: float = np.inf) -> History:
    """The latest days, without any reading from `before` on. A layout file of the same name says
    what the flags of `import meter` would. Raises InputError."""
    layout_path = path.with_suffix(".toml")
    layout = read_layout(layout_path) if layout_path.exists() else Layout(format=1)
    if "blank" not in layout.model_fields_set:
        layout = Layout(format=1, blank="interpolate").over(layout)
    try:
        return _history(read_dated_table(Request(path, layout)), before, connection_kw)
    except InputError as error:
        hint = f"options of `import meter` go in the layout file {layout_path.name}, beside it"
        hints = [Problem(path, hint)] * any(" --" in one.message for one in error.problems)
        raise InputError([*error.problems, *hints]) from None


def _history(table: DatedTable, before: datetime | None, connection_kw: float) -> History:
    table, columns = _at_the_connection(table)
    timed, is_zoned = interval_starts(table, time_columns(table, columns), columns)
    if table.receipt.facts.get("Times", "").startswith("ends"):
        table = table.stating(times="end")  # a few days alone may not show it
    is_utc = is_zoned and not any(start.utcoffset() for start, _ in timed)
    if is_utc and before and before.utcoffset() and not table.layout.tz:
        table = table.stating(tz=f"{before:%z}")  # else its first and last day would be cut short
    zone = table.layout.zone
    rows: dict[date, list[Row]] = defaultdict(list)
    for start, row in sorted(timed):
        rows[(start.astimezone(zone) if zone else start).date()].append(row)

    spans: list[tuple[Span, Array]] = []
    faults: list[Problem] = []
    for day in sorted(rows, reverse=True):
        if before and day > before.date():
            continue
        if len(spans) > MOST_DAYS + 1:
            break
        try:
            span, kw = _read_day(table, columns, rows, day)
            _check_possible(table, span, kw, connection_kw)
            spans.insert(0, (span, kw))
        except InputError as error:
            if not before or day < before.date():
                faults.append(error.problems[0])
    if not spans and len(faults) >= LEAST_DAYS:  # the fault is the file's, and not a day's
        raise InputError(faults[:1])
    days = _by_wall_clock(spans, before, is_zoned)
    kept = sorted(days)[-MOST_DAYS:]
    interval = max((60 * float(np.median(span.hours)) for span, _ in spans), default=1)
    kw = np.array([days[day] for day in kept]).reshape(-1, MINUTES)
    return History(tuple(kept), kw, interval, tuple(map(str, faults)))


def _at_the_connection(table: DatedTable) -> tuple[DatedTable, list[int]]:
    """Only the columns that tell the exchange. Load less PV would leave out a battery."""
    spread = with_a_column_per_register(table)
    roles = find_roles(spread, ())
    if not roles.keys() & {"power", "import", "net"}:
        table.refuse("has no column with the power that the hub drew")
    for wanted in ({"net"}, {"import", "export"}):
        if wanted < roles.keys():
            roles = {role: roles[role] for role in wanted}
            names = {role: "+".join(map(spread.name, found)) for role, found in roles.items()}
            spread = spread.stating(columns=names)
    if spread.header != table.header:
        spread = spread.stating(registers="")
    return spread, [column for found in roles.values() for column in found]


def _read_day(
    table: DatedTable, columns: list[int], rows: dict[date, list[Row]], day: date
) -> tuple[Span, Array]:
    """With the kW drawn in each interval. The rows around it show how its times are meant."""
    blank = {*table.layout.missing}
    gaps = [
        line
        for line, cells in rows[day]
        if any(is_missing(cells[i]) or cells[i] in blank for i in columns)
    ]
    if len(gaps) > (1 - _LEAST_READ) * len(rows[day]) and table.layout.blank != "zero":
        table.refuse(f"lacks {len(gaps)} of the {len(rows[day])} values of {day}", row=gaps[0])
    earlier, later = rows.get(day - _DAY, [])[-_ROWS_AROUND:], rows.get(day + _DAY, [])
    near = sorted([*earlier, *rows[day], *later[:_ROWS_AROUND]])
    request = replace(table.request, day=day, receipt=Receipt())
    span, roles = read_meters(replace(table, request=request, rows=near))
    kw = dict(zip(roles, span.values, strict=True))
    return span, kw["power"] - kw.get("pv", 0)


def _check_possible(table: DatedTable, span: Span, kw: Array, connection_kw: float) -> None:
    """One such reading would let any nomination pass. A file of them would refuse an honest hub,
    and plan it at its whole connection."""
    at = int(abs(kw).argmax())
    if abs(kw[at]) > _MOST_OF_CONNECTION * connection_kw:
        table.refuse(
            f"reads {kw[at]:,.0f} kW at {span.edges[at]:%Y-%m-%d %H:%M}, which a connection of"
            f" {connection_kw:,g} kW cannot carry; check the value, its unit and whose meter it is"
        )


def _by_wall_clock(
    spans: list[tuple[Span, Array]], before: datetime | None, is_zoned: bool
) -> dict[date, Array]:
    """The file's own changes of clock are kept. A file in another zone than the market's, such as
    UTC, is moved by the difference at its end."""
    shift = timedelta(0)
    if spans and is_zoned and before and before.tzinfo:
        last = max((t for span, _ in spans for t in span.edges if t <= before), default=before)
        shift = (before.utcoffset() or shift) - (last.utcoffset() or shift)
    days: dict[date, Array] = defaultdict(lambda: np.full(MINUTES, np.nan))
    for span, kw in spans:
        for start, hours, value in zip(span.edges, span.hours, kw, strict=False):
            wall = start.replace(tzinfo=None) + shift
            end = wall + timedelta(hours=hours)
            if before and end > before.replace(tzinfo=None):
                break
            for day in {wall.date(), (end - _MINUTE / 60).date()}:
                midnight = datetime.combine(day, time())
                first, stop = ((t - midnight) / _MINUTE for t in (wall, end))
                days[day][max(int(first), 0) : int(np.ceil(stop))] = value
    return {day: _filled(kw) for day, kw in days.items() if np.isfinite(kw).mean() >= _LEAST_READ}


def _filled(kw: Array) -> Array:
    known = np.flatnonzero(np.isfinite(kw))
    return np.asarray(np.interp(np.arange(MINUTES), known, kw[known]))
