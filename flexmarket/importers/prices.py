"""Power prices from an exchange's or a system operator's export, or from a plain table."""

import re
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import Problems, quoted
from agent_kit.inputs.settings import SettingsFile, update_settings
from agent_kit.inputs.table_file import has_table
from agent_kit.inputs.tables import read_series, write_series
from flexmarket.case.public import is_hub_folder
from flexmarket.importers.dated_file import read_dated_table
from flexmarket.importers.dated_table import DatedTable, Request
from flexmarket.importers.horizon import ONE_DAY, Horizon, agent_settings, read_market_settings
from flexmarket.importers.regrid import regrid
from flexmarket.importers.span import Span, take_span
from flexmarket.importers.time_columns import is_aemo, time_columns, value_columns

DIVISORS = {"kWh": 1, "MWh": 1000, "ct/kWh": 100}
"""From a price in each unit to money per kWh."""
_PLAUSIBLE_MEAN, _PLAUSIBLE_PEAK = 2, 20
"""Prices without a unit are not per kWh if a day's mean size, or any size, is above these."""
_PRICE_WORD = re.compile(r"price|preis|prix|prijs|pris|pre[cz]|(^|_)(lb?mp|rrp|spp|mcp|pun)($|_)")
_PRICE = re.compile(rf"{_PRICE_WORD.pattern}|[mk]wh")
_PART = re.compile(r"congestion|loss|component|system_energy")
_CENTS = re.compile(r"(euro?|usd?)?(c|cts?|cents?|centimes?)|p|pence|gbx|rp|rappen|[øöo]re|snt|gr")
_WHOLE_MONEY = re.compile(
    r"|per|in|value|cost|euro?|usd|gbp|chf|[dn][ko]k|sek|kr|pln|czk|huf|aud|cad|jpy"
)
_QUANTITY = re.compile(r"[\[(][kmg]wh?[\])]")
_GERMANY = re.compile(r"^(deutschland_luxemburg|germany_luxembourg)_")
_SMARD = re.compile(rf"(auflösungen|resolutions)$|{_GERMANY.pattern}m_?wh")
_ELIA_PRICES = ("imbalance_price", "positive_imbalance_price")
_CURRENCIES = {"€": "€", "eur": "€", "£": "£", "gbp": "£", "$": "$", "usd": "$"}


@dataclass(frozen=True)
class Prices:
    span: Span
    """With one column, in money per kWh."""
    currency: str | None


def read_price_file(
    path: Path,
    request: Request,
    notes: list[str],
    column: str | None = None,
    unit: str | None = None,
    horizon: Horizon = ONE_DAY,
) -> Prices:
    table = read_dated_table(path, request)
    keys = [key_of(heading) for heading in table.header]
    is_smard = any(map(_SMARD.search, keys))
    is_elia = "resolution_code" in keys or "system_imbalance" in keys
    if is_entsoe := any(key.startswith("mtu") for key in keys):
        table = replace(table, day_first=table.day_first is not False)
    if "sequence" in keys and (is_entsoe or "resolution" in keys):
        table = _first_auction(table, keys.index("sequence"), notes)
    chosen = table.column(column) if column else _default_column(table, keys, notes)
    heading = table.header[chosen]
    file_zone = ZoneInfo("Europe/Berlin") if is_smard else None
    found = take_span(table, [chosen], request, notes, horizon, file_zone)

    is_quantity = _QUANTITY.search(heading.lower()) and not _PRICE_WORD.search(keys[chosen])
    if is_quantity or (is_elia and not _PRICE_WORD.search(keys[chosen])):
        table.refuse("is not a price", column=chosen)
    own, *elsewhere = table.unit_texts(chosen)
    stated = _unit_of(own) or ("MWh" if is_elia or is_aemo(table) else None)
    if unit and stated and unit != stated:
        table.refuse(f"is in {stated}, but --unit says {unit}", column=chosen)
    unit = unit or stated or next(filter(None, map(_unit_of_price, elsewhere)), None)
    if not unit:
        _check_per_kwh(table, chosen)
        notes.append("The heading names no unit: took prices as per kWh. --unit names another.")
    unit = unit or "kWh"
    days = f"of {found.begin.date()}" + f" and {horizon.days - 1} more days" * (horizon.days > 1)
    notes.append(
        f"Read {len(found.hours)} prices {days} from {quoted(heading)}"
        + ("." if unit == "kWh" else f", divided by {DIVISORS[unit]} for money per kWh.")
    )
    currency = "€" if is_elia else next(filter(None, map(_currency_of, [own, *elsewhere])), None)
    return Prices(replace(found, values=found.values / DIVISORS[unit]), currency)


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
    for path in (one.with_name("prices.csv") for one in settings):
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


