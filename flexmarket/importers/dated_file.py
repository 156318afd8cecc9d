"""Finding the dated table in a file: under a preamble, above a footer, or with a row per day."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.table_file import MAX_TABLE_BYTES, TableFile, TopRow, read_table_file
from agent_kit.inputs.tables import TOTALS
from agent_kit.inputs.text import read_text
from agent_kit.inputs.units import is_unit
from flexmarket.importers.dated_table import NUMBER_LIKE, DatedTable, Request
from flexmarket.importers.entsoe_xml import is_entsoe_xml, read_entsoe_xml
from flexmarket.importers.timestamps import is_clock_time, is_timestamp

_FORMATS = "CSV, an Excel workbook (.xlsx) or ENTSO-E's XML"
_EXPECTED = (
    "headings such as time,price, and below them rows with a number and a date such as"
    " 2025-05-10 13:45, not a spreadsheet's serial number"
)
_HOUR = re.compile(r"(?:h|he|hr|hour|stunde) ?_?(\d\d?[ab]?)|(\d\d?)", re.IGNORECASE)
_LEAST_HOURS = 23


def read_dated_table(path: Path, request: Request) -> DatedTable:
    text, problems = read_text(path, Problems(), MAX_TABLE_BYTES), Problems()
    if text and is_entsoe_xml(text):
        return DatedTable(read_entsoe_xml(path, text), None).where(request.where)
    file = read_table_file(
        path, problems, _find_header, _EXPECTED, request.sheet, _FORMATS, "choose one with --sheet"
    )
    problems.raise_any()
    assert file
    header, rows = file.header, file.rows
    while rows and _is_text(rows[0][1]):
        units, rows = [re.sub(r"^[\[(](.*)[\])]$", r"\1", cell) for cell in rows[0][1]], rows[1:]
        header = [f"{a} ({b})" if b else a for a, b in zip(header, units, strict=True)]
    if rows and (_is_text(rows[-1][1]) or TOTALS & set(map(key_of, rows[-1][1][:2]))):
        rows = rows[:-1]
    table = DatedTable(_by_interval(replace(file, header=header, rows=rows)), request.day_first)
    if not table.time_columns():
        table.refuse(f"has no column of dates; expected {_EXPECTED}")
    return table.where(request.where)


def _is_text(cells: list[str]) -> bool:
    return not any(is_timestamp(cell) or NUMBER_LIKE.fullmatch(cell) for cell in cells)


def _is_data(cells: list[str]) -> bool:
    others = [cell for cell in cells if not is_timestamp(cell)]
    return len(others) < len(cells) and any(map(NUMBER_LIKE.fullmatch, others))


def _find_header(top_rows: Iterator[TopRow]) -> TopRow | None:
    """The row with most headings above the first two that hold a date and a number, as one such
    row alone may be a preamble; the lower on a tie."""
    rows = list(top_rows)
    data = [row for row in rows if _is_data(row.cells)]
    if not data:
        return None
    places = {(row.delimiter, row.line) for row in data}
    first = next((row for row in data if (row.delimiter, row.line + 1) in places), data[0])
    above = [
        top
        for top in reversed(rows[: rows.index(first)])
        if top.delimiter == first.delimiter and not any(map(is_timestamp, top.cells))
    ]
    width = len(first.cells)
    best = max(above, key=lambda top: len(set(top.cells[:width]) - {""}), default=None)
    if best is None or not best.cells:
        return None
    best = _above_units(best, above)
    if not best.cells[0] and is_timestamp(first.cells[0]):  # as pandas writes its index
        best = best._replace(cells=["time", *best.cells[1:]])
    return best if sum(map(bool, best.cells)) > 1 else None


def _above_units(best: TopRow, headings: list[TopRow]) -> TopRow:
    """`best`, unless it is a row of units such as [h],[€/MWh] below the real headings."""
    above = next((top for top in headings if top.line == best.line - 1), None)
    if above and all(map(is_unit, best.cells)):
        names = above.cells + [""] * len(best.cells)
        if all(name or not unit for name, unit in zip(names, best.cells, strict=False)):
            return above
    return best


def _by_interval(file: TableFile) -> TableFile:
    """A table with a column for each hour or time of day gets a row for each instead."""
    times = {i: name for i, name in enumerate(file.header) if is_clock_time(name)}
    hours = {i: m[1] or m[2] for i, name in enumerate(file.header) if (m := _HOUR.fullmatch(name))}
    heading, parts = ("Time", times) if times else ("Hour", hours)
    if len(parts) < _LEAST_HOURS:
        return file
    kept = [i for i in range(min(parts)) if file.header[i]]
    rows = [
        (line, [*(cells[i] for i in kept), part, cells[at]])
        for line, cells in file.rows
        for at, part in parts.items()
        if cells[at]
    ]
    return replace(file, header=[*(file.header[i] for i in kept), heading, "Value"], rows=rows)
