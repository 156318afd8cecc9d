"""Which columns of a dated table give the time, and the times in them."""

import re
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise

from agent_kit.inputs.problems import Problems, quoted
from flexmarket.importers.dated_table import DatedTable, is_missing, option
from flexmarket.importers.timestamps import (
    Stamp,
    is_clock_time,
    is_date_alone,
    is_range,
    is_timestamp,
    parse_timestamp,
    shown_day_first,
    with_clock,
    zone_of_heading,
)
from flexmarket.importers.words import says
from flexmarket.importers.zones import fixed, zone_in_cell
from protocol.errors import InputError

NUMBER = re.compile(r"(?:h|he|hour|q)? ?(\d{1,3})(?:[abx*]|\.0|\s?[-–]\s?\d\d?)?h?", re.IGNORECASE)
_GLUED_END = re.compile(r"(?<=\d:\d\d)[-–]\d\d?:\d\d$")
_PARTS = {
    "%Y": "year|jahr|yyyy",
    "%m": "month|monat|mo",
    "%d": "day|tag|dy",
    "%H": "hour|stunde|hr",
    "%M": "minute|min",
}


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


def with_known_dates(table: DatedTable) -> DatedTable:
    """Times in a stated format are rewritten as ISO 8601. The order of day and month is settled
    here, as only rows that are left out later may show it."""
    parts, form = table.columns(table.layout.time, "--time "), table.layout.time_format
    form = form or " ".join(list(_PARTS)[: len(parts)]) * (len(parts) > 2)
    fitting = ([i] for i in range(len(table.header)) if table.holds(i, lambda c: in_iso(c, form)))
    for first, *rest in ([parts] if parts else list(fitting)) if form else ():
        for _, cells in table.rows:
            text = " ".join(cells[i] for i in (first, *rest))
            cells[first] = in_iso(text, form) or (text.strip() and f"{text}, unlike {form}")
        for i in rest:
            table.use(i, "a part of the time")
    table = table.stating(time=table.name(parts[0])) if form and parts else table.stating()
    if not table.date_columns:
        _refuse_dates(table)
    shown = shown_day_first(cell for i in table.date_columns for cell in table.cells(i))
    is_open = table.layout.day_first is None or (
        shown is not None and table.request.stated.day_first is None
    )
    return table.stating(day_first=shown) if is_open else table


def in_iso(text: str, form: str) -> str:
    """Empty if the text is not in that form."""
    with suppress(ValueError, re.error):
        if form not in ("", "excel"):
            early, is_24 = re.subn(r"\b24([:.h]00)\b", r"00\1", text)
            return (datetime.strptime(early, form) + timedelta(days=is_24)).isoformat(" ")
        if form and 20_000 < (days := float(text.replace(",", "."))) < 80_000:
            return str(datetime(1899, 12, 30) + timedelta(seconds=round(days * 86400)))
    return ""


def _refuse_dates(table: DatedTable) -> None:
    line, cells = table.rows[0] if table.rows else table.refuse("has no rows below its headings")
    advice = [
        f"{option('--time', table.name(i))} --time-format excel"
        for i, cell in enumerate(cells)
        if in_iso(cell, "excel")
    ]
    parts = [i for words in _PARTS.values() for i in table.headed(re.compile(f"^({words})$"))]
    if len(parts) > 2:
        advice = [option("--time", "+".join(map(table.name, parts)))]
    message = (
        f"has no date in a known form among {', '.join(map(quoted, filter(None, cells[:6])))};"
        " name its column with --time, and its form with --time-format, such as '%d.%m.%Y %H:%M'"
    )
    table.refuse(message, *advice[:1], row=line)


def has_dates_alone(table: DatedTable, column: int) -> bool:
    return all(is_date_alone(cell) for cell in table.cells(column)[:200] if is_timestamp(cell))


def clock_columns(table: DatedTable) -> list[int]:
    others = table.headed("length") + table.headed("publication") + table.headed("zone_column")
    return [
        i for i in range(len(table.header)) if i not in others and table.holds(i, is_clock_time)
    ]


def time_columns(table: DatedTable, values: Sequence[int] = ()) -> TimeColumns:
    """Of several columns of dates, the first of those with most values that is no end. Of tables
    that stand side by side, the `values` go with the times of their own."""
    header, stated = table.header, table.columns(table.layout.time, "--time ")
    if period := table.columns(table.layout.period, "--period "):
        return TimeColumns((stated or table.date_columns)[0], None, *period[:2])
    if len(stated) > 1:
        return TimeColumns(*stated[:2])
    dates = [i for i in table.date_columns if not says("publication", header[i])]
    dates = stated or _beside(table, dates or table.date_columns, values)
    counts = {i: len(set(table.cells(i))) for i in range(len(header))}
    most, ends = max(counts[i] for i in dates), table.headed("end")
    if not all(has_dates_alone(table, i) for i in dates):
        first, *_, last = sorted(
            (i for i in dates * 2 if counts[i] >= 0.9 * most), key=ends.__contains__
        )
        is_twin = last in ends and not says("start", header[first])  # that end in another zone
        return TimeColumns(last if is_twin and not _is_pair(table, first, last) else first)
    chosen = min(dates, key=lambda i: (i in ends, 2 * counts[i] < most))
    if clocks := sorted(clock_columns(table), key=lambda i: (i in ends, i < chosen)):
        return TimeColumns(chosen, clock=clocks[0])
    named = [i for i in table.headed("period") if table.holds(i, NUMBER.fullmatch)]
    named.sort(key=lambda i: (i in ends, i < chosen))
    number = max(named, key=counts.__getitem__, default=None)
    parts = (i for i in named if i != number and counts[i] in (2, 4, 12))
    is_hourly = number is not None and counts[number] <= 25
    return TimeColumns(chosen, number=number, part=next(parts, None) if is_hourly else None)