def _default_column(table: DatedTable, keys: list[str], notes: list[str]) -> int:
    numeric = value_columns(table)
    prices = [i for i in numeric if _PRICE.search(keys[i])] or numeric
    whole = [i for i in prices if not _PART.search(keys[i])]
    usual = prices if len(prices) == len(whole) == 1 else []
    usual = usual or [i for i in whole if _GERMANY.match(keys[i]) or keys[i] in _ELIA_PRICES]
    usual = usual or [i for i in whole if "day_ahead" in keys[i]]
    if not numeric:
        table.refuse("has no column of prices")
    if len(usual) != 1:
        table.refuse(f"choose the price with --column, from {table.listed(numeric)}")
    if others := [i for i in numeric if i != usual[0] and keys[i] != "sequence"]:
        notes.append(f"--column chooses another column: {table.listed(others)}.")
    return usual[0]


def _check_per_kwh(table: DatedTable, column: int) -> None:
    """Every day of the file counts: on a cheap one, prices per MWh look like prices per kWh."""
    stamps = table.times(time_columns(table).dates, None, Problems())
    by_day = defaultdict(list)
    for stamp, value in zip(stamps, table.values(column, table.rows, Problems()), strict=True):
        if stamp and value is not None:
            by_day[stamp.time.date()].append(abs(value))
    is_dear = re.search(r"[€£$]|\b(eur|euro|usd|gbp|chf)\b", table.header[column].lower())
    most = _PLAUSIBLE_MEAN / (2 if is_dear else 1)
    for day, sizes in by_day.items():
        if np.mean(sizes) > most or max(sizes) > _PLAUSIBLE_PEAK:
            message = f"names no unit, and its values of {day} are high for prices per kWh"
            table.refuse(f"{message}; give --unit ({', '.join(DIVISORS)})", column=column)


def _first_auction(table: DatedTable, column: int, notes: list[str]) -> DatedTable:
    """ENTSO-E lists two day-ahead auctions for some areas, as Sequence 1 and Sequence 2."""
    first = [row for row in table.rows if not row[1][column].endswith("2")]
    if not 0 < len(first) < len(table.rows):
        return table
    notes.append("Left out the rows of Sequence 2, a second auction.")
    return table.with_rows(first)


def _unit_of(heading: str) -> str | None:
    key = re.sub(r"(?<![a-z])([mk])_wh", r"\1wh", key_of(heading))
    if "mwh" in key:
        return "MWh"
    if not (found := re.search(r"([^\W\d_]*)_?(?:(?:per|pro|par)_)?kwh", key)):
        return None
    if _CENTS.fullmatch(found[1]) or re.search(r"¢|GBp", heading):
        return "ct/kWh"
    is_whole = re.search(r"([€£$¥]|\b[A-Z]{3}) ?(/|per|pro) ?k", heading)
    return (
        "kWh"
        if is_whole or _WHOLE_MONEY.fullmatch(found[1]) or _PRICE_WORD.search(found[1])
        else None
    )


def _unit_of_price(text: str) -> str | None:
    """In a title or a column of units, where MWh alone may be that of a volume."""
    found = {_unit_of(unit) for unit in re.findall(r"\S+ ?(?:/|per) ?[mk]wh", text, re.IGNORECASE)}
    return found.pop() if len(found) == 1 else None


def _currency_of(heading: str) -> str | None:
    match = re.search(r"([€£$]|(?<![A-Za-z])[A-Z]{3}) ?/ ?[MkK]Wh", heading)
    return _CURRENCIES.get(match[1].lower(), match[1]) if match else None
