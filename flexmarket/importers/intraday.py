"""Measured load profiles and weather, which take the place of noise."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED
from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import Problems, quoted
from agent_kit.inputs.table_file import has_table
from agent_kit.inputs.tables import read_series, write_series
from flexmarket.importers.dated_file import read_dated_table
from flexmarket.importers.dated_table import DatedTable, Request
from flexmarket.importers.horizon import read_horizon
from flexmarket.importers.quantities import unit_of
from flexmarket.importers.span import take_span
from flexmarket.importers.time_columns import value_columns
from operator_agent.data import read_operator
from protocol.rounds import Array

_MAX_TIMES_FORECAST = 10
"""A measured profile above so many times the forecast's peak is in another unit."""
_MEAN_TIMES_FORECAST = 3
"""So is a load's whose mean is off by more than this factor."""
_FACTORS: dict[str, dict[str | None, float]] = {
    IRRADIANCE: {None: 1, "W/m²": 1, "kW/m²": 1e3, "Wh/m²": 1, "kWh/m²": 1e3, "J/cm²": 1e4 / 3600},
    WIND_SPEED: {None: 1, "m/s": 1, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704},
}
_PER_INTERVAL = ("Wh/m²", "kWh/m²", "J/cm²")
_NO_FACTOR = (
    "a profile is a factor on the base load of the whole network. `flexmarket import meter` takes"
    " a hub's own readings"
)


def write_intraday(
    case: Path, path: Path, request: Request, notes: list[str], columns: Mapping[str, str]
) -> None:
    """Add the file's columns to operator/intraday/, each under the name of its forecast."""
    horizon = read_horizon(case)
    problems = Problems()
    operator = read_operator(case / "operator", problems)
    problems.raise_any()
    assert operator
    forecasts = {"profiles.csv": operator.profiles, "weather.csv": operator.weather}
    names = [name for forecast in forecasts.values() for name in forecast]
    table = read_dated_table(path, request)
    headings = {key_of(heading.partition(" (")[0]): i for i, heading in enumerate(table.header)}
    headings |= {key_of(heading): i for i, heading in enumerate(table.header)}
    roles = {name: headings[key_of(name)] for name in names if key_of(name) in headings}
    roles |= table.named(columns, names)
    if not roles:
        table.refuse(
            f"has no column headed {', '.join(names)}; name one with --column ROLE=HEADING, from"
            f" {table.listed(value_columns(table))}"
        )
    found = take_span(table, list(roles.values()), request, notes, horizon)
    factors = [_factor(table, column, name, found.hours) for name, column in roles.items()]
    found = replace(found, values=found.values * factors)
    measured = dict(zip(roles, found.on_steps(horizon, table), strict=True))
    loads = {load.profile.casefold() for load in operator.power.all_loads if load.p_kw > 0}
    loads |= {node.profile.casefold() for node in operator.gas.nodes}
    for file, forecast in forecasts.items():
        new = {name: values for name, values in measured.items() if name in forecast}
        for name, values in new.items():
            if file == "weather.csv" and values.min() < 0:
                notes.append(f"Raised the negative values of {name} to 0.")
                new[name] = values.clip(min=0)
            if file == "profiles.csv":
                _check_size(table, roles[name], values, forecast[name], name in loads)
            notes.append(
                f"Read {name} from {quoted(table.header[roles[name]])}: its mean is"
                f" {values.mean():.4g}, that of the forecast {forecast[name].mean():.4g}."
            )
        target = case / "operator" / "intraday" / file
        if new and has_table(target):
            new = read_series(target, horizon.steps, problems, optional=list(forecast)) | new
        if new:
            write_series(target, new)
    if unused := [i for i in value_columns(table) if i not in roles.values()]:
        notes.append(f"Left out the columns {table.listed(unused)}.")


def _factor(table: DatedTable, column: int, name: str, hours: Array) -> Array:
    """By interval, from the file's unit to the case's."""
    unit, known = unit_of(table, column), _FACTORS.get(name, {None: 1, "%": 0.01})
    if unit not in known:
        wanted = f"give it in {', '.join(filter(None, known))}" if name in _FACTORS else _NO_FACTOR
        table.refuse(f"is in {unit}; {wanted}", column=column)
    return known[unit] / (hours if unit in _PER_INTERVAL else np.ones(len(hours)))


def _check_size(
    table: DatedTable, column: int, values: Array, forecast: Array, is_load: bool
) -> None:
    top, forecast_top = abs(values).max(), abs(forecast).max()
    if top > _MAX_TIMES_FORECAST * forecast_top and (is_load or top > 1.5):
        table.refuse(
            f"reaches {top:g} and its forecast {forecast_top:g}; {_NO_FACTOR}", column=column
        )
    means = sorted([abs(values).mean(), abs(forecast).mean()])
    if is_load and forecast.min() > 0 and means[1] > _MEAN_TIMES_FORECAST * means[0]:
        message = f"has a mean of {values.mean():.4g} and its forecast of {forecast.mean():.4g}"
        table.refuse(f"{message}; {_NO_FACTOR}", column=column)
