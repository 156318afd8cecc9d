"""The numbers of a measured column, and their unit."""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import compress

import numpy as np

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.numbers import NumberStyle
from agent_kit.inputs.problems import Problems, quoted
from agent_kit.inputs.units import is_unit
from flexmarket.importers.dated_table import (
    NUMBER_LIKE,
    DatedTable,
    Refusal,
    Row,
    is_missing,
    no_result,
    option,
)
from flexmarket.importers.words import WORDS, kind_of, words_of
from protocol.rounds import Array

KW_PER_UNIT = {"W": 1e-3, "kW": 1, "MW": 1e3, "GW": 1e6}
KWH_PER_UNIT = {f"{unit}h": size for unit, size in KW_PER_UNIT.items()}
_WITH_UNIT = re.compile(rf"({NUMBER_LIKE.pattern})([^\d\s.,%].*)")
_TIMES_THE_OTHERS = 5
"""A number such as -999 is suspect if it lies so many times further out than any other."""


def unit_in(text: str) -> str | None:
    text = re.sub(r"(?i)(?<![a-z])([kmg])[ _](wh?)(?![a-z])", r"\1\2", text)
    text = re.sub(r"(?i)([km])Wh ?/ ?h\b", r"\1W", text).replace("²", "2").replace("%", " pct ")
    return kind_of(WORDS["units"], re.sub(r"([kM])W", r" \1w", text))


def _unit_in_title(title: str) -> str | None:
    """Only one in brackets, after "in" or "unit", or alone in its cell counts."""
    marked = (
        r"(?im)(?:[(\[]|\bin |\b(?:unit|einheit)\W+|^(?=(?:\W*[kmg]wh?\b)+\W*$)\W*)([kmg]?wh?)\b"
    )
    named = set(map(unit_in, re.findall(marked, title)))
    return named.pop() if len(named) == 1 else None


def unit_of(
    table: DatedTable,
    column: int,
    read: Callable[[str], str | None] = unit_in,
    read_other: Callable[[str], str | None] | None = None,
) -> tuple[str | None, str]:
    """The unit that the file or its layout gives a column, and where. `read` finds one in the
    heading, and `read_other` elsewhere."""
    heading = table.header[column]
    if unit := read(heading):
        return unit, "from its heading"
    if unit := kind_of(table.layout.units, heading):
        return unit, table.source("units")
    for i in _unit_columns(table, column):
        units = table.labels(i)
        if len({unit.casefold() for unit in units}) > 1 and all(map(is_unit, units)):
            advice = (option("--where", f"{table.name(i)}={unit}") for unit in units)
            table.refuse("holds several units; choose one with --where", *advice, column=i)
        if units and (unit := (read_other or read)(units[0])):
            table.use(i, "the unit")
            return unit, f"from {table.shown(i)}"
    legend = re.search(rf"(?m)^{re.escape(heading)}:.*([(\[].*)", table.legend)
    if unit := legend and read(legend[1]):
        return unit, "from the legend"
    return (read_other or _unit_in_title)(table.title), "from the title"


def stated_unit(table: DatedTable, units: Collection[str]) -> str | None:
    """The one of `units` that --unit names."""
    by_key = {key_of(unit.replace("²", "2")) or unit: unit for unit in units}
    given = table.layout.unit
    unit = by_key.get(key_of(given.replace("²", "2")) or given)
    if given and not unit:
        table.refuse(f"--unit {quoted(given)} is not one of {', '.join(units)}")
    return unit


def _unit_columns(table: DatedTable, column: int) -> list[int]:
    """The one that is headed like `column`, or else one that is headed like no other column."""
    words = [set(words_of(heading).split()) for heading in table.header]
    found = sorted(table.headed("unit_column"), key=lambda i: (i < column, abs(i - column)))
    own = [i for i in found if words[column] and words[column] < words[i]]
    return own or [i for i in found if not any(words[k] < words[i] for k in table.number_columns)]


def with_units_in_headings(table: DatedTable) -> DatedTable:
    """Of a column of cells such as "0.75 kWh". A cell in another unit stays a fault."""
    for i, heading in enumerate(table.header):
        if table.holds(i, lambda cell: (m := _WITH_UNIT.fullmatch(cell)) and unit_in(m[3])):
            found = [_WITH_UNIT.fullmatch(cell) for cell in table.cells(i)]
            unit = next(m[3] for m in found if m)
            if unit_in(heading) not in (None, unit_in(unit)):
                continue
            for (_, cells), m in zip(table.rows, found, strict=True):
                cells[i] = m[1].strip() if m and m[3] == unit else cells[i]
            table.note(f"The cells of {table.shown(i)} are in {unit}, which joined its heading.")
            own = heading if unit_in(heading) else f"{heading} ({unit})"
            table = replace(table, header=[*table.header[:i], own, *table.header[i + 1 :]])
    return table


