"""A table from outside whose rows carry dates: its columns, their times and their numbers."""

import re
import shlex
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, time, timedelta, tzinfo
from itertools import islice
from typing import Literal, NoReturn

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import Problems, quoted, suggestion
from agent_kit.inputs.table_file import TableFile
from agent_kit.inputs.units import is_unit
from flexmarket.importers.timestamps import (
    Stamp,
    is_clock_time,
    is_date_alone,
    is_timestamp,
    parse_timestamp,
    shown_day_first,
    with_clock,
    words_of,
    zone_of_heading,
)
from protocol.errors import InputError, Problem

_MISSING = {"", "-", "–", "na", "n/a", "#n/a", "n/e", "nan", "null", "none"}
NUMBER_LIKE = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?")
_UNIT = re.compile(r" ?(\[.*|\([^()]*\)$)")
_END = re.compile(r"\b(ende?|ending|ends|to|bis|until|tot|fin|he)\b|end(time|date|zeit)|end(ing)?$")
_GLUED_END = re.compile(r"(?<=\d:\d\d)[-–]\d\d?:\d\d$")
_ZONE_IN_TITLE = re.compile(
    r"(?:time ?zone|zeitzone|times? (?:are )?in)\W+(.*)|\(([\w/+:-]+)\)", re.IGNORECASE
)


Row = tuple[int, list[str]]


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


def names_an_end(heading: str) -> bool:
    words = words_of(heading)
    return bool(_END.search(words)) and not re.search(r"\b(start|from|von|begin\w*)\b", words)


@dataclass(frozen=True)
class Request:
    """What the user has said of how to read a file."""

    day: date | None = None
    zone: tzinfo | None = None
    day_first: bool | None = None
    times: Literal["start", "end"] | None = None
    """What a row's time marks of its interval."""
    where: Mapping[str, str] = field(default_factory=dict)
    sheet: str | None = None


