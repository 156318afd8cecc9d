"""A hub's loads and PV output, in kW by step, from its meters' export."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems, quoted
from flexmarket.importers.dated_table import DatedTable, Request, read_dated_table
from flexmarket.importers.horizon import ONE_DAY, Horizon
from flexmarket.importers.intervals import interval_starts, value_columns
from flexmarket.importers.quantities import KW_PER_UNIT, KWH_PER_UNIT, unit_of
from flexmarket.importers.span import Span, take_span
from flexmarket.importers.timestamps import words_of
from protocol.rounds import Array

_HEADINGS = {  # the first that fits a heading wins: heat_load is heat
    "heat": r"\bheat(ing)?\b(?! pump)|wärme(?!pumpe)|waerme(?!pumpe)",
    "cold": r"\b(cold|cool(ing)?)\b|kälte|kaelte",
    "export": r"export|feed ?in|fed in|to grid|einspeis|injec|teruglever|\b2 (8|29) 0\b",
    "pv": r"\bpv\b|solar|photovolt|generation|production|erzeugung|ertrag|yield",
    "net": r"\bnet\b|saldo",
    "import": r"import|from grid|bezug|purchase|afname|\b1 (8|29) 0\b",
    "power": r"load|consum|demand|usage|verbrauch|verbruik|\blast|power|leistung|electric|strom",
}
_OTHER = re.compile(r"gas|react|blind|price|cost|preis|kosten|forecast|self|eigen|batter|pump")
_TOTAL = re.compile(r"stand\b|cumul|kumul|register|\bindex\b|counter|\b[12] 8 0\b|meter reading")
_FAR_FROM_ZERO = 20
"""Values that never fall may be running totals if they begin at so many usual rises."""


def read_meters(
    path: Path,
    request: Request,
    notes: list[str],
    columns: Mapping[str, str],
    unit: str | None = None,
    are_totals: bool | None = None,
    horizon: Horizon = ONE_DAY,
    carriers: Sequence[str] = (),
) -> tuple[Span, dict[str, Array], DatedTable]:
    """The span, and by interval the kW of the loads that the file gives and of `pv`."""
    table = read_dated_table(path, request)
    roles = _roles(table, columns, carriers, notes)
    units = [_unit(table, column, unit) for column in roles.values()]
    if are_totals is None:
        are_totals = _are_totals(table, request, dict(zip(roles.values(), units, strict=True)))
    if are_totals and (power := next((one for one in units if one in KW_PER_UNIT), None)):
        table.refuse(f"a running total cannot be in {power}")
    span = take_span(table, list(roles.values()), request, notes, horizon, None, are_totals)
    kw = {}
    for (role, column), own, values in zip(roles.items(), units, span.values, strict=True):
        per_unit = KW_PER_UNIT.get(own) or KWH_PER_UNIT[own] / span.hours
        kw[role] = _one_sign(table, column, role, values * per_unit, are_totals, notes)
        kind = "running totals" if are_totals else "per interval" if own in KWH_PER_UNIT else "mean"
        notes.append(
            f"Read {role} from {quoted(table.header[column])} ({own}, {kind}):"
            f" {kw[role] @ span.hours:,.4g} kWh, at most {abs(kw[role]).max():,.4g} kW."
        )
    return span, _loads(table, kw, notes), table


def on_steps(
    span: Span, kw: Mapping[str, Array], horizon: Horizon, table: DatedTable
) -> dict[str, Array]:
    means = replace(span, values=np.array(list(kw.values()))).on_steps(horizon, table)
    return dict(zip(kw, means.clip(min=0), strict=True))


def _roles(
    table: DatedTable, columns: Mapping[str, str], carriers: Sequence[str], notes: list[str]
) -> dict[str, int]:
    """With --column, only the columns that it names are read."""
    numeric = value_columns(table)
    roles = table.named(columns, [*_HEADINGS, *(one for one in carriers if one not in _HEADINGS)])
    found: dict[str, list[int]] = {}
    for i in () if roles else numeric:
        words = words_of(table.header[i])
        fitting = (role for role, mark in _HEADINGS.items() if re.search(mark, words))
        if not _OTHER.search(words) and (role := next(fitting, None)):
            found.setdefault(role, []).append(i)
    is_plain = len(numeric) == 1 and not _OTHER.search(words_of(table.header[numeric[0]]))
    if not roles and not found and is_plain:
        found = {"power": numeric}
    unclear = [role for role, candidates in found.items() if len(candidates) > 1]
    if unclear or not (roles or found):
        table.refuse(
            f"say which column is which, with --column {(unclear or ['power'])[0]}=HEADING:"
            f" {table.listed(numeric)}. The roles are {', '.join(reversed(_HEADINGS))}"
        )
    roles |= {role: candidates[0] for role, candidates in found.items()}
    if unused := [i for i in numeric if i not in roles.values()]:
        notes.append(f"Left out the columns {table.listed(unused)}.")
    return roles


def _unit(table: DatedTable, column: int, given: str | None) -> str:
    unit = unit_of(table, column) or given
    if unit is None:
        table.refuse("names no unit; give --unit, such as kW or kWh", column=column)
    if unit not in KW_PER_UNIT | KWH_PER_UNIT:
        table.refuse(f"is in {unit}, which is neither active power nor energy", column=column)
    return unit


def _are_totals(table: DatedTable, request: Request, units: Mapping[int, str]) -> bool:
    timed = interval_starts(table, list(units), replace(request, times="start"), [])
    rows, verdicts = [row for _, row in sorted(timed, key=lambda pair: pair[0])], set()
    for column, unit in units.items():
        values = np.array([v for v in table.values(column, rows, Problems()) if v is not None])
        rises = np.diff(values)
        if unit in KW_PER_UNIT or not rises.any():
            continue
        is_named, is_rising = _TOTAL.search(words_of(table.header[column])), rises.min() >= 0
        is_far = values[0] > _FAR_FROM_ZERO * np.median(rises[rises > 0]) if is_rising else False
        is_long = timed and len({t.date() for t, _ in timed}) > 2 and (rises > 0).mean() > 0.25
        is_mostly_rising = (rises < 0).mean() < 0.02 and (rises > 0).mean() > 0.25
        if not (is_named and is_rising) and is_mostly_rising and (is_named or is_far or is_long):
            message = "may hold running totals; say so with --totals, or else give --no-totals"
            table.refuse(message, column=column)
        verdicts.add(bool(is_named and is_rising))
    if len(verdicts) > 1:
        table.refuse("only some columns hold running totals; import them apart, with --column")
    return True in verdicts


def _one_sign(
    table: DatedTable, column: int, role: str, kw: Array, are_totals: bool, notes: list[str]
) -> Array:
    """Some meters count all that is generated as negative. An inverter draws a little at night."""
    if role in ("power", "net") and not (are_totals and role == "power"):
        return kw
    if role in ("pv", "export") and not are_totals and kw.max() < -0.02 * kw.min():
        notes.append(f"Took the negative values of {role} as output.")
        kw = -kw
    if kw.min() < -0.02 * kw.max() * (role == "pv"):
        fault = "the running total falls" if are_totals else "has negative values"
        table.refuse(f"{fault}, which cannot be for {role}", column=column)
    return kw.clip(min=0)


def _loads(table: DatedTable, kw: dict[str, Array], notes: list[str]) -> dict[str, Array]:
    """A net reading is the load less the PV output."""
    load, net, drawn, fed = (kw.pop(role, None) for role in ("power", "net", "import", "export"))
    pv = kw.get("pv")
    if load is not None and load.min() < 0:
        notes.append("Took power as a net reading, as it has negative values.")
        load, net = None, load
    if load is not None and fed is not None and net is None and drawn is None:
        if pv is not None:
            table.refuse(
                "its consumption may or may not include what the PV gives; name the columns with"
                " --column, as power and pv, or as import, export and pv"
            )
        load, drawn = None, load
    if load is not None:
        return kw | {"power": load}
    if net is None and drawn is not None and fed is not None:
        net = drawn - fed
    if net is None:
        if fed is not None or (drawn is not None and pv is not None):
            table.refuse("the load cannot be told without both import and export")
        return kw if drawn is None else kw | {"power": drawn}
    if pv is None:
        notes.append("Without a column for pv, took what is fed in as the PV output.")
        pv = (-net).clip(min=0)
    if (net + pv).min() < -0.05 * max(pv.max(), net.max()):
        table.refuse("more is fed in than the PV gives; is the net reading positive when drawing?")
    return kw | {"power": (net + pv).clip(min=0), "pv": pv}
