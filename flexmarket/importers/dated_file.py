"""Finding the dated table in a file: under a preamble, above a legend, or with a row per day."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

from agent_kit.inputs.csv_file import split_top
from agent_kit.inputs.fields import key_of
from agent_kit.inputs.formats import not_read
from agent_kit.inputs.problems import Problems, quoted, suggestion
from agent_kit.inputs.table_file import MAX_TABLE_BYTES, TopRow, read_table_file
from agent_kit.inputs.text import read_text
from agent_kit.inputs.units import is_unit
from flexmarket.importers.dated_table import NUMBER_LIKE, DatedTable, Request, Row, is_missing
from flexmarket.importers.entsoe_xml import is_entsoe_xml, read_entsoe_xml
from flexmarket.importers.layout import Layout, known_layouts
from flexmarket.importers.quantities import with_units_in_headings
from flexmarket.importers.time_columns import in_iso, with_known_dates
from flexmarket.importers.timestamps import is_clock_time, is_timestamp
from flexmarket.importers.words import WORDS, fits, says
from protocol.errors import SetupError

_FORMATS = "CSV, an Excel workbook (.xlsx) or ENTSO-E's XML"
_EXPECTED = "rows with a time and a number, parted by commas, semicolons, tabs or |"
_HOUR = re.compile(r"(?:h|he|hr|hour|stunde) ?_?(\d\d?[ab]?)|(\d\d?)", re.IGNORECASE)
_LEAST_HOURS = 23
_TOP_ROWS = 200
_SPARE_COLUMNS = 4
"""Room for a remark beside the table, further down than the rows that show its width."""


def read_dated_table(request: Request) -> DatedTable:
    text = read_text(request.path, Problems(), MAX_TABLE_BYTES) or ""
    for kind, start in WORDS["formats"].items():
        if re.match(start, text) and request.stated.header_row is None:
            raise SetupError(
                request.path, not_read(kind, f"a table of times and values, as {_FORMATS}")
            )
    request.receipt.facts["File"] = quoted(request.path.name)
    if is_entsoe_xml(text):
        table = DatedTable(request, request.stated, *read_entsoe_xml(request.path, text))
    else:
        table = _by_interval(_without_text(_read(request, text)))
    layouts = known_layouts()
    export = request.export or next(
        name for name, layout in layouts.items() if layout.describes(table.header, table.title)
    )
    request.receipt.facts["File"] += f", layout {export}" * (export != "none")
    layout = request.stated.over(layouts[export])
    table = with_known_dates(replace(table, request=replace(request, export=export), layout=layout))
    table = with_units_in_headings(_preferred(_chosen(table)))
    filled = (i for i, name in enumerate(table.header) if name or any(table.cells(i)))
    request.receipt.columns = {table.shown(i): "" for i in filled} | request.receipt.columns
    return table


def _read(request: Request, text: str) -> DatedTable:
    """`read_table_file` refuses a value without a heading, so each column gets one for a while."""
    layout, found = request.stated, []

    def find_header(needs_dates: bool, top_rows: Iterator[TopRow]) -> TopRow | None:
        own = split_top(text, (layout.header_row or 0) + _TOP_ROWS)
        rows = [TopRow(*row) for row in own] if text else list(top_rows)
        if not (first := _first_data(rows, layout, needs_dates)):
            return None
        rows = [row for row in rows if row.delimiter == first.delimiter]
        top = _header(rows[: rows.index(first)], first, layout.header_row)
        found.append((top or first, bool(top)))
        width = max(len(row.cells) for row in rows) + _SPARE_COLUMNS
        return (top or first)._replace(cells=[f"#{i}" for i in range(width)])

    how = _EXPECTED, layout.sheet, _FORMATS, "choose one with --sheet"
    for needs_dates in (False,) if text else (True, False):  # of sheets, one with dates comes first
        problems = Problems()
        file = read_table_file(request.path, problems, partial(find_header, needs_dates), *how)
        if file or not problems.found[0].message.startswith("no header row"):
            break
    else:
        raise SetupError(request.path, f"has no {_EXPECTED} near its top")
    problems.raise_any()
    assert file
    top, has_headings = found[-1]
    padded = top.cells + [""] * (len(file.header) - len(top.cells))
    rows = [row for row in file.rows if row[1] != padded]
    header, rows = (
        (padded, rows) if has_headings else ([""] * len(padded), [(top.line, padded), *rows])
    )
    table = DatedTable(request, layout, header, rows, file.delimiter, file.title)
    if not has_headings and layout.header_row != 0:
        message = "has no header row above its values; if it has none, columns go by position"
        table.refuse(message, "--header-row 0", row=top.line)
    request.receipt.facts["File"] += f", sheet {quoted(layout.sheet)}" * bool(layout.sheet)
    request.receipt.facts["File"] += f", headings in row {top.line}" * has_headings
    for i in range(1, len(header)) if layout.header_row is None else ():
        if not header[i] and 2 * sum(map(_is_number, table.cells(i))) > len(rows):
            hint = "; a decimal comma needs semicolons between cells" * (file.delimiter == ",")
            advice = [] if table.is_split(rows[-1], i - 1) else [f"--header-row {top.line}"]
            message = f"has numbers but no heading, so the headings may be out of place{hint}"
            table.refuse(message, *advice, column=i)
    return table


def _is_number(cell: str) -> bool:
    return bool(NUMBER_LIKE.fullmatch(cell)) and not is_timestamp(cell)


def _is_time(cell: str, layout: Layout) -> bool:
    return is_timestamp(cell) or bool(layout.time_format and in_iso(cell, layout.time_format))


def _first_data(rows: list[TopRow], layout: Layout, needs_dates: bool) -> TopRow | None:
    """At best the first of two rows with a date and a number, as one alone may be a preamble."""
    rows = [row for row in rows if row.line > (layout.header_row or 0) and len(row.cells) > 1]
    dated = {row[:2] for row in rows if any(_is_time(cell, layout) for cell in row.cells)}
    numeric = {row[:2] for row in rows if any(map(_is_number, row.cells))}
    numeric |= dated if layout.header_row == 0 else set()

    def rank(row: TopRow) -> tuple[int, ...]:
        both = {row[:2], (row.delimiter, row.line + 1)}
        runs = both <= full, both <= dated, bool(layout.time) and both <= numeric
        alone = row[:2] in dated, row[:2] in numeric, both <= numeric
        return *runs, *alone, row.delimiter != ",", -row.line if row[:2] in numeric else row.line

    full = dated & numeric
    data = dated if needs_dates else dated | numeric
    return max((row for row in rows if row[:2] in data), key=rank, default=None)


def _header(above: list[TopRow], first: TopRow, line: int | None) -> TopRow | None:
    """The row with most headings, and the lower on a tie; but not one of units below the names."""
    by_line = {top.line: top for top in reversed(above) if not any(map(is_timestamp, top.cells))}
    if line is not None:
        return next((top for top in above if top.line == line), None)
    width = len(first.cells)
    best = max(by_line.values(), key=lambda top: len(set(top.cells[:width]) - {""}), default=None)
    if best and (names := by_line.get(best.line - 1)) and all(map(is_unit, best.cells)):
        pairs = zip(names.cells + [""] * len(best.cells), best.cells, strict=False)
        best = names if all(name or not unit for name, unit in pairs) else best
    if (
        best and best.cells[:1] == [""] and is_timestamp(first.cells[0])
    ):  # as pandas writes its index
        best = best._replace(cells=["time", *best.cells[1:]])
    return best if best and sum(map(bool, best.cells)) > 1 else None


def _without_text(table: DatedTable) -> DatedTable:
    """Units under the headings join them. Remarks, totals and a second table are left out."""

    def is_text(cells: list[str]) -> bool:
        return not any(NUMBER_LIKE.fullmatch(c) or _is_time(c, table.layout) for c in cells)

    header, rows = table.header, table.rows
    while rows and is_text(rows[0][1]):
        units, rows = [re.sub(r"^[\[(](.*)[\])]$", r"\1", cell) for cell in rows[0][1]], rows[1:]
        header = [f"{a} ({b})" if b else a for a, b in zip(header, units, strict=True)]
    kept, legend = rows[:1], []
    for (before, _), (line, cells) in pairwise(rows):
        is_total = any(says("summary", cell) for cell in cells[:2] if cell[:1].isalpha())
        if not (is_text(cells) or (is_total and not any(map(is_timestamp, cells)))):
            kept.append((line, cells))
            continue
        legend.append(" ".join(cells))
        is_apart = line > before + 1 or cells[0] == table.header[0]
        if is_apart and all(cells[:2]) and not is_total and not is_missing(cells[1]):
            legend += [" ".join(later) for at, later in rows if at > line and is_text(later)]
            break
    lines = {line for line, _ in kept}
    table.note_rows("that are not part of the table", [at for at, _ in rows if at not in lines])
    return replace(table, header=header, rows=kept, legend="\n".join(legend))


def _by_interval(table: DatedTable) -> DatedTable:
    """A table with a column for each hour or time of day gets a row for each instead."""
    times = {i: name for i, name in enumerate(table.header) if is_clock_time(name)}
    hours = {i: m[1] or m[2] for i, name in enumerate(table.header) if (m := _HOUR.fullmatch(name))}
    heading, parts = ("Time", times) if times else ("Hour", hours)
    if len(parts) < _LEAST_HOURS:
        return table
    kept = sorted({*range(min(parts)), *table.headed("unit_column"), *table.headed("zone_column")})
    rows = [
        (line, [*(cells[i] for i in kept), part, cells[at]])
        for line, cells in table.rows
        for at, part in parts.items()
        if cells[at] or (at - min(parts) < len(parts) // 24 * 24 and any(cells[at:]))
    ]
    table.note(f"Took {len(parts)} columns as the intervals of a day: {heading!r} and 'Value'.")
    return replace(table, header=[*(table.header[i] for i in kept), heading, "Value"], rows=rows)


def _chosen(table: DatedTable) -> DatedTable:
    for heading, value in table.layout.where.items():
        column = table.column(heading)
        rows = [row for row in table.rows if row[1][column].casefold() == value.casefold()]
        if not rows:
            hint = suggestion(value, table.labels(column))
            table.refuse(f"no row has {quoted(value)}{hint}", column=column)
        table.use(column, f"the choice of rows: {quoted(value)}")
        table = replace(table, rows=rows)
    return table


def _preferred(table: DatedTable) -> DatedTable:
    """Of several products in one file, the usual one, unless the user has chosen."""
    keys, chosen = list(map(key_of, table.header)), set(map(table.column, table.layout.where))
    usual = {keys.index(k): v for h, v in table.layout.prefer.items() if (k := key_of(h)) in keys}
    for column, pattern in usual.items() if not chosen & set(usual) else ():
        others: dict[str, list[Row]] = {}
        for row in table.rows:
            if not fits(pattern, row[1][column]):
                others.setdefault(f"{table.name(column)}={row[1][column]}", []).append(row)
        rows = [row for row in table.rows if fits(pattern, row[1][column])]
        if not rows:
            table.note(f"The usual product is absent: the file has only {', '.join(others)}.")
            break
        if others:
            table.use(column, f"the choice of rows: not {', '.join(others)}; see --where")
            table = replace(table, rows=rows, set_aside=table.set_aside | others)
    return table