@dataclass(frozen=True)
class DatedTable:
    file: TableFile
    day_first: bool | None

    @property
    def header(self) -> list[str]:
        return self.file.header

    @property
    def rows(self) -> list[Row]:
        return self.file.rows

    def refuse(self, message: str, row: int | None = None, column: int | None = None) -> NoReturn:
        heading = None if column is None else self.header[column]
        raise InputError([Problem(self.file.path, message, row, heading)])

    def with_rows(self, rows: list[Row]) -> "DatedTable":
        return replace(self, file=replace(self.file, rows=rows))

    def listed(self, columns: Sequence[int]) -> str:
        short = [_UNIT.sub("", self.header[i]) for i in columns]
        distinct = all(short) and len(set(short)) == len(short)
        return ", ".join(map(quoted, short if distinct else (self.header[i] for i in columns)))

    def where(self, wanted: Mapping[str, str]) -> "DatedTable":
        """The order of day and month is settled first, as only rows left out may show it."""
        rows = self.rows
        for heading, value in wanted.items():
            column = self.column(heading)
            present = sorted({cells[column] for _, cells in rows})
            rows = [row for row in rows if row[1][column].casefold() == value.casefold()]
            if not rows:
                message = f"no row has {quoted(value)}{suggestion(value, present)}"
                self.refuse(message, column=column)
        return replace(self.with_rows(rows), day_first=self._day_first()) if wanted else self

    def told_apart_by(self, rows: Sequence[Row], ignored: Sequence[int]) -> str:
        """The end of a message about `rows`, which have the same time; empty if no column helps."""
        numeric, found = self.number_columns(), []
        for i in sorted(range(len(self.header)), key=lambda i: i in numeric):
            values = sorted({cells[i] for _, cells in self.rows})
            is_label = self.header[i] and 2 * len(values) <= len(self.rows) and i not in ignored
            if is_label and len({cells[i] for _, cells in rows}) > 1:
                found.append((i, values))
        if not found:
            return ""
        i, values = found[0]
        shown = ", ".join(map(quoted, values[:30])) + f" and {len(values) - 30} more" * (
            len(values) > 30
        )
        option = shlex.quote(f"{self.header[i]}=VALUE")
        differ = f"; the rows differ in {quoted(self.header[i])}"
        return f"{differ}: choose with --where {option}, from {shown}"

    def zone_of(self, *columns: int) -> tzinfo | None:
        """The zone that the headings of these columns name, a column of zones, or the title."""
        texts = [self.header[i] for i in columns]
        for i, heading in enumerate(self.header):
            if re.search(r"\b(time ?zone|zeitzone|tz)\b", words_of(heading)):
                texts.append(" ".join(sorted({cells[i] for _, cells in self.rows})))
        texts += ["".join(found) for found in _ZONE_IN_TITLE.findall(self.file.title)]
        return next(filter(None, map(zone_of_heading, texts)), None)

    def unit_texts(self, column: int) -> list[str]:
        """Where a column's unit may stand: its heading, a column of units, and last the title."""
        texts = [self.header[column]]
        for i, heading in enumerate(self.header):
            if re.search(
                r"\b(units?|einheit|eenheid|ma(ss|ß)einheit|uom|unité)\b", words_of(heading)
            ):
                units = {cells[i] for _, cells in self.rows if cells[i]}
                if len({unit.casefold() for unit in units}) > 1 and all(map(is_unit, units)):
                    option = shlex.quote(f"{heading}={min(units)}")
                    self.refuse(f"holds several units; choose one with --where {option}", column=i)
                texts += sorted(units)[:1]
        return [*texts, self.file.title]

    def column(self, name: str) -> int:
        """The column that a user means: by its heading, with or without unit, or a part of it."""
        key, keys = key_of(name), [key_of(heading) for heading in self.header]
        bare = [_UNIT.sub("", heading) for heading in self.header]
        for found in (
            [i for i, heading in enumerate(self.header) if heading == name],
            [i for i, other in enumerate(keys) if key == other],
            [i for i, heading in enumerate(bare) if key == key_of(heading)],
            [i for i, other in enumerate(keys) if f"_{key}_" in f"_{other}_"],
        ):
            if found:
                break
        if not found:
            self.refuse(f"has no column {quoted(name)}{suggestion(name, filter(None, bare))}")
        if len(found) > 1:
            self.refuse(f"{quoted(name)} fits several columns: {self.listed(found)}")
        return found[0]

    def named(self, pairs: Mapping[str, str], roles: Sequence[str]) -> dict[str, int]:
        """The columns that the user gave a role with --column ROLE=HEADING."""
        by_key = {key_of(role): role for role in roles}
        for role in pairs:
            if key_of(role) not in by_key:
                self.refuse(f"--column has no role {quoted(role)}{suggestion(role, roles)}")
        return {by_key[key_of(role)]: self.column(name) for role, name in pairs.items()}

    def time_columns(self) -> list[int]:
        return [i for i in range(len(self.header)) if self.holds(i, is_timestamp)]

    def has_dates_alone(self, column: int) -> bool:
        return all(is_date_alone(c[column]) for _, c in self.rows[:200] if is_timestamp(c[column]))

    def clock_column(self, column: int) -> int | None:
        """The next column, if it has the times of day that this one lacks."""
        after = column + 1
        is_split = after < len(self.header) and self.holds(after, is_clock_time)
        return after if is_split and self.has_dates_alone(column) else None

    def number_columns(self) -> list[int]:
        return [
            i
            for i, heading in enumerate(self.header)
            if heading and self.holds(i, NUMBER_LIKE.fullmatch)
            if not self.holds(i, is_timestamp)
        ]

    def times(self, column: int, clock: int | None, problems: Problems) -> list[Stamp | None]:
        """A time for each row; None where it is missing or was reported. `clock` is the column
        with the times of day, if they have their own."""
        texts = [cells[column] for _, cells in self.rows]
        if clock is not None:
            texts = [c[column] and with_clock(c[column], c[clock]) for _, c in self.rows]
        elif len({end[0] for text in texts if (end := _GLUED_END.search(text))}) > 3:
            texts = [_GLUED_END.sub("", text) for text in texts]  # ranges, not UTC offsets
        day_first = self._day_first()
        stamps: list[Stamp | None] = []
        for (row, _), text in zip(self.rows, texts, strict=True):
            try:
                stamps.append(None if is_missing(text) else parse_timestamp(text, day_first))
            except ValueError as error:
                if "--day-first" in str(error):
                    self.refuse(str(error), row, column)
                problems.add(self.file.path, str(error), row, self.header[column])
                stamps.append(None)
        return _with_closing_midnights(stamps)

    def values(self, column: int, rows: Sequence[Row], problems: Problems) -> list[float | None]:
        """A number for each of `rows`; None where it is missing or was reported."""
        numbers = self.file.numbers(self.number_columns())
        values: list[float | None] = []
        for row, cells in rows:
            try:
                values.append(None if is_missing(cells[column]) else numbers.parse(cells[column]))
            except ValueError as error:
                problems.add(self.file.path, str(error), row, self.header[column])
                values.append(None)
        return values

    def _day_first(self) -> bool | None:
        if self.day_first is not None:
            return self.day_first
        dates = self.time_columns()
        return shown_day_first(cells[i] for _, cells in self.rows for i in dates)

    def holds(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether half of the column's first values pass, so that one bad cell cannot hide it."""
        present = (cells[column] for _, cells in self.rows if not is_missing(cells[column]))
        sample = list(islice(present, 20))
        return 0 < len(sample) <= 2 * sum(bool(test(cell)) for cell in sample)


def _with_closing_midnights(stamps: list[Stamp | None]) -> list[Stamp | None]:
    """Some files write 24:00 as 00:00 of the same date, after that date's other rows."""
    found, begun, last = [], set(), None
    for stamp in stamps:
        if stamp and not stamp.ends_day and stamp.time.time() == time():
            day = stamp.time.date()
            if last and last.date() == day and last.hour >= 22 and day not in begun:
                stamp = Stamp(stamp.time + timedelta(days=1), ends_day=True)
            else:
                begun.add(day)
        last = stamp.time if stamp else last
        found.append(stamp)
    return found
