"""What a hub drew through its connection at each step, from its meter's export.

An import needs a whole day, and may fill its gaps. These readings are paid for, so a gap stays one.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import pairwise

import numpy as np

from flexmarket.importers.dated_table import DatedTable, Row
from flexmarket.importers.intervals import Timed, interval_starts, stated_lengths
from flexmarket.importers.meter import _are_totals, _one_sign, _total_behind, _units
from flexmarket.importers.meter_columns import find_roles, with_a_column_per_register
from flexmarket.importers.quantities import KW_PER_UNIT, KWH_PER_UNIT, unit_in, values
from flexmarket.importers.span import _instant, _one_row_each
from flexmarket.importers.time_columns import (
    TimeColumns,
    names_intervals,
    time_columns,
    usual_steps,
    value_columns,
)
from flexmarket.importers.words import fits
from flexmarket.importers.zones import refuse_unclear_zone
from protocol.rounds import GAS, POWER, Array

Days = Sequence[tuple[datetime | None, int]]
"""Each day's start and steps. One without a start follows the day before."""

_HOUR, _DAY = timedelta(hours=1), timedelta(days=1)
_SIGNS: tuple[dict[str, int], ...] = (
    {"net": 1},
    {"import": 1, "export": -1},
    {"power": 1, "export": -1},
    {"import": 1},
    {"power": 1, "pv": -1},
    {"power": 1},
)
"""The roles that add up to the exchange, the surest first."""
_SECOND_H = 1 / 3600


def read_exchange(table: DatedTable, days: Days, step_h: float, net_sign: int = 1) -> Array:
    """(2, steps of all days): kW and m³/h, with NaN where a step is not wholly covered.

    `net_sign` is -1 if a column with both directions counts feeding in as positive.
    """
    table = with_a_column_per_register(table)
    gas, power = _columns(table)
    units = {column: unit for column, (unit, _) in _units(table, list(power)).items()}
    own = time_columns(table, list(power))
    gas_units = _gas_units(table, gas, own)
    units |= gas_units
    columns = list(units)
    amounts = [i for i, unit in units.items() if unit in (*KWH_PER_UNIT, "m³")]
    are_totals, timed, is_zoned = _times(table, own, columns, amounts)
    times = list(dict.fromkeys(t for t, _ in timed))
    if len(times) < 2:
        table.refuse("needs at least two rows with a time, to show how long an interval is")
    are_instants = are_totals and not names_intervals(table)
    begins = _begins(table, times, days, step_h, is_zoned, are_instants)
    end = begins[-1] + days[-1][1] * step_h * _HOUR
    within = [t for t in times if begins[0] < t < end or (t == end and are_instants)]
    before = [t for t in times if begins[0] - _DAY < t <= begins[0]]
    near = before[-2 if are_totals and not are_instants else -1 :] + within
    if not within and begins[0] not in before:
        table.refuse(
            f"runs from {times[0].date()} to {times[-1].date()}, but the result from"
            f" {begins[0].date()} to {(end - timedelta.resolution).date()}"
        )
    rows = _one_row_each(table, own, columns, timed, set(near), "")
    starts = np.array([(t - begins[0]) / _HOUR for t in rows])
    hours = _lengths(table, own, rows, times)
    read = _values(table, columns, list(rows.values()))
    if are_totals:
        rises = np.where(np.diff(starts) < hours[:-1] + _SECOND_H, np.diff(read), np.nan)
        read = np.pad(rises, ((0, 0), (0, 1) if are_instants else (1, 0)), constant_values=np.nan)
    if ("export", -1) not in power.values():
        read[[power.get(i) in (("net", 1), ("power", 1)) for i in units]] *= net_sign

    if any(
        power.get(i) == ("power", 1) and (r < 0).any() for i, r in zip(units, read, strict=True)
    ):
        table.note("Took power as a net reading, as it has negative values.")
        read[[power.get(i, ("", 1))[1] < 0 for i in units]] = 0
    elif ("pv", -1) in power.values():
        table.note("Took the load less the PV output. That leaves out any other device.")

    rates = np.zeros((2, len(rows)))
    rates[GAS] = 0 if gas_units else np.nan
    for (column, unit), found in zip(units.items(), read, strict=True):
        if are_totals and column not in amounts:
            table.refuse(f"a running total cannot be in {unit}", column=column)
        rate = (
            found * (KW_PER_UNIT | KWH_PER_UNIT).get(unit, 1) / (hours if column in amounts else 1)
        )
        role, sign = power.get(column, ("gas", 1))
        if (is_read := ~np.isnan(rate)).any():
            rate[is_read] = _one_sign(table, column, role, rate[is_read], are_totals)
        rates[GAS if column in gas else POWER] += sign * rate
        kind = "running totals" if are_totals else "amounts" if column in amounts else "means"
        table.use(column, f"{role}, {kind} in {unit}")
    if hours.max() > step_h + _SECOND_H:
        table.note("Its intervals are longer than the market's steps, so each is spread evenly.")
    table.receipt.facts["Span"] = f"{begins[0].isoformat()} to {end.isoformat()}"
    firsts = [
        (begin - begins[0]) / _HOUR + step_h * np.arange(steps)
        for begin, (_, steps) in zip(begins, days, strict=True)
    ]
    return np.array([_means(starts, hours, one, np.hstack(firsts), step_h) for one in rates])


