"""A hub's loads and PV output, in kW by step, from its meters' export."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from flexmarket.importers.dated_table import DatedTable, Row
from flexmarket.importers.horizon import ONE_DAY, Horizon
from flexmarket.importers.hub_series import column_of
from flexmarket.importers.intervals import interval_starts
from flexmarket.importers.meter_columns import find_roles, with_a_column_per_register
from flexmarket.importers.quantities import KW_PER_UNIT, KWH_PER_UNIT, numbers, stated_unit, unit_of
from flexmarket.importers.span import Span, take_span
from flexmarket.importers.time_columns import names_intervals, time_columns, value_columns
from flexmarket.importers.words import says
from protocol.rounds import Array

_FAR_FROM_ZERO = 20
"""Values that never fall may be running totals if they exceed so many of their rises."""


def read_meters(
    table: DatedTable, horizon: Horizon = ONE_DAY, carriers: Sequence[str] = ()
) -> tuple[Span, list[str]]:
    """The kW of the loads that the file gives and of `pv`, and which is which."""
    table = with_a_column_per_register(table)
    roles = find_roles(table, carriers)
    role_of = {column: role for role, found in roles.items() for column in found}
    units, own = _units(table, list(role_of)), time_columns(table, list(role_of))
    timed, _ = interval_starts(table.stating(times="start"), own, list(units))
    timed.sort(key=lambda pair: pair[0])
    rows, are_totals = [row for _, row in timed], table.layout.totals
    energies = [column for column, (unit, _) in units.items() if unit in KWH_PER_UNIT]
    if are_totals is None:
        are_totals = _are_totals(table, energies, rows, len({t.date() for t, _ in timed}))
    if are_totals and (powers := [unit for unit, _ in units.values() if unit in KW_PER_UNIT]):
        table.refuse(f"a running total cannot be in {powers[0]}")
    total = None if are_totals or table.layout.times else _total_behind(table, energies, rows)
    span = take_span(
        table if total is None else table.stating(times="end"), list(units), horizon, are_totals
    )
    if total is not None:
        table.receipt.facts["Times"] = (
            f"ends of intervals, as the rises of {table.shown(total)} show"
        )
    kw = {role: np.zeros(len(span.hours)) for role in roles}
    for (column, (unit, place)), values in zip(units.items(), span.values, strict=True):
        per_unit, role = KW_PER_UNIT.get(unit) or KWH_PER_UNIT[unit] / span.hours, role_of[column]
        read = _one_sign(table, column, role, values * per_unit, are_totals)
        kw[role] += read
        kind = "running totals" if are_totals else "energy" if column in energies else "mean power"
        table.use(column, f"{role}, {kind} in {unit} ({place}): {read @ span.hours:.6g} kWh")
    has_store = bool(table.headed("store"))
    if has_store and "power" not in roles:
        table.note("The load includes what the site's battery drew and gave: remove the hub's.")
    if not has_store and kw.keys() >= {"power", "import", "export", "pv"}:
        missed = abs(kw["import"] - kw["export"] + kw["pv"] - kw["power"]).sum()
        if missed > 0.1 * (kw["power"] + kw["pv"]).sum():
            table.refuse("its load is not import − export + PV; name the right ones with --column")
    kw = _loads(table, kw)
    for role, values in kw.items():
        table.receipt.add_result(column_of(role), values, "kW", span.hours)
    return replace(span, values=np.array(list(kw.values()))), list(kw)


def _units(table: DatedTable, columns: list[int]) -> dict[int, tuple[str, str]]:
    """Each column's unit, and where that comes from."""
    given = stated_unit(table, KW_PER_UNIT | KWH_PER_UNIT)
    found, units = {column: unit_of(table, column) for column in columns}, {}
    for column, (own, place) in found.items():
        if not (unit := own or given):
            advice = "--unit kWh  # energy per interval", "--unit kW  # mean power"
            table.refuse("names no unit; give --unit", *advice, column=column)
        if given and given != unit and all(other for other, _ in found.values()):
            table.refuse(f"is in {unit}, but --unit says {given}", column=column)
        if unit not in KW_PER_UNIT | KWH_PER_UNIT:
            table.refuse(f"is in {unit}, which is neither active power nor energy", column=column)
        units[column] = unit, place if own else "as stated"
    return units


def _are_totals(table: DatedTable, columns: list[int], rows: list[Row], days: int) -> bool:
    verdicts = set()
    for column in columns:
        values, heading = numbers(table, column, rows), table.header[column]
        values = values[np.isfinite(values)]
        if not (rises := np.diff(values)).any():
            continue
        ups, falls = int((rises > 0).sum()), int((rises < 0).sum())
        is_total = says("running_total", heading) and not falls
        is_far = values.min() > _FAR_FROM_ZERO * max(rises.max(), 1) or (days > 2 and not falls)
        is_hinted = says("running_total", heading) or says("maybe_total", heading)
        if not is_total and falls <= days and ups > 2 * falls + 1 and (is_hinted or is_far):
            message = "may hold running totals; say whether it does"
            table.refuse(message, "--totals", "--no-totals", column=column)
        verdicts.add(is_total)
    if len(verdicts) > 1:
        table.refuse("only some columns hold running totals; import them apart, with --column")
    return True in verdicts


def _total_behind(table: DatedTable, columns: list[int], rows: list[Row]) -> int | None:
    """A running total that has risen by each row's energy when it reaches that row."""
    others = [i for i in value_columns(table) if i not in columns and not names_intervals(table)]
    for other, column in product(others, columns):
        rises, energy = (
            np.diff(numbers(table, other, rows[:500])),
            numbers(table, column, rows[:500]),
        )
        before, after = (np.nansum(abs(rises - one)) for one in (energy[1:], energy[:-1]))
        if before < 0.2 * after and before < 0.05 * np.nansum(abs(energy)):
            return other
    return None


def _one_sign(table: DatedTable, column: int, role: str, kw: Array, are_totals: bool) -> Array:
    """Some meters count all that is generated as negative. An inverter draws a little at night."""
    if role in ("power", "net") and not (are_totals and role == "power"):
        return kw
    if role in ("pv", "export") and not are_totals and kw.max() < -0.02 * kw.min():
        table.note(f"Took the negative values of {role} as output.")
        kw = -kw
    if kw.min() < -0.02 * kw.max() * (role == "pv"):
        fault = "the running total falls" if are_totals else "has negative values"
        table.refuse(f"{fault}, which cannot be for {role}", column=column)
    return kw.clip(min=0)


def _loads(table: DatedTable, kw: dict[str, Array]) -> dict[str, Array]:
    """A net reading is the load less the PV output."""
    load, net, drawn, fed = (kw.pop(role, None) for role in ("power", "net", "import", "export"))
    pv = kw.get("pv")
    if load is not None and load.min() < 0:
        table.note("Took power as a net reading, as it has negative values.")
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
        table.note("Without a column for pv, took what is fed in as the PV output.")
        pv = (-net).clip(min=0)
    if (net + pv).min() < -0.05 * max(pv.max(), net.max()):
        table.refuse("more is fed in than the PV gives; is the net reading positive when drawing?")
    return kw | {"power": (net + pv).clip(min=0), "pv": pv}
