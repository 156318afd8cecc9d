"""A hub's loads and PV output, in kW by step, from its meters' export."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems, quoted
from flexmarket.importers.dated_file import read_dated_table
from flexmarket.importers.dated_table import DatedTable, Request
from flexmarket.importers.horizon import ONE_DAY, Horizon
from flexmarket.importers.intervals import interval_starts
from flexmarket.importers.meter_columns import STORE, find_roles, with_a_column_per_role
from flexmarket.importers.quantities import KW_PER_UNIT, KWH_PER_UNIT, unit_of
from flexmarket.importers.span import Span, take_span
from flexmarket.importers.timestamps import words_of
from protocol.rounds import Array

_TOTAL = re.compile(r"stand\b|cumul|kumul|register|\bindex\b|counter|\b[12] 8 0\b|meter reading")
_MAYBE_TOTAL = re.compile(r"total|gesamt|daily|today|tages|yield|ertrag|reading")
_FAR_FROM_ZERO = 20
"""Values that never fall may be running totals if they exceed so many of their rises."""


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
    table = table if columns else with_a_column_per_role(table)
    roles = find_roles(table, columns, carriers, notes)
    role_of = {column: role for role, found in roles.items() for column in found}
    units = _units(table, list(role_of), unit)
    if are_totals is None:
        are_totals = _are_totals(table, request, units)
    if are_totals and (power := next((one for one in units.values() if one in KW_PER_UNIT), None)):
        table.refuse(f"a running total cannot be in {power}")
    span = take_span(table, list(role_of), request, notes, horizon, None, are_totals)
    kw = {role: np.zeros(len(span.hours)) for role in roles}
    for (column, role), values in zip(role_of.items(), span.values, strict=True):
        own = units[column]
        per_unit = KW_PER_UNIT.get(own) or KWH_PER_UNIT[own] / span.hours
        read = _one_sign(table, column, role, values * per_unit, are_totals, notes)
        kw[role] += read
        kind = "running totals" if are_totals else "per interval" if own in KWH_PER_UNIT else "mean"
        notes.append(
            f"Read {role} from {quoted(table.header[column])} ({own}, {kind}):"
            f" {read @ span.hours:,.4g} kWh, at most {abs(read).max():,.4g} kW."
        )
    has_store = any(STORE.search(words_of(heading)) for heading in table.header)
    if has_store and "power" not in roles:
        notes.append("The load includes what the site's battery drew and gave: remove the hub's.")
    if not has_store and kw.keys() >= {"power", "import", "export", "pv"}:
        missed = abs(kw["import"] - kw["export"] + kw["pv"] - kw["power"]).sum()
        if missed > 0.1 * (kw["power"] + kw["pv"]).sum():
            table.refuse("its load is not import − export + PV; name the right ones with --column")
    return span, _loads(table, kw, notes), table


def on_steps(
    span: Span, kw: Mapping[str, Array], horizon: Horizon, table: DatedTable
) -> dict[str, Array]:
    means = replace(span, values=np.array(list(kw.values()))).on_steps(horizon, table)
    return dict(zip(kw, means.clip(min=0), strict=True))


def _units(table: DatedTable, columns: list[int], given: str | None) -> dict[int, str]:
    stated, units = {column: unit_of(table, column) for column in columns}, {}
    for column, own in stated.items():
        if not (unit := own or given):
            table.refuse("names no unit; give --unit, such as kW or kWh", column=column)
        if given and given != unit and all(stated.values()):
            table.refuse(f"is in {unit}, but --unit says {given}", column=column)
        if unit not in KW_PER_UNIT | KWH_PER_UNIT:
            table.refuse(f"is in {unit}, which is neither active power nor energy", column=column)
        units[column] = unit
    return units


def _are_totals(table: DatedTable, request: Request, units: Mapping[int, str]) -> bool:
    timed = interval_starts(table, list(units), replace(request, times="start"), [])
    rows, verdicts = [row for _, row in sorted(timed, key=lambda pair: pair[0])], set()
    days = len({t.date() for t, _ in timed})
    for column, unit in units.items():
        values = np.array([v for v in table.values(column, rows, Problems()) if v is not None])
        rises, words = np.diff(values), words_of(table.header[column])
        if unit in KW_PER_UNIT or not rises.any():
            continue
        ups, falls = int((rises > 0).sum()), int((rises < 0).sum())
        is_total = bool(_TOTAL.search(words)) and not falls
        is_far = values.min() > _FAR_FROM_ZERO * max(rises.max(), 1) or (days > 2 and not falls)
        is_hinted = _TOTAL.search(words) or _MAYBE_TOTAL.search(words)
        if not is_total and falls <= days and ups > 2 * falls + 1 and (is_hinted or is_far):
            message = "may hold running totals; say so with --totals, or else give --no-totals"
            table.refuse(message, column=column)
        verdicts.add(is_total)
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
