"""Which columns of a meter's export hold what."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from flexmarket.importers.dated_table import DatedTable
from flexmarket.importers.quantities import KW_PER_UNIT, KWH_PER_UNIT, unit_in
from flexmarket.importers.time_columns import time_columns, value_columns
from flexmarket.importers.timestamps import words_of

_HEADINGS = {  # the first that fits a heading wins: heat_load is heat
    "heat": r"\bheat(ing)?\b|thermal|wärme|waerme|heiz|chaleur",
    "cold": r"\b(cold|cool(ing)?)\b|kälte|kaelte",
    "export": r"export|feed ?in|fed in|to grid|einspeis|abgabe|injec|teruglever|\b2 (8|29) 0\b",
    "pv": r"\bpv\b|solar|photovolt|generat|produc|erzeugung|ertrag|yield",
    "import": r"import|from grid|grid consum|bezug|purchase|afname|\b1 (8|29) 0\b",
    "net": r"\b(net|grid)\b|saldo",
    "power": r"load|consum|consomm|demand|usage|verbrauch|verbruik|\b(last|power|home|house)\b"
    r"|lastgang|leistung|electric|strom",
}
STORE = re.compile(r"batter|powerwall|speicher|storage")
_OTHER = re.compile(
    rf"{STORE.pattern}|gas|react|blind|price|cost|preis|kosten|forecast|self|eigen|dire[ck]t|pump"
)
_TARIFF = re.compile(r"\b(ht|nt|t[1-4]|tariff? \d|day|night|peak|off peak)\b")


def find_roles(
    table: DatedTable, named: Mapping[str, str], carriers: Sequence[str], notes: list[str]
) -> dict[str, list[int]]:
    """By role, the columns that add up to it. If any are `named`, only those are read."""
    numeric, known = value_columns(table), list(dict.fromkeys([*_HEADINGS, *carriers]))
    roles: dict[str, list[int]] = {}
    for given, headings in named.items():
        is_sum = "+" in headings.strip("+") and not any(headings in one for one in table.header)
        for heading in headings.split("+") if is_sum else [headings]:
            for role, column in table.named({given: heading.strip()}, known).items():
                roles.setdefault(role, []).append(column)
    if not roles:
        roles = _by_heading(table, numeric)
    if unused := [i for i in numeric if not any(i in columns for columns in roles.values())]:
        notes.append(f"Left out the columns {table.listed(unused)}.")
    return roles


def _by_heading(table: DatedTable, numeric: list[int]) -> dict[str, list[int]]:
    words = {i: words_of(table.header[i]) for i in numeric}
    usable, unknown = [i for i in numeric if not _OTHER.search(words[i])], []
    roles: dict[str, list[int]] = {}
    for i in usable:
        if role := _role(words[i]):
            roles.setdefault(role, []).append(i)
        elif unit_in(table.header[i]) in KW_PER_UNIT | KWH_PER_UNIT:
            unknown.append(i)
    if not roles and len(numeric) == len(usable) == 1:
        return {"power": usable}
    twice = [r for r, found in roles.items() if len({_TARIFF.sub("", words[i]) for i in found}) > 1]
    if twice or unknown or not roles:
        table.refuse(
            f"say which column is which, with --column {(twice or ['power'])[0]}=HEADING:"
            f" {table.listed(numeric)}. The roles are {', '.join(reversed(_HEADINGS))}"
        )
    return roles


def _role(words: str) -> str | None:
    return next((role for role, mark in _HEADINGS.items() if re.search(mark, words)), None)


def with_a_column_per_role(table: DatedTable) -> DatedTable:
    """Of a table that has a row for each time and register, such as import and export."""
    values, own = value_columns(table), time_columns(table).all
    values = [i for i in values if len({cells[i] for _, cells in table.rows}) > 1] or values
    for i in set(range(len(table.header))) - {*own, *table.time_columns()}:
        labels = {cells[i] for _, cells in table.rows}
        role_of = {label: _role(words_of(label)) for label in labels if len(labels) < 10}
        roles = sorted(filter(None, set(role_of.values())))
        if len(values) != 1 or len(roles) < 2 or None in role_of.values():
            continue
        unit = next(filter(None, map(unit_in, table.unit_texts(values[0])[:-1])), "")
        kept = [at for at in range(len(table.header)) if at != i and at not in value_columns(table)]
        seen: Counter[tuple[object, ...]] = Counter()
        rows: dict[tuple[object, ...], tuple[int, list[str]]] = {}
        for line, cells in table.rows:
            when, role = tuple(cells[at] for at in own), role_of[cells[i]] or ""
            seen[*when, role] += 1  # autumn's repeated hour
            empty = line, [cells[at] for at in kept] + [""] * len(roles)
            row = rows.setdefault((*when, seen[*when, role]), empty)[1]
            row[len(kept) + roles.index(role)] = cells[values[0]]
        header = [table.header[at] for at in kept] + [f"{role} {unit}".strip() for role in roles]
        return replace(table, file=replace(table.file, header=header, rows=list(rows.values())))
    return table