def _columns(table: DatedTable) -> tuple[list[int], dict[int, tuple[str, int]]]:
    """Those of gas; and those of the power exchange, each with its role and sign."""
    if table.layout.columns:
        roles = find_roles(table, ["gas"])
        gas = roles.get("gas", [])
    else:
        gas = [i for i in value_columns(table) if fits(r"\bgas\b", table.header[i])]
        rows = [(n, ["" if i in gas else c for i, c in enumerate(own)]) for n, own in table.rows]
        roles = find_roles(replace(table, rows=rows), ())
    signs = next((one for one in _SIGNS if roles.keys() >= one.keys()), None)
    if signs is None or (signs.keys() == {"import"} and "pv" in roles):
        table.refuse(
            "does not show what passed the connection: that needs net, or import and export"
        )
    if signs.keys() == {"power", "export"} and "pv" in roles:
        table.refuse(
            "its consumption may or may not include what the PV gives; name the columns with"
            " --column, as import and export"
        )
    return gas, {i: (role, sign) for role, sign in signs.items() for i in roles[role]}


def _gas_units(table: DatedTable, gas: list[int], own: TimeColumns) -> dict[int, str]:
    """A column that the user has not named is left out if it is unfit, so its gas is a gap."""
    headings = {column: table.header[column].replace("³", "3") for column in gas}
    if any(unit_in(heading) != "m³" for heading in headings.values()):
        fault = "gas must be in m³ or m³/h, and its heading must say which"
    elif gas and time_columns(table, gas) != own:
        fault = "gas must have the same column of times as power"
    elif len(gas) > 1 and not table.layout.columns:
        fault = "there are several columns of gas, and the layout names none"
    else:
        return {i: "m³/h" if fits(r"m3 ?(per )?h\b", one) else "m³" for i, one in headings.items()}
    if table.layout.columns:
        table.refuse(fault, column=gas[0])
    table.note(f"Left out {table.shown(*gas)}: {fault}.")
    return {}


def _times(
    table: DatedTable, own: TimeColumns, columns: list[int], amounts: list[int]
) -> tuple[bool, Timed, bool]:
    """Whether the values are running totals; the rows in order; whether their zone is known."""
    timed, is_zoned = interval_starts(table.stating(times="start"), own, columns)
    timed.sort(key=lambda pair: pair[0])
    rows, are_totals = [row for _, row in timed], table.layout.totals
    if are_totals is None:
        are_totals = _are_totals(table, amounts, rows, len({t.date() for t, _ in timed}))
    if not is_zoned:
        refuse_unclear_zone(table, own.all)
    if are_totals and not names_intervals(table):
        table.receipt.facts["Times"] = "instants at which the running totals were read"
        return True, timed, is_zoned
    if not (are_totals or table.layout.times or _total_behind(table, amounts, rows) is None):
        table = table.stating(times="end")
    timed, _ = interval_starts(table, own, columns)
    return are_totals, sorted(timed, key=lambda pair: pair[0]), is_zoned


