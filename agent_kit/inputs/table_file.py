"""A CSV file or a sheet of a workbook as a header and rows of text, wherever its header stands."""

import csv
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from agent_kit.inputs.csv_file import split, split_top
from agent_kit.inputs.fields import key_of
from agent_kit.inputs.formats import not_read, text_format
from agent_kit.inputs.numbers import NumberStyle
from agent_kit.inputs.problems import Problems, quoted, stored_table, suggestion
from agent_kit.inputs.text import MEGABYTE, decode, read_bytes, similar_file
from agent_kit.inputs.workbook import Rows, is_workbook, read_sheets

MAX_TABLE_BYTES = 100 * MEGABYTE
MAX_ROWS = 1_000_000
MAX_COLUMNS = 20_000
HEADER_WITHIN_ROWS = 50
TABLE_FORMATS = "CSV or an Excel workbook (.xlsx)"


class TopRow(NamedTuple):
    delimiter: str
    """Empty in a workbook."""
    line: int
    cells: list[str]


FindHeader = Callable[[Iterator[TopRow]], TopRow | None]


@dataclass(frozen=True)
class TableFile:
    path: Path
    delimiter: str
    header: list[str]
    header_row: int
    rows: Rows
    """Each row's line in the file and its stripped cells, as many as the header has."""
    whole: bool = True
    """False if a row was reported and left out."""
    title: str = ""
    """All that stands above the header."""

    def numbers(self, columns: Iterable[int]) -> NumberStyle:
        """The reader for the numbers in these columns."""
        chosen = list(columns)
        return NumberStyle((cells[i] for _, cells in self.rows for i in chosen), self.delimiter)


def has_table(path: Path) -> bool:
    """Also if it is there under a mistaken name, which reading it then reports."""
    return path.exists() or similar_file(path) is not None


def read_table_file(
    path: Path,
    problems: Problems,
    find_header: FindHeader,
    expected: str,
    sheet: str | None = None,
    formats: str = TABLE_FORMATS,
    choose_sheet: str = "keep one, or name it like the file",
    data: bytes | None = None,
) -> TableFile | None:
    """Read a table. `find_header` is shown the top lines, split at each possible delimiter.
    `data` stands in for the file's content.

    The rest is for messages: `expected` describes the header, `formats` names those that the caller
    reads, and `choose_sheet` says what to do about several sheets with a table.
    """
    path = stored_table(path)
    lines: Iterable[tuple[int, list[str]]]
    try:
        data = read_bytes(path, MAX_TABLE_BYTES) if data is None else data
        if is_workbook(data):
            rows = _sheet(read_sheets(data), path, sheet, find_header, choose_sheet)
            found, is_empty = find_header(_top_rows(rows)), not rows
            first = found.line if found else 0
            title = "\n".join(" ".join(cells) for line, cells in rows if line < first)
            lines = (row for row in rows if row[0] >= first)
        else:
            text = _text(data, formats)
            found = find_header(TopRow(*row) for row in split_top(text, HEADER_WITHIN_ROWS))
            *above, body = text.split("\n", found.line - 1 if found else 0)
            title, is_empty = "\n".join(above), not text.strip()
            lines = split(body, found.delimiter, found.line) if found else ()
        if found is None:
            fault = "the file is empty" if is_empty else "no header row was found"
            raise ValueError(f"{fault}; expected {expected}")
        if len(found.cells) > MAX_COLUMNS:
            raise ValueError(f"has more than {MAX_COLUMNS:,} columns, which is the limit")
    except ValueError as error:
        problems.add(path, str(error))
        return None
    return _table(path, found, iter(lines), title, problems)


def _text(data: bytes, formats: str) -> str:
    text = decode(data, formats)
    if kind := text_format(text):
        raise ValueError(not_read(kind, formats))
    if text.count("\n") > MAX_ROWS + HEADER_WITHIN_ROWS:
        raise ValueError(f"has more than {MAX_ROWS:,} rows, which is the limit")
    return text


def _top_rows(rows: Rows) -> Iterator[TopRow]:
    return (TopRow("", line, cells) for line, cells in rows[:HEADER_WITHIN_ROWS])


def _sheet(
    sheets: dict[str, Rows], path: Path, wanted: str | None, find_header: FindHeader, advice: str
) -> Rows:
    """The one that is `wanted`, or else the only one with such a table or with the file's name."""
    if wanted is not None:
        for name, rows in sheets.items():
            if name.casefold().strip() == wanted.casefold().strip():
                return rows
        raise ValueError(f"has no sheet {quoted(wanted)}{suggestion(wanted, sheets)}")
    fitting = [name for name, rows in sheets.items() if find_header(_top_rows(rows))]
    fitting = [name for name in fitting if key_of(name) == key_of(path.stem)] or fitting
    if len(fitting) > 1:
        raise ValueError(
            f"the sheets {', '.join(map(quoted, fitting))} each have a table; {advice}"
        )
    return sheets[fitting[0]] if fitting else max(sheets.values(), key=len, default=[])


def _table(
    path: Path, top: TopRow, lines: Iterator[tuple[int, list[str]]], title: str, problems: Problems
) -> TableFile | None:
    delimiter, header_row, header = top
    width = len(header)
    unnamed = [i for i, name in enumerate(header) if not name]
    rows, whole, line = [], True, header_row
    try:
        next(lines)
        for line, cells in lines:
            if not any(cells) or _is_comment(cells) or cells == header:
                continue
            broken = [cell for cell in cells if "\n" in cell]
            if delimiter and any(cell.count(delimiter) >= width > 1 for cell in broken):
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
    return TableFile(path, delimiter, header, header_row, rows, whole, title)


def _is_comment(cells: list[str]) -> bool:
    """A row of data that begins with #REF! or #1 is none."""
    return cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))


def _is_row_count(cells: list[str]) -> bool:
    """Whether a column without a heading is empty, or the row numbers that pandas and R add."""
    return not any(cells) or any(
        cells == [str(i + first) for i in range(len(cells))] for first in (0, 1)
    )
