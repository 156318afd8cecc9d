"""Measured load profiles and weather, which take the place of noise."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED
from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.table_file import has_table
from agent_kit.inputs.tables import read_series, write_series
from flexmarket.importers.dated_table import DatedTable, option
from flexmarket.importers.horizon import Horizon, read_horizon
from flexmarket.importers.quantities import stated_unit, unit_of
from flexmarket.importers.span import take_span
from flexmarket.importers.time_columns import value_columns
from flexmarket.importers.words import WORDS, kind_of
from operator_agent.data import read_operator
from protocol.rounds import Array

_MAX_TIMES_FORECAST = 10
"""A measured profile above so many times the forecast's peak is in another unit."""
_MEAN_TIMES_FORECAST = 3
"""So is a load's whose mean is off by more than this factor."""
_FACTORS = {
    IRRADIANCE: {"W/m²": 1, "kW/m²": 1e3, "Wh/m²": 1, "kWh/m²": 1e3, "J/cm²": 1e4 / 3600},
    WIND_SPEED: {"m/s": 1, "km/h": 1 / 3.6, "kn": 1852 / 3600, "mph": 0.44704},
}
_OF_A_PROFILE = {"factor": 1, "%": 0.01}
_POSSIBLE = {IRRADIANCE: (-50, 2000), WIND_SPEED: (-1, 90)}
_PER_INTERVAL = ("Wh/m²", "kWh/m²", "J/cm²")
_NO_FACTOR = (
    "a profile is a factor on the base load of the whole network. `flexmarket import meter` takes"
    " a hub's own readings"
)


def write_intraday(case: Path, table: DatedTable) -> None:
    """Add the file's columns to operator/intraday/, each under the name of its forecast."""
    horizon, problems = read_horizon(case), Problems()
    operator = read_operator(case / "operator", problems)
    problems.raise_any()
    assert operator
    forecasts = {"profiles.csv": operator.profiles, "weather.csv": operator.weather}
    roles = _roles(table, [name for forecast in forecasts.values() for name in forecast])
    loads = {load.profile.casefold() for load in operator.power.all_loads if load.p_kw > 0}
    loads |= {node.profile.casefold() for node in operator.gas.nodes}
    for file, forecast in forecasts.items():
        new = {
            n: _read(table, i, n, horizon, forecast[n]) for n, i in roles.items() if n in forecast
        }
        for name, values in new.items():
            if file == "profiles.csv":
                _check_size(table, roles[name], values, forecast[name], name in loads)
            table.receipt.add_result(
                name, values, f"(the forecast's mean is {forecast[name].mean():.4g})"
            )
        target = case / "operator" / "intraday" / file
        if new and has_table(target):
            new = read_series(target, horizon.steps, problems, optional=list(forecast)) | new
        if new:
            write_series(target, new)


def _roles(table: DatedTable, names: list[str]) -> dict[str, int]:
    roles = table.named(names)
    for name in (name for name in names if name not in roles):
        spelt = [
            i
            for i, one in enumerate(table.header)
            if key_of(name) in (key_of(one), key_of(one.partition(" (")[0]))
        ]
        usual = [
            i for i in value_columns(table) if kind_of(table.layout.usual, table.header[i]) == name
        ]
        if found := spelt or usual * (not table.layout.columns):
            roles[name] = [table.only(name, found, found)]
    if not roles:
        numeric, kinds = value_columns(table), {"irradiance": IRRADIANCE, "wind": WIND_SPEED}
        likely = ((kinds.get(kind_of(WORDS["noise"], table.header[i]) or ""), i) for i in numeric)
        table.refuse(
            f"has no column headed {', '.join(names)}; name one with --column ROLE=HEADING, from"
            f" {table.shown(*numeric)}",
            *(option("--column", f"{name}={table.name(i)}") for name, i in likely if name in names),
        )
    return {name: column for name, (column,) in roles.items()}


def _read(table: DatedTable, column: int, name: str, horizon: Horizon, forecast: Array) -> Array:
    """By step, in the case's unit."""
    span, known = take_span(table, [column], horizon), _FACTORS.get(name, _OF_A_PROFILE)
    given = stated_unit(table, _FACTORS[IRRADIANCE] | _FACTORS[WIND_SPEED] | _OF_A_PROFILE)
    own, place = unit_of(table, column)
    if not own:
        own, place = (given, "as stated") if given in known else (None, "assumed; see --unit")
    unit = own or next(iter(known))
    if unit not in known:
        wanted = f"give it in {', '.join(known)}" if name in _FACTORS else _NO_FACTOR
        table.refuse(f"is in {unit}; {wanted}", column=column)
    table.use(column, f"{name}, in {unit} ({place}), at {table.receipt.facts.pop('Times')}")
    read = span.values * known[unit] / (span.hours if unit in _PER_INTERVAL else 1)
    least, most = _POSSIBLE.get(name, (-np.inf, np.inf))
    for at in np.flatnonzero((read < least) | (read > most)):
        code, when = f"{span.values[0, at]:g}", span.edges[at].isoformat()
        message = f"{code} {unit} at {when} cannot be; is it a code for a missing value?"
        table.refuse(message, f"--missing {code} --blank interpolate", column=column)
    if name == IRRADIANCE and not own and 0 < read.max() < forecast.max() / _MAX_TIMES_FORECAST:
        message = f"names no unit, and its peak of {read.max():g} is low for W/m²; give --unit"
        table.refuse(message, *(option("--unit", one) for one in known), column=column)
    if name in _POSSIBLE and read.min() < 0:
        table.note(f"Raised the negative values of {name} to 0.")
    return (
        replace(span, values=read)
        .on_steps(horizon, table)[0]
        .clip(min=0 if name in _POSSIBLE else -np.inf)
    )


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
