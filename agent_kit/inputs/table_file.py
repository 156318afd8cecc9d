"""A CSV file or a sheet of a workbook as a header and rows of text, wherever its header stands."""

import csv
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import compress
from pathlib import Path
from typing import NamedTuple, TypeVar

from agent_kit.inputs.csv_file import LongRowError, line_start, split, split_top
from agent_kit.inputs.fields import key_of
from agent_kit.inputs.formats import not_read, text_format
from agent_kit.inputs.numbers import NumberStyle
from agent_kit.inputs.problems import Problems, quoted, stored_table, suggestion
from agent_kit.inputs.text import MEGABYTE, NO_MEMORY, decode, read_bytes, similar_file
from agent_kit.inputs.workbook import Rows, is_workbook, read_sheets

MAX_TABLE_BYTES = 100 * MEGABYTE
MAX_ROWS = 1_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = MAX_TABLE_BYTES // 2
"""Rows times columns. The largest file has no room for more values, but short rows take none."""
MAX_PROBLEMS = 10_000
HEADER_WITHIN_ROWS = 50
TABLE_FORMATS = "CSV or an Excel workbook (.xlsx)"

T = TypeVar("T")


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

    def numbers(self, columns: Iterable[int], decimal: str | None = None) -> NumberStyle:
        """The reader for the numbers in these columns."""
        chosen = list(columns)
        shown = (cells[i] for _, cells in self.rows for i in chosen)
        return NumberStyle(shown, self.delimiter, decimal)


def has_table(path: Path) -> bool:
    """Also if it is there under a mistaken name, which reading it then reports."""
    return path.exists() or similar_file(path) is not None


def until_flooded(rows: Iterable[T], path: Path, problems: Problems) -> Iterator[T]:
    """The rows, until so many problems were found in them that counting more would only delay."""
    most = problems.count + MAX_PROBLEMS
    for row in rows:
        if problems.count >= most:
            problems.add(path, f"was checked only as far as its first {MAX_PROBLEMS:,} problems")
            return
        yield row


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
            del data
            found = find_header(_top_lines(text))
            start = line_start(text, found.line) if found else 0
            title, is_empty = text[:start].removesuffix("\n"), not text or text.isspace()
            lines = split(text, found.delimiter, found.line, start) if found else ()
        if found is None:
            fault = "the file is empty" if is_empty else "no header row was found"
            raise ValueError(f"{fault}; expected {expected}")
        if len(found.cells) > MAX_COLUMNS:
            raise ValueError(f"has more than {MAX_COLUMNS:,} columns, which is the limit")
        return _table(path, found, iter(lines), title, problems)
    except ValueError as error:
        problems.add(path, str(error))
        return None
    except MemoryError:
        pass  # only after this block are the rows freed
    problems.add(path, NO_MEMORY)
    return None


def _text(data: bytes, formats: str) -> str:
    text = decode(data, formats)
    if kind := text_format(text):
        raise ValueError(not_read(kind, formats))
    if text.count("\n") > MAX_ROWS + HEADER_WITHIN_ROWS:
        raise ValueError(f"has more than {MAX_ROWS:,} rows, which is the limit")
    return text


def _top_lines(text: str) -> Iterator[TopRow]:
    """One column beyond the limit is enough to refuse a header."""
    for delimiter, line, cells in split_top(text, HEADER_WITHIN_ROWS):
        yield TopRow(delimiter, line, cells[: MAX_COLUMNS + 1])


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
    unnamed = [i > 0 and not name for i, name in enumerate(header)]
    named = max((i + 1 for i, name in enumerate(header) if name), default=0)
    headings = header[:named]
    rows, whole, line, size = [], True, header_row, 0
    try:
        next(lines)
        for line, cells in until_flooded(lines, path, problems):
            if not any(cells) or _is_comment(cells):
                continue
            if cells[:named] == headings and not any(cells[named:]):
                continue
            if (size := size + max(width, len(cells))) > MAX_CELLS:
                counted = f"with the {max(width, len(cells)):,} columns of this row"
                fault = f"{counted}, the table has more than {MAX_CELLS:,} cells, the limit"
                problems.add(path, f"{fault}; delete the columns that are not needed", line)
                return None
            broken = [cell for cell in cells if "\n" in cell] if "\n" in "".join(cells) else ()
            if delimiter and any(cell.count(delimiter) >= width > 1 for cell in broken):
                problems.add(path, 'a quotation mark (") is not closed in this row', line)
                return None
            if any(cells[width:]) or any(compress(cells, unnamed)):
                hint = "; a decimal comma needs semicolons between cells" * (delimiter == ",")
                problems.add(path, f"has a value in a column without a heading{hint}", line)
                whole = False
            else:
                rows.append((line, cells[:width]))
    except LongRowError as error:
        problems.add(path, str(error), error.line)
        return None
    except csv.Error:
        problems.add(path, 'a cell after this row is too long; is a quotation mark (") open?', line)
        return None
    if header[:1] == [""] and not _is_row_count([cells[0] for _, cells in rows]):
        problems.add(path, "the first column has values but no heading", header_row)
        return None
    for _, cells in rows:  # only now, so that a table of too many cells never takes their room
        cells += [""] * (width - len(cells))
    return TableFile(path, delimiter, header, header_row, rows, whole, title)


def _is_comment(cells: list[str]) -> bool:
    """A row of data that begins with #REF! or #1 is none."""
    return cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))


def _is_row_count(cells: list[str]) -> bool:
    """Whether a column without a heading is empty, or the row numbers that pandas and R add."""
    return not any(cells) or any(
        cells == [str(i + first) for i in range(len(cells))] for first in (0, 1)
    )