def _beside(table: DatedTable, dates: list[int], values: Sequence[int]) -> list[int]:
    """A further table begins where a heading like that of the first times follows numbers."""
    stem = {i: set(re.findall(r"[^\W\d_]{3,}", table.header[i].lower())) for i in dates}
    zone = {i: zone_of_heading(table.header[i]) for i in dates}
    first, firsts = dates[0], [0]
    for before, i in pairwise(dates):
        is_like = (
            stem[i] & stem[first] and zone[i] == zone[first] and not says("end", table.header[i])
        )
        firsts += [i] * bool(is_like and any(before < k < i for k in table.number_columns))
    own = sorted({max(i for i in firsts if i <= value) for value in values})
    if len({tuple(table.cells(i or first)) for i in own}) > 1:
        table.refuse(f"{table.shown(*values)} each have their own times; import them apart")
    after = [i for i in firsts if own and i > own[0]]
    return [i for i in dates if min(own, default=0) <= i < min(after, default=len(table.header))]


def _is_pair(table: DatedTable, start: int, end: int) -> bool:
    """Whether the first row's end is another row's start."""
    try:
        starts, ends = ([s.time for s in stamps(table, TimeColumns(i)) if s] for i in (start, end))
        steps = usual_steps(starts[:500]).values()
        return not (steps and ends) or ends[0] - starts[0] in steps
    except (InputError, TypeError):  # the order of day and month is open, or one has no offset
        return True


def value_columns(table: DatedTable) -> list[int]:
    taken = time_columns(table).all + table.columns(table.request.stated.time)
    taken += table.headed("zone_column") + table.columns(table.layout.duration)
    return [i for i in table.number_columns if i not in taken]


def names_intervals(table: DatedTable) -> bool:
    """Whether a row says both ends of its interval, or its number, and not just an instant."""
    own = time_columns(table)
    if own.number is not None or is_range(table.rows[0][1][own.all[0]]):
        return True
    ends = {says("end", table.header[i]) for i in clock_columns(table) or table.date_columns}
    return len(ends) > 1 and not says("end", table.header[own.all[0]])


def stamps(table: DatedTable, own: TimeColumns, needed: Container[int] = ()) -> list[Stamp | None]:
    """A time for each row, or None. A word is a fault only in the lines that are `needed`."""
    texts, problems = table.cells(own.dates), Problems()
    if own.clock is not None:
        clocks = table.cells(own.clock)
        if not table.delimiter and any(re.match(r"(2[5-9]|[3-9]\d|\d{3}):", c) for c in clocks):
            clocks = [re.sub(r"^\d+", lambda h: str(int(h[0]) % 24), c) for c in clocks]  # as shown
        texts = [day and with_clock(day, clock) for day, clock in zip(texts, clocks, strict=True)]
    elif len({end[0] for text in texts if (end := _GLUED_END.search(text))}) > 3:
        texts = [_GLUED_END.sub("", text) for text in texts]  # ranges, not UTC offsets
    found: list[Stamp | None] = [None] * len(texts)
    for at, ((line, _), text) in enumerate(zip(table.rows, texts, strict=True)):
        try:
            if is_timestamp(text) or (line in needed and not is_missing(text)):
                found[at] = parse_timestamp(text, table.layout.day_first)
        except ValueError as error:
            if "--day-first" in str(error):
                table.refuse(str(error), "--day-first", "--month-first", row=line, column=own.dates)
            problems.add(table.request.path, str(error), line, table.name(own.dates))
    problems.raise_any()
    return _in_own_zones(table, _with_closing_midnights(found))


def _in_own_zones(table: DatedTable, found: list[Stamp | None]) -> list[Stamp | None]:
    """Where a column gives each row its own zone or offset."""
    for i in table.headed("zone_column") if not table.request.stated.file_tz else ():
        zones = {label: zone for label in table.labels(i) if (zone := zone_in_cell(label))}
        for at, cell in enumerate(table.cells(i)) if len(set(zones.values())) > 1 else ():
            if (stamp := found[at]) and (zone := zones.get(cell)):
                t = stamp.time.replace(tzinfo=stamp.time.tzinfo or zone).astimezone(zone)
                found[at] = stamp._replace(time=fixed(t))
                table.use(i, "each row's zone")
    return found


def _with_closing_midnights(found: list[Stamp | None]) -> list[Stamp | None]:
    """Some files write 24:00 as 00:00 of the same date, after that date's other rows."""
    begun, last = set(), None
    for at, stamp in enumerate(found):
        if stamp and not stamp.ends_day and stamp.time.time() == time():
            day = stamp.time.date()
            if last and last.date() == day and last.hour >= 22 and day not in begun:
                found[at] = stamp = Stamp(stamp.time + timedelta(days=1), ends_day=True)
            else:
                begun.add(day)
        last = stamp.time if stamp else last
    return found


def usual_steps(times: Iterable[datetime]) -> dict[date, timedelta]:
    """By day, the commonest time from one row to the next."""
    by_day: dict[date, Counter[timedelta]] = defaultdict(Counter)
    for one, other in pairwise(sorted({t if t.tzinfo else t.replace(tzinfo=UTC) for t in times})):
        by_day[one.date()][other - one] += 1
    return {day: steps.most_common(1)[0][0] for day, steps in by_day.items()}
