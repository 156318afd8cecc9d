"""Which columns of a meter's export hold what."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

from agent_kit.inputs.fields import key_of
from flexmarket.importers.dated_table import DatedTable, Row, option
from flexmarket.importers.quantities import KW_PER_UNIT, KWH_PER_UNIT, unit_in, unit_of
from flexmarket.importers.time_columns import time_columns, value_columns
from flexmarket.importers.words import WORDS, fits, kind_of, says, words_of

_ROLES = WORDS["meter"]
_MAX_REGISTERS = 9


def find_roles(table: DatedTable, carriers: Sequence[str]) -> dict[str, list[int]]:
    """By role, the columns that add up to it. If any are named, only those are read."""
    known = list(dict.fromkeys([*_ROLES, *carriers]))
    roles = table.named(known, may_add=True) or _by_heading(table)
    is_guess = not (table.layout.columns or any(kind_of(_ROLES, one) for one in table.header))
    chosen = [*map(table.column, table.layout.where), *table.headed("register_column")]
    for i in range(len(table.header)) if is_guess else chosen:
        labels = [one for one in table.labels(i)[:_MAX_REGISTERS] if one[:1].isalnum()]
        kinds = {fits(_ROLES["import"], one) or kind_of(_ROLES, one) for one in labels}
        if kinds == {"export"} and set(roles) in ({"power"}, {"import"}):
            message = "says that these rows are feed-in, which is no load; the import is needed too"
            table.refuse(message, column=i)
    return roles


def _by_heading(table: DatedTable) -> dict[str, list[int]]:
    numeric, header = value_columns(table), table.header
    usable, unknown = [i for i in numeric if not says("no_meter", header[i])], []
    roles: dict[str, list[int]] = {}
    for i in usable:
        if role := kind_of(table.layout.usual, header[i]) or kind_of(_ROLES, header[i]):
            roles.setdefault(role, []).append(i)
        elif unit_in(header[i]) in KW_PER_UNIT | KWH_PER_UNIT:
            unknown.append(i)
    if not roles and len(numeric) == len(usable) == 1:
        return {"power": usable}
    twice = [role for role, found in roles.items() if not _are_tariffs([header[i] for i in found])]
    if twice or unknown or not roles:
        table.refuse(
            f"say which column is which, with --column ROLE=HEADING: {table.shown(*numeric)}."
            f" The roles are {', '.join(reversed(_ROLES))}",
            *_advice(table, roles, twice, unknown or usable),
        )
    return roles


def _advice(
    table: DatedTable, roles: dict[str, list[int]], twice: list[str], unknown: list[int]
) -> list[str]:
    """Each keeps the roles that are clear, so that none of them turns feed-in into a load."""

    def given(role: str, *columns: int) -> str:
        return option("--column", f"{role}={'+'.join(map(table.name, columns))}")

    clear = " ".join(given(role, *found) for role, found in roles.items() if role not in twice)
    if twice:
        choices = table.choices(f"--column {twice[0]}=", roles[twice[0]])
        return [f"{clear} {one}" for one in choices if len(twice) == 1]
    lacking, advice = [role for role in ("import", "export") if role not in roles], []
    if len(lacking) == len(unknown) == len({table.header[i] for i in unknown}):
        advice = [" ".join([clear, *map(given, lacking, way)]) for way in permutations(unknown)]
    if not roles and not table.headed("register_column"):
        advice += table.choices("--column power=", unknown)
    return advice + [clear] * ("power" in roles or (bool(roles) and not advice))


def _are_tariffs(headings: list[str]) -> bool:
    """Whether they differ in the name of a tariff, and in nothing else."""
    bare = {re.sub(WORDS["marks"]["tariff"], "", words_of(heading)) for heading in headings}
    return len(bare) == 1 and len(set(headings)) == len(headings)


def with_a_column_per_register(table: DatedTable) -> DatedTable:
    """Of a table with a row for each time and register. Registers of one kind that take turns,
    such as those of the day and the night, share a column."""
    own, stated = time_columns(table).all, table.columns(table.layout.registers, "--registers ")
    values = value_columns(table)
    values = [i for i in values if len(table.labels(i)) > 1 and i not in stated] or values
    for i in stated or set(range(len(table.header))) - {*own, *table.date_columns, *values}:
        labels = table.labels(i)
        if len(values) != 1 or not (stated or 1 < len(labels) <= _MAX_REGISTERS):
            continue
        roles = {kind_of(_ROLES, label) for label in labels}
        are_known = len(roles) > 1 and None not in roles and not table.layout.columns
        heading, names = key_of(table.header[values[0]]), table.layout.columns.values()
        is_chosen = any(name == f"#{values[0] + 1}" or key_of(name) in heading for name in names)
        if stated or are_known or (i in table.headed("register_column") and not is_chosen):
            return _spread(table, own, i, values[0])
    return table


def _spread(table: DatedTable, own: list[int], labels: int, values: int) -> DatedTable:
    unit, place = unit_of(table, values)
    if not unit:
        unit, place = table.layout.unit, "as stated"
    seen: Counter[tuple[object, ...]] = Counter()
    rows: dict[tuple[object, ...], Row] = {}
    readings: dict[str, dict[tuple[object, ...], str]] = {}
    for line, cells in table.rows:
        when, label = tuple(cells[at] for at in own), cells[labels]
        seen[when, label] += 1  # autumn's repeated hour
        rows.setdefault((when, seen[when, label]), (line, cells))
        readings.setdefault(label, {})[when, seen[when, label]] = cells[values]
    columns: dict[str, dict[tuple[object, ...], str]] = {}
    for label, found in readings.items():
        role = kind_of(_ROLES, label)
        akin = (
            k for k in columns if (role and kind_of(_ROLES, k) == role) or _are_tariffs([k, label])
        )
        other = next((k for k in akin if not columns[k].keys() & found.keys()), "")
        columns[f"{other}, {label}" if other else label] = columns.pop(other, {}) | found
    added = [f"{name} ({unit})" if unit else name for name in columns]
    table.use(labels, "each row's register")
    table.use(values, "the registers' values" + f" (unit {place})" * bool(unit))
    table.receipt.columns |= dict.fromkeys(map(repr, added), "")
    hidden = {labels, *value_columns(table)}
    spread = []
    for key, (line, cells) in rows.items():
        kept = ["" if i in hidden else cell for i, cell in enumerate(cells)]
        spread.append((line, kept + [one.get(key, "") for one in columns.values()]))
    return replace(table, header=table.header + added, rows=spread)
