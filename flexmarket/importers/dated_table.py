"""A table from outside whose rows carry dates: its columns, their times and their numbers."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import NoReturn

from agent_kit.inputs.csv_file import CsvFile, TopRow, read_csv_file
from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import Problems, quoted, suggestion
from flexmarket.importers.timestamps import (
    Stamp,
    is_clock_time,
    is_timestamp,
    parse_timestamp,
    shown_day_first,
)
from protocol.errors import InputError, Problem

_MISSING = {"", "-", "–", "na", "n/a", "#n/a", "n/e", "nan", "null", "none"}
_NUMBER_LIKE = re.compile(r"[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?")
_UNIT = re.compile(r" ?(\[.*|\([^()]*\)$)")
_END = re.compile(r"(^|_)(end|ende|to|bis|until|ending)(_|$)")

Row = tuple[int, list[str]]


def is_missing(cell: str) -> bool:
    return cell.casefold() in _MISSING


@dataclass(frozen=True)
class DatedTable:
    csv_file: CsvFile
    day_first: bool | None

    @property
    def header(self) -> list[str]:
        return self.csv_file.header

    @property
    def rows(self) -> list[Row]:
        return self.csv_file.rows

    def refuse(self, message: str, row: int | None = None, column: int | None = None) -> NoReturn:
        field = None if column is None else self.header[column]
        raise InputError([Problem(self.csv_file.path, message, row, field)])

    def with_rows(self, rows: list[Row]) -> "DatedTable":
        return replace(self, csv_file=replace(self.csv_file, rows=rows))

    def listed(self, columns: Sequence[int]) -> str:
        short = [_UNIT.sub("", self.header[i]) for i in columns]
        distinct = all(short) and len(set(short)) == len(short)
        names = [*map(quoted, short if distinct else (self.header[i] for i in columns))]
        return ", ".join(names[:30]) + ", ..." * (len(names) > 30)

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
        return [i for i in range(len(self.header)) if self._holds(i, is_timestamp)]

    def start_column(self) -> int:
        """The column with the time at which each row's interval starts."""
        columns = self.time_columns()
        starts = [i for i in columns if not _END.search(key_of(self.header[i]))]
        if not starts:
            self.refuse(f"needs the start of each interval, but has only {self.listed(columns)}")
        return starts[0]

    def number_columns(self) -> list[int]:
        return [
            i
            for i, heading in enumerate(self.header)
            if heading and self._holds(i, _NUMBER_LIKE.fullmatch)
            if not self._holds(i, is_timestamp)
        ]

    def times(self, column: int, problems: Problems) -> list[Stamp | None]:
        """A time for each row; None where it is missing or was reported.

        A column of dates takes its times of day from the column after it, if that holds them.
        """
        texts = [cells[column] for _, cells in self.rows]
        if column + 1 < len(self.header) and not self._holds(column, lambda cell: ":" in cell):
            after = [cells[column + 1] for _, cells in self.rows]
            if self._holds(column + 1, is_clock_time):
                texts = [day and f"{day} {clock}" for day, clock in zip(texts, after, strict=True)]
        day_first = self.day_first
        if day_first is None:
            dates = self.time_columns()
            day_first = shown_day_first(cells[i] for _, cells in self.rows for i in dates)
        stamps: list[Stamp | None] = []
        for (row, _), text in zip(self.rows, texts, strict=True):
            try:
                stamps.append(None if is_missing(text) else parse_timestamp(text, day_first))
            except ValueError as error:
                if "--day-first" in str(error):
                    self.refuse(str(error), row, column)
                problems.add(self.csv_file.path, str(error), row, self.header[column])
                stamps.append(None)
        return stamps

    def values(self, column: int, rows: Sequence[Row], problems: Problems) -> list[float | None]:
        """A number for each of `rows`; None where it is missing or was reported."""
        numbers = self.csv_file.numbers(self.number_columns())
        values: list[float | None] = []
        for row, cells in rows:
            try:
                values.append(None if is_missing(cells[column]) else numbers.parse(cells[column]))
            except ValueError as error:
                problems.add(self.csv_file.path, str(error), row, self.header[column])
                values.append(None)
        return values

    def _holds(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether half of the column's first values pass, so that one bad cell cannot hide it."""
        present = (cells[column] for _, cells in self.rows if not is_missing(cells[column]))
        sample = list(islice(present, 20))
        return 0 < len(sample) <= 2 * sum(bool(test(cell)) for cell in sample)


def read_dated_table(path: Path, day_first: bool | None = None) -> DatedTable:
    problems = Problems()
    expected = "headings such as time,price, and below them rows with a date and a number"
    csv_file = read_csv_file(path, problems, _find_header, expected)
    problems.raise_any()
    assert csv_file
    header, rows = csv_file.header, csv_file.rows
    if rows and not any(is_timestamp(cell) or cell[:1].isdigit() for cell in rows[0][1]):
        units, rows = rows[0][1], rows[1:]
        header = [f"{a} ({b})" if b else a for a, b in zip(header, units, strict=True)]
    table = DatedTable(replace(csv_file, header=header, rows=rows), day_first)
    if not table.time_columns():
        table.refuse(f"has no column of dates; expected {expected}")
    return table


def _find_header(rows: Iterator[TopRow]) -> TopRow | None:
    """The fullest row above the first one that holds a date and a number; the lower on a tie."""
    above: list[TopRow] = []
    for row in rows:
        others = [cell for cell in row.cells if not is_timestamp(cell)]
        if len(others) < len(row.cells) and any(map(_NUMBER_LIKE.fullmatch, others)):
            headings = [
                top
                for top in reversed(above)
                if top.delimiter == row.delimiter and not any(map(is_timestamp, top.cells))
            ]
            width = len(row.cells)
            best = max(headings, key=lambda top: sum(map(bool, top.cells[:width])), default=None)
            if best and sum(map(bool, best.cells)) > 1:
                return _above_units(best, headings)
            return None
        above.append(row)
    return None


def _above_units(best: TopRow, headings: list[TopRow]) -> TopRow:
    """`best`, unless it is a row of units such as [h],[€/MWh] below the real headings."""
    if all(cell[:1] in "[(" for cell in best.cells):
        return next((top for top in headings if top.line == best.line - 1), best)
    return best