def numbers(
    table: DatedTable, column: int, rows: Sequence[Row], problems: Problems | None = None
) -> Array:
    """NaN where a cell is missing, or is no number; `problems` gets the latter."""
    shown = (cells[i] for _, cells in table.rows for i in table.number_columns)
    style, codes = NumberStyle(shown, table.delimiter, table.layout.decimal), []
    for code in table.layout.missing:
        with suppress(ValueError):
            codes.append(float(code.replace(",", ".")))
    found = np.full(len(rows), np.nan)
    for at, (line, cells) in enumerate(rows):
        try:
            if table.is_split((line, cells), column):
                raise ValueError("has more cells than headings; a decimal comma needs semicolons")
            if fault := no_result(cells[column]):
                raise ValueError(fault)
            if not is_missing(cells[column]) and cells[column] not in table.layout.missing:
                found[at] = style.parse(cells[column])
        except ValueError as error:
            if problems:
                problems.add(table.request.path, str(error), line, table.name(column))
    return np.where(np.isin(found, codes), np.nan, found)


def values(table: DatedTable, column: int, rows: Sequence[Row], may_lack: bool = False) -> Array:
    """The numbers of the rows that an import takes. With `may_lack`, NaN stands for a gap."""
    problems, layout = Problems(), table.layout
    found = numbers(table, column, rows, problems)
    fill = " --blank interpolate" * (layout.blank == "refuse" and not may_lack)
    if problems.count:
        words = {cells[column] for _, cells in rows if not re.search(r"\d", cells[column])}
        codes = [option("--missing", word) for word in sorted(words) if not is_missing(word)]
        raise Refusal(problems.found, [" ".join(codes) + fill] if 0 < len(codes) < 4 else [])
    if "none" not in layout.missing and (suspect := _suspect(table, column, found)).any():
        line, cells = rows[int(suspect.argmax())]
        message = f"{quoted(cells[column])} looks like a code for a missing value"
        if not may_lack:
            advice = option("--missing", cells[column]) + fill, "--missing none"
            table.refuse(f"{message}; say whether it is one", *advice, row=line, column=column)
        table.note(f"In {table.shown(column)}, {message}: took it so. --missing none keeps it.")
        found[suspect] = np.nan
    gaps = np.isnan(found)
    if gaps.any() and layout.blank == "zero":
        found[gaps] = 0
    elif gaps.any() and layout.blank == "interpolate" and not (may_lack or gaps.all()):
        found[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), found[~gaps])
    elif gaps.any() and not may_lack:
        for line, _ in compress(rows, gaps):
            problems.add(table.request.path, "has no value", line, table.name(column))
        blanks = ["--blank zero"] * all(is_missing(c[column]) for _, c in compress(rows, gaps))
        raise Refusal(problems.found, [] if gaps.all() else [*blanks, "--blank interpolate"])
    if filled := (gaps & ~np.isnan(found)).sum():
        table.note(f"Filled {filled} gaps in {table.shown(column)}, by --blank {layout.blank}.")
    return found


def _suspect(table: DatedTable, column: int, found: Array) -> np.ndarray:
    """Codes that lie far from the rest of `found`, and beyond all else in their column."""
    heading, is_code = table.header[column], _are_codes(found)
    others = _TIMES_THE_OTHERS * found[~is_code & ~np.isnan(found)]
    is_small_unit = unit_in(heading) in ("W", "Wh") or "/mwh" in heading.lower()
    top = others.max(initial=1000 if is_small_unit or not len(others) else 0)  # 999 W is a kettle
    suspect = is_code & ((found < others.min(initial=0)) | (found > top))
    if suspect.any():
        whole = numbers(table, column, table.rows)
        whole = whole[~_are_codes(whole) & ~np.isnan(whole)]
        suspect &= (found < whole.min(initial=0)) | (found > whole.max(initial=0))
    return suspect


def _are_codes(found: Array) -> np.ndarray:
    return np.array([bool(re.fullmatch(WORDS["missing_code"], f"{v:.10g}")) for v in found], bool)
