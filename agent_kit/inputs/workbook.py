"""The visible sheets of an Excel workbook as rows of text cells. No formula or macro is run."""

import io
import re
import unicodedata
import warnings
import zipfile
from datetime import datetime, time, timedelta
from typing import Any

from agent_kit.inputs.numbers import StoredNumber
from agent_kit.inputs.text import INVISIBLE, MEGABYTE

MAX_UNPACKED_BYTES = 200 * MEGABYTE
_MAX_MERGED_ROWS = 10_000
_FORMULA = re.compile(rb"<(\w+:)?f[ >/]")
_TO_BE_CALCULATED = re.compile(rb"fullCalcOnLoad=.(1|true)")

Rows = list[tuple[int, list[str]]]


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_sheets(data: bytes) -> dict[str, Rows]:
    """By name, the rows that hold anything. Raises ValueError with a message for the user."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
            parts = archive.infolist()
            book = formulas = None
            is_stale = False
            if sum(part.file_size for part in parts) <= MAX_UNPACKED_BYTES:
                book = openpyxl.load_workbook(io.BytesIO(data), data_only=True, keep_links=False)
                is_stale = bool(_TO_BE_CALCULATED.search(archive.read("xl/workbook.xml")))
                if any(_FORMULA.search(archive.read(p)) for p in parts if "sheets/" in p.filename):
                    formulas = openpyxl.load_workbook(io.BytesIO(data), keep_links=False)
    except Exception:  # openpyxl passes on whatever its parsers raise
        raise ValueError("is a damaged workbook; open it in Excel and save it again") from None
    if book is None:
        raise ValueError(f"unpacks to more than {MAX_UNPACKED_BYTES // MEGABYTE} MB, the limit")
    return {
        sheet.title: _rows(sheet, formulas[sheet.title] if formulas else None, is_stale)
        for sheet in book.worksheets
        if sheet.sheet_state == "visible"
    }


def _rows(sheet: Any, formulas: Any, is_stale: bool) -> Rows:
    """`iter_rows` would fill the whole rectangle up to one stray formatted cell."""
    cells = {place: _text(cell.value) for place, cell in sheet._cells.items()}
    for place, cell in formulas._cells.items() if formulas else ():
        stored = sheet._cells.get(place)
        if cell.data_type == "f" and stored.value is None and stored.data_type == "n":
            raise ValueError(
                f"the formula in cell {cell.coordinate} has no stored result; open the workbook in"
                " Excel and save it"
            )
    if is_stale and formulas:
        cells |= _placeholders(cells, formulas)
    for merged in sheet.merged_cells.ranges:
        first, last = merged.min_row, min(merged.max_row, merged.min_row + _MAX_MERGED_ROWS)
        value = cells.get((first, merged.min_col), "")
        if first > 1:  # in the first row it is a heading over two rows
            cells |= {(row, merged.min_col): value for row in range(first, last + 1)}
    filled = sorted(place for place, text in cells.items() if text)
    left = min((column for _, column in filled), default=1)
    rows: dict[int, list[str]] = {}
    for row, column in filled:
        found = rows.setdefault(row, [])
        found += [""] * (column - left - len(found)) + [cells[row, column]]
    return list(rows.items())


def _placeholders(cells: dict[tuple[int, int], str], formulas: Any) -> dict[tuple[int, int], str]:
    """A program that writes formulas without calculating them stores 0 for each. A column of such
    zeros becomes text, so that it is a fault only where a number is wanted."""
    places = {place: cell for place, cell in formulas._cells.items() if cell.data_type == "f"}
    calculated = {column for row, column in places if cells[row, column] not in ("0", "00:00:00")}
    return {
        place: f"=the formula in cell {cell.coordinate} has no stored result"
        for place, cell in places.items()
        if place[1] not in calculated
    }


def _text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return StoredNumber(f"{value:.15g}")
    if isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    elif isinstance(value, datetime) and value < datetime(1904, 1, 3):  # 24:00 is stored as day 1
        value -= datetime(1904, 1, 1) if value.year == 1904 else datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime):  # a sum of serial numbers may fall just short of the second
        return (value + timedelta(seconds=0.5)).isoformat(" ", "seconds")
    return unicodedata.normalize("NFC", INVISIBLE.sub("", str(value))).strip()
