"""A delimited text file as a header and rows of text cells, wherever its header stands."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from agent_kit.inputs.numbers import NumberStyle
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.text import MEGABYTE, read_text

MAX_TABLE_BYTES = 100 * MEGABYTE
MAX_ROWS = 1_000_000
MAX_COLUMNS = 20_000
HEADER_WITHIN_ROWS = 50
_HEAD_CHARACTERS = 1_000_000
_DELIMITERS = ",;\t|"


class TopRow(NamedTuple):
    delimiter: str
    line: int
    cells: list[str]


@dataclass(frozen=True)
class CsvFile:
    path: Path
    delimiter: str
    header: list[str]
    header_row: int
    rows: list[tuple[int, list[str]]]
    """Each row's line in the file and its stripped cells, as many as the header has."""
    whole: bool
    """False if a row was reported and left out."""

    def numbers(self, columns: Iterable[int]) -> NumberStyle:
        """The reader for the numbers in these columns."""
        chosen = list(columns)
        return NumberStyle((cells[i] for _, cells in self.rows for i in chosen), self.delimiter)


def read_csv_file(
    path: Path,
    problems: Problems,
    find_header: Callable[[Iterator[TopRow]], TopRow | None],
    expected: str,
) -> CsvFile | None:
    """Read a table. `find_header` is shown the top lines, split at each possible delimiter.

    `expected` describes the header, for the message when there is none.
    """
    text = read_text(path, problems, MAX_TABLE_BYTES)
    if text is None:
        return None
    if text.count("\n") > MAX_ROWS + HEADER_WITHIN_ROWS:
        problems.add(path, f"has more than {MAX_ROWS:,} rows, which is the limit")
        return None
    found = find_header(_top_rows(text))
    if found is None:
        fault = "no header row was found" if text.strip() else "the file is empty"
        problems.add(path, f"{fault}; expected {expected}")
        return None
    delimiter, header_row, header = found
    if len(header) > MAX_COLUMNS:
        problems.add(path, f"has more than {MAX_COLUMNS:,} columns, which is the limit")
        return None
    above = text.split("\n", header_row - 1)
    lines = _split(above.pop(), delimiter, header_row)
    width = len(header)
    unnamed = [i for i, name in enumerate(header) if not name]
    rows, whole, line = [], True, header_row
    try:
        next(lines)
        for line, cells in lines:
            if not any(cells) or _is_comment(cells) or cells == header:
                continue
            if any("\n" in cell and cell.count(delimiter) >= width > 1 for cell in cells):
                problems.add(path, 'a quotation mark (") is not closed in this row', line)
                return None
            cells += [""] * (width - len(cells))
            if any(cells[width:]) or any(cells[i] for i in unnamed if i):
                hint = "; a decimal comma needs semicolons between cells" * (delimiter == ",")
                problems.add(path, f"has a value in a column without a heading{hint}", line)
                whole = False
            else:
                rows.append((line, cells[:width]))
    except csv.Error:
        problems.add(path, 'a cell after this row is too long; is a quotation mark (") open?', line)
        return None
    if unnamed[:1] == [0] and not _is_row_count([cells[0] for _, cells in rows]):
        problems.add(path, "the first column has values but no heading", header_row)
        return None
    return CsvFile(path, delimiter, header, header_row, rows, whole)


def _is_comment(cells: list[str]) -> bool:
    """A row of data that begins with #REF! or #1 is none."""
    return cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))


def _is_row_count(cells: list[str]) -> bool:
    """Whether a column without a heading is empty, or the row numbers that pandas and R add."""
    return not any(cells) or any(
        cells == [str(i + first) for i in range(len(cells))] for first in (0, 1)
    )


def _split(text: str, delimiter: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    for cells in reader:
        yield line, [cell.strip() for cell in cells]
        line = first_line + reader.line_num


def _top_rows(text: str) -> Iterator[TopRow]:
    """Each line is split by itself, so that a stray quotation mark in a title does no harm."""
    lines = re.finditer(r"^.*$", text[:_HEAD_CHARACTERS], re.MULTILINE)
    for number, line in enumerate(islice(lines, HEADER_WITHIN_ROWS), 1):
        for delimiter in _DELIMITERS:
            if delimiter == "," or delimiter in line[0]:
                with suppress(csv.Error):
                    for _, cells in _split(line[0], delimiter, number):
                        yield TopRow(delimiter, number, cells)
