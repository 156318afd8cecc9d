"""A day of power prices from a SMARD, ENTSO-E or Elia export, or from a plain table."""

import re
from dataclasses import dataclass, replace
from datetime import date, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import Problems, quoted
from agent_kit.inputs.schedule import read_prices
from agent_kit.inputs.settings import SettingsFile, update_settings
from agent_kit.inputs.tables import write_series
from flexmarket.importers.dated_table import DatedTable, read_dated_table
from flexmarket.importers.one_day import Day, take_day
from flexmarket.importers.regrid import agent_settings, read_grid, regrid

DIVISORS = {"kWh": 1, "MWh": 1000, "ct/kWh": 100}
"""From a price in each unit to money per kWh."""
_PLAUSIBLE_PER_KWH = 2
"""Prices without a unit whose mean size is above this are not per kWh."""
_PRICE_WORD = re.compile(r"price|preis|prix|prijs|pris|precio")
_PRICE = re.compile(rf"{_PRICE_WORD.pattern}|[mk]wh")
_QUANTITY = re.compile(r"[\[(][kmg]wh?[\])]")
_GERMANY = re.compile(r"^(deutschland_luxemburg|germany_luxembourg)_")
_SMARD = re.compile(rf"(auflösungen|resolutions)$|{_GERMANY.pattern}m_?wh")
_ELIA_PRICES = ("imbalance_price", "positive_imbalance_price")
_CURRENCIES = {"€": "€", "eur": "€", "£": "£", "gbp": "£", "$": "$", "usd": "$"}


@dataclass(frozen=True)
class DayPrices:
    day: Day
    """With one column, in money per kWh."""
    currency: str | None


def read_day_prices(
    path: Path,
    notes: list[str],
    day: date | None = None,
    column: str | None = None,
    zone: tzinfo | None = None,
    unit: str | None = None,
    day_first: bool | None = None,
) -> DayPrices:
    table = read_dated_table(path, day_first)
    keys = [key_of(heading) for heading in table.header]
    is_smard = any(map(_SMARD.search, keys))
    is_elia = "resolution_code" in keys or "system_imbalance" in keys
    if any(key.startswith("mtu") for key in keys):
        table = _first_auction(replace(table, day_first=day_first is not False), keys, notes)
    chosen = table.column(column) if column else _default_column(table, keys, notes)
    heading = table.header[chosen]
    file_zone = ZoneInfo("Europe/Berlin") if is_smard else None
    found = take_day(table, [chosen], day, zone, notes, file_zone)

    is_quantity = _QUANTITY.search(heading.lower()) and not _PRICE_WORD.search(keys[chosen])
    if is_quantity or (is_elia and not _PRICE_WORD.search(keys[chosen])):
        table.refuse("is not a price", column=chosen)
    stated = _unit_of(heading) or ("MWh" if is_elia else None)
    if not (unit or stated):
        if np.abs(found.values).mean() > _PLAUSIBLE_PER_KWH:
            message = "names no unit, and its values are high for prices per kWh; give --unit"
            table.refuse(f"{message} ({', '.join(DIVISORS)})", column=chosen)
        notes.append("The heading names no unit: took prices as per kWh. --unit names another.")
    elif unit and stated and unit != stated:
        table.refuse(f"is in {stated}, but --unit says {unit}", column=chosen)
    unit = unit or stated or "kWh"
    notes.append(
        f"Read {len(found.starts)} prices of {found.starts[0].date()} from {quoted(heading)}"
        + ("." if unit == "kWh" else f", divided by {DIVISORS[unit]} for money per kWh.")
    )
    currency = "€" if is_elia else _currency_of(heading)
    return DayPrices(replace(found, values=found.values / DIVISORS[unit]), currency)


def write_prices(case: Path, prices: DayPrices, notes: list[str]) -> None:
    """Set every agent's power price, and put the case on the day's length."""
    market, clock = read_grid(case)
    day, steps = prices.day, market.steps
    if clock is None:
        notes.append(f"The case is shorter than a day: took the first {steps * market.step_h:g} h.")
    elif clock != day.clock:
        steps = regrid(case, market, clock, day.clock, notes)
    power_price = day.means(steps, market.step_h)[0]
    if len(day.starts) != steps and clock:
        notes.append(f"Each of the {steps} steps has the mean price over its time.")
    problems = Problems()
    for settings in agent_settings(case):
        if (old := read_prices(settings.parent, steps, problems)) is not None:
            columns = {"power_price": power_price, "gas_price": old[1]}
            write_series(settings.parent / "prices.csv", columns)
    problems.raise_any()
    dated = [path for path in agent_settings(case) if SettingsFile(path, problems).given("start")]
    for path in (case / "market.toml", *dated):
        update_settings(path, {"start": day.starts[0].isoformat()})
    notes.append("Gas prices, premiums and costs are as they were.")
    if prices.currency not in (None, _CURRENCIES.get(market.currency.lower(), market.currency)):
        notes.append(
            f"The prices are in {prices.currency} and the case is in {market.currency}:"
            " nothing was converted."
        )


def _default_column(table: DatedTable, keys: list[str], notes: list[str]) -> int:
    numeric = table.number_columns()
    prices = [i for i in numeric if _PRICE.search(keys[i])] or numeric
    if len(prices) == 1:
        return prices[0]
    usual = [i for i in prices if _GERMANY.match(keys[i]) or keys[i] in _ELIA_PRICES]
    usual = usual or [i for i in prices if "day_ahead" in keys[i]]
    if len(usual) != 1:
        table.refuse(f"choose the price with --column, from {table.listed(prices)}")
    others = [i for i in prices if i != usual[0]]
    notes.append(f"--column chooses another price: {table.listed(others)}.")
    return usual[0]


def _first_auction(table: DatedTable, keys: list[str], notes: list[str]) -> DatedTable:
    """ENTSO-E lists two day-ahead auctions for some areas, as Sequence 1 and Sequence 2."""
    if "sequence" not in keys:
        return table
    column = keys.index("sequence")
    first = [row for row in table.rows if not row[1][column].endswith("2")]
    if not 0 < len(first) < len(table.rows):
        return table
    notes.append("Left out the rows of Sequence 2, a second auction.")
    return table.with_rows(first)


def _unit_of(heading: str) -> str | None:
    key = re.sub(r"(?<![a-z])([mk])_wh", r"\1wh", key_of(heading))
    if "mwh" in key:
        return "MWh"
    if re.search(r"(^|_)(ct|c|cents?|p|pence|rp|øre|öre|ore)_(per_)?kwh", key) or "¢" in heading:
        return "ct/kWh"
    return "kWh" if "kwh" in key else None


def _currency_of(heading: str) -> str | None:
    match = re.search(r"([€£$]|(?<![A-Za-z])[A-Z]{3}) ?/ ?[MkK]Wh", heading)
    return _CURRENCIES.get(match[1].lower(), match[1]) if match else None
