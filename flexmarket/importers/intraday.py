"""Measured load profiles and weather of one day, which take the place of noise."""

from collections.abc import Mapping
from datetime import date, tzinfo
from pathlib import Path

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import Problems, quoted
from agent_kit.inputs.tables import read_series, write_series
from flexmarket.importers.dated_table import read_dated_table
from flexmarket.importers.one_day import take_day
from flexmarket.importers.regrid import read_grid
from operator_agent.data import read_operator

_MAX_TIMES_FORECAST = 10
"""A measured profile above so many times the forecast's peak is in another unit."""


def write_intraday(
    case: Path,
    path: Path,
    notes: list[str],
    columns: Mapping[str, str],
    day: date | None = None,
    zone: tzinfo | None = None,
    day_first: bool | None = None,
) -> None:
    """Add the file's columns to operator/intraday/, each under the name of its forecast."""
    market, clock = read_grid(case)
    problems = Problems()
    operator = read_operator(case / "operator", problems)
    problems.raise_any()
    assert operator
    forecasts = {"profiles.csv": operator.profiles, "weather.csv": operator.weather}
    names = [name for forecast in forecasts.values() for name in forecast]
    table = read_dated_table(path, day_first)
    headings = {key_of(heading): i for i, heading in enumerate(table.header)}
    roles = {name: headings[key_of(name)] for name in names if key_of(name) in headings}
    roles |= table.named(columns, names)
    if not roles:
        table.refuse(
            f"has no column headed {', '.join(names)}; name one with --column ROLE=HEADING"
        )
    found = take_day(table, list(roles.values()), day, zone, notes)
    if clock and clock != found.clock:
        table.refuse(
            f"this day has {found.clock.length_h:g} hours and the case's has {clock.length_h:g},"
            " or their clocks change at different times; import this day's prices first"
        )
    measured = dict(zip(roles, found.means(market.steps, market.step_h), strict=True))
    for file, forecast in forecasts.items():
        new = {name: values for name, values in measured.items() if name in forecast}
        for name, values in new.items():
            if file == "weather.csv" and values.min() < 0:
                notes.append(f"Raised the negative values of {name} to 0.")
                new[name] = values.clip(min=0)
            top, forecast_top = abs(values).max(), abs(forecast[name]).max()
            if file == "profiles.csv" and top > _MAX_TIMES_FORECAST * forecast_top:
                message = (
                    f"reaches {top:g} and its forecast {forecast_top:g}; a profile is a factor"
                )
                table.refuse(f"{message} on the base load, not kW or m³/h", column=roles[name])
            notes.append(
                f"Read {name} from {quoted(table.header[roles[name]])}: its mean is"
                f" {values.mean():.4g}, that of the forecast {forecast[name].mean():.4g}."
            )
        target = case / "operator" / "intraday" / file
        if new and target.exists():
            new = read_series(target, market.steps, problems, optional=list(forecast)) | new
        if new:
            write_series(target, new)
    if unused := [i for i in table.number_columns() if i not in roles.values()]:
        notes.append(f"Left out the columns {table.listed(unused)}.")
