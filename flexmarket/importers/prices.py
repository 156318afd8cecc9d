"""Power prices from an exchange's or a system operator's export, or from a plain table."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.settings import SettingsFile, update_settings
from agent_kit.inputs.table_file import has_table
from agent_kit.inputs.tables import read_series, write_series
from flexmarket.case.public import is_hub_folder
from flexmarket.importers.dated_table import DatedTable
from flexmarket.importers.horizon import (
    ONE_DAY,
    Horizon,
    agent_settings,
    has_plain_bids,
    read_market_settings,
)
from flexmarket.importers.quantities import numbers, stated_unit, unit_of
from flexmarket.importers.regrid import regrid
from flexmarket.importers.span import Span, take_span
from flexmarket.importers.time_columns import TimeColumns, stamps, time_columns, value_columns
from flexmarket.importers.words import WORDS, kind_of, says

DIVISORS = {"kWh": 1, "ct/kWh": 100, "MWh": 1000}
"""From a price in each unit to money per kWh."""
_PLAUSIBLE_MEAN, _PLAUSIBLE_PEAK = 2, 20
"""Prices without a unit are not per kWh if a day's mean size, or any size, is above these."""
_CURRENCIES = WORDS["currencies"]


@dataclass(frozen=True)
class Prices:
    span: Span
    """With one column, in money per kWh."""
    currency: str | None


def read_prices(table: DatedTable, horizon: Horizon = ONE_DAY) -> Prices:
    (column,) = table.named(["price"]).get("price") or [_usual_column(table)]
    heading, given = table.header[column], stated_unit(table, DIVISORS)
    found = take_span(table, [column], horizon)
    unit, place = unit_of(table, column, _unit_of, _unit_in_text)
    is_quantity = re.search(r"[\[(][kmg]wh?[\])]", heading.lower()) and not says("price", heading)
    if is_quantity or unit not in (None, *DIVISORS):
        table.refuse("is not a price", column=column)
    if given and given != (own := _unit_of(heading) or given):
        table.refuse(f"is in {own}, but --unit says {given}", column=column)
    if not (given or unit):
        _check_per_kwh(table, column)
        unit, place = "kWh", "assumed; --unit names another"
    unit, place = given or unit or "kWh", "as stated" if given else place
    table.use(column, f"the price, {'in' if '/' in unit else 'per'} {unit} ({place})")
    found = replace(found, values=found.values / DIVISORS[unit])
    table.receipt.add_result("price", found.values[0], "per kWh")
    texts = [heading, *(table.rows[0][1][i] for i in table.headed("unit_column")), table.title]
    return Prices(
        found, table.layout.currency or next(filter(None, map(_currency_of, texts)), None)
    )


def write_prices(folder: Path, horizon: Horizon, prices: Prices, notes: list[str]) -> None:
    """Set every agent's power price, and put the case on the length of the prices' days."""
    span, steps, currency = prices.span, horizon.steps, read_market_settings(folder).currency
    if horizon.clock is None:
        hours = steps * horizon.step_h
        notes.append(f"The case is not whole days: took {hours:g} h from {span.begin:%H:%M}.")
    elif horizon.clock != span.clock:
        steps = regrid(folder, horizon, horizon.clock, span.clock, notes)
    power_price = span.means(steps, horizon.step_h)[0]
    if len(span.hours) != steps:
        notes.append(f"Each of the {steps} steps has the mean price over its time.")
    problems, settings = Problems(), agent_settings(folder)
    for path in (one.with_name("prices.csv") for one in settings if not has_plain_bids(one.parent)):
        old = {}
        if has_table(path):
            old = read_series(path, steps, problems, optional=("power_price", "gas_price"))
        gas = {name: values for name, values in old.items() if name == "gas_price"}
        write_series(path, {"power_price": power_price} | gas)
    problems.raise_any()
    dated = [path for path in settings if SettingsFile(path, problems).given("start")]
    for path in settings if is_hub_folder(folder) else (folder / "market.toml", *dated):
        update_settings(path, {"start": span.begin.isoformat()})
    notes.append("Gas prices, premiums and costs are as they were.")
    if currency and prices.currency not in (None, _CURRENCIES.get(currency.lower(), currency)):
        notes.append(
            f"The prices are in {prices.currency} and the case is in {currency}:"
            " nothing was converted."
        )


def _usual_column(table: DatedTable) -> int:
    numeric, header = value_columns(table), table.header
    prices = [
        i for i in numeric if says("price", header[i]) or says("per_energy", header[i])
    ] or numeric
    whole = [i for i in prices if not says("price_part", header[i])]
    usual = prices if len(prices) == len(whole) == 1 else []
    usual = usual or [i for i in whole if kind_of(table.layout.usual, header[i]) == "price"]
    usual = usual or [i for i in whole if says("day_ahead", header[i])]
    if not numeric:
        table.refuse("has no column of prices")
    if len(usual) != 1:
        advice = table.choices("--column ", whole or prices)
        table.refuse(f"choose the price with --column, from {table.shown(*numeric)}", *advice)
    return usual[0]


def _check_per_kwh(table: DatedTable, column: int) -> None:
    """Every day of the file counts: on a cheap one, prices per MWh look like prices per kWh."""
    days, by_day = stamps(table, TimeColumns(time_columns(table).dates)), defaultdict(list)
    for stamp, value in zip(days, numbers(table, column, table.rows), strict=True):
        if stamp and np.isfinite(value):
            by_day[stamp.time.date()].append(abs(value))
    is_dear = re.search(r"[€£$]|\b(eur|euro|usd|gbp|chf)\b", table.header[column].lower())
    most = _PLAUSIBLE_MEAN / (2 if is_dear else 1)
    for day, sizes in by_day.items():
        if np.mean(sizes) > most or max(sizes) > _PLAUSIBLE_PEAK:
            message = f"names no unit, and its values of {day} are high for prices per kWh"
            advice = (f"--unit {unit}" for unit in reversed(DIVISORS))
            table.refuse(f"{message}; give --unit", *advice, column=column)


def _unit_of(heading: str) -> str | None:
    key = re.sub(r"(?<![a-z])([mk])_wh", r"\1wh", key_of(heading))
    if "mwh" in key:
        return "MWh"
    if not (found := re.search(r"([^\W\d_]*)_?(?:(?:per|pro|par)_)?kwh", key)):
        return None
    if says("cents", found[1]) or re.search(r"¢|GBp", heading):
        return "ct/kWh"
    is_whole = re.search(r"([€£$¥]|\b[A-Z]{3}) ?(/|per|pro) ?k", heading)
    return "kWh" if is_whole or says("whole_money", found[1]) or says("price", found[1]) else None


def _unit_in_text(text: str) -> str | None:
    """In a title or a column of units, MWh alone may be that of a volume."""
    found = {_unit_of(unit) for unit in re.findall(r"\S+ ?(?:/|per) ?[mk]wh", text, re.IGNORECASE)}
    return found.pop() if len(found) == 1 else None


def _currency_of(heading: str) -> str | None:
    match = re.search(r"([€£$]|(?<![A-Za-z])[A-Z]{3}) ?/ ?[MkK]Wh", heading)
    return _CURRENCIES.get(match[1].lower(), match[1]) if match else None