def _begins(
    table: DatedTable,
    times: list[datetime],
    days: Days,
    step_h: float,
    is_zoned: bool,
    are_instants: bool,
) -> list[datetime]:
    """Unless both a start and the file know their zone, they are taken to be on one clock."""
    begins: list[datetime] = []
    follows = None
    for start, steps in days:
        if start is None and follows is None:
            start = datetime.combine(times[0].date(), time())
            covered = (times[-2 if are_instants else -1].date() - start.date()).days + 1
            if covered != np.ceil(round(step_h * sum(count for _, count in days) / 24, 6)):
                table.refuse(
                    f"holds {covered} days, and the result has no date; say when its first step"
                    " begins, with the option start of `flexmarket settle`"
                )
            table.note(f"The result has no date, so took its step 0 as {start}.")
        elif start and start.tzinfo and not is_zoned:
            if round(steps * step_h, 6) in (23, 25):
                table.refuse(
                    f"names no zone, and the clocks change on {start.date()}; name the zone of its"
                    " times, such as Europe/Berlin, with --file-tz"
                )
            table.note("It names no zone, so took its times as those of the market's clock.")
        if start and not (start.tzinfo and is_zoned):
            start = _instant(times, start.replace(tzinfo=None))
        begin = start or follows
        assert begin
        begins.append(begin)
        follows = begin + steps * step_h * _HOUR
    return begins


def _lengths(
    table: DatedTable, own: TimeColumns, rows: dict[datetime, Row], times: list[datetime]
) -> Array:
    """Of each row's interval, in hours. The rows of a patchy day do not show theirs."""
    counts = Counter(t.date() for t in times)
    spaces = Counter(b - a for a, b in pairwise(times))
    usual = min(spaces, key=lambda one: (-spaces[one], one))
    by_day = {
        day: step
        for day, step in usual_steps(times).items()
        if step < usual or (step <= _HOUR and counts[day] * step >= 23 * _HOUR)
    }
    if usual >= 23 * _HOUR:
        table.refuse("has one time only for each day; it needs a row for each interval")
    lengths = []
    for t, following in zip(rows, [*list(rows)[1:], None], strict=True):
        length = by_day.get(t.date(), usual)
        if following and following - t != length:
            if following - t in stated_lengths(table, own, rows[t][1]):
                length = following - t
            elif following - t < length:
                message = f"is out of step: a row is due every {length / _HOUR * 60:g} minutes"
                table.refuse(message, row=rows[following][0])
        lengths.append(length / _HOUR)
    return np.array(lengths)


def _values(table: DatedTable, columns: list[int], rows: list[Row]) -> Array:
    """Some exports leave the idle register empty. So a layout may make a blank cell zero, but only
    in a row that has another reading in the same unit."""
    found = np.array([values(table.stating(blank="refuse"), i, rows, True) for i in columns])
    if table.layout.blank == "zero":
        is_power = np.array([unit_in(table.header[i]) != "m³" for i in columns])[:, None]
        found[is_power & np.isnan(found) & (is_power & ~np.isnan(found)).any(axis=0)] = 0
    return found


def _means(starts: Array, hours: Array, rates: Array, firsts: Array, step_h: float) -> Array:
    """Over the steps that begin at `firsts`."""
    edges = np.column_stack([starts, starts + hours]).ravel()

    def within_steps(by_interval: Array) -> Array:
        total = np.cumsum(np.column_stack([0 * hours, by_interval * hours]))
        return np.asarray(
            np.interp(firsts + step_h, edges, total) - np.interp(firsts, edges, total)
        )

    is_covered = within_steps(1.0 * ~np.isnan(rates)) > step_h - _SECOND_H / 2
    return np.where(is_covered, (within_steps(np.nan_to_num(rates)) / step_h).round(9), np.nan)
