"""Fit the intra-day noise to a history: Gaussian loads, Beta irradiance, Weibull wind speed."""

from collections import Counter
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path

import numpy as np
from pydantic import ValidationError
from scipy import optimize, special, stats

from agent_kit.inputs.fields import explain
from agent_kit.inputs.problems import Problems, quoted
from agent_kit.inputs.settings import read_settings, update_settings
from flexmarket.importers.dated_table import DatedTable, Row
from flexmarket.importers.intervals import Timed, interval_starts
from flexmarket.importers.quantities import unit_of, values
from flexmarket.importers.time_columns import time_columns, value_columns
from flexmarket.importers.words import WORDS, kind_of, says
from operator_agent.data import OperatorSettings
from operator_agent.forecast_error import Noise
from protocol.rounds import Array

MIN_SAMPLES = 30
"""The fewest rows to which a distribution is fitted."""
MIN_DAYS = 7
"""The fewest days whose mean may stand in for a forecast."""
FORECAST_FLOOR = 0.1
"""Rows whose forecast is below this share of its largest value give no usable ratio."""
_MAX_CORRELATION = 0.999
"""The case format needs one below 1."""
_SOURCES = WORDS["noise"]


def fit_noise(table: DatedTable, with_correlation: bool = False) -> dict[str, float]:
    """The keys of [noise] that the history settles."""
    roles = _roles(table)
    own = time_columns(table, list(roles.values()))
    timed, _ = interval_starts(table.stating(times="start"), own, list(roles.values()))
    table.receipt.facts["Times"] = "starts or ends; the fit is the same"
    _check_one_series(table, timed, [*roles.values(), *own.all])
    history, units = {}, {}
    for role, column in roles.items():
        history[role] = values(table, column, [row for _, row in timed], may_lack=True)
        units[role], place = unit_of(table, column)
        table.use(column, role + f", in {units[role]} ({place})" * bool(units[role]))
    times = [t.astimezone(table.layout.zone or t.tzinfo) for t, _ in timed]
    table.note_shifts(zip((t for t, _ in timed), times, strict=True))
    seconds = np.array([round(t.timestamp()) for t in times])
    minute_of_day = np.array([60 * t.hour + t.minute for t in times])
    fitted: dict[str, float] = {}
    correlations = []
    for source in (source for source in _SOURCES if source in roles):
        actual, forecast = history[source], history.get(f"{source}_forecast")
        if forecast is not None:
            against = quoted(table.header[roles[f"{source}_forecast"]])
            unit, other = units[source], units[f"{source}_forecast"]
            if unit and other and unit != other:
                message = f"is in {unit} and its forecast in {other}; convert one"
                table.refuse(message, column=roles[source])
        else:
            against = "its mean at that time of day, for want of a forecast"
            forecast = _usual(actual, minute_of_day)
            if np.isnan(forecast).all():
                message = f"needs a forecast column, or at least {MIN_DAYS} days of history"
                table.refuse(message, column=roles[source])
        usable = np.isfinite(actual) & (forecast > FORECAST_FLOOR * np.nan_to_num(forecast).max())
        usable &= actual > 0 if source == "wind" else actual >= 0
        factors = actual[usable] / forecast[usable]
        try:
            fitted |= _fit(source, factors)
        except ValueError as error:
            table.refuse(str(error), column=roles[source])
        table.receipt.add_result(f"{source} over {against}", factors, f"(of {len(actual)} rows)")
        if with_correlation and np.ptp(factors) > 0:
            correlations.append(hourly_correlation(seconds[usable], factors))
    if correlations:
        fitted["correlation"] = float(np.mean(correlations))
    fitted = {key: float(f"{value:.6g}") for key, value in fitted.items()}
    try:
        Noise.model_validate(fitted)
    except ValidationError as invalid:
        fault = invalid.errors()[0]
        table.refuse(f"gives no usable noise: {fault['loc'][0]} {explain(fault)}")
    return fitted


def write_noise(case: Path, fitted: Mapping[str, float], notes: list[str]) -> None:
    path, problems = case / "operator" / "operator.toml", Problems()
    read_settings(path, OperatorSettings, problems)
    problems.raise_any()
    update_settings(path, fitted, "noise")
    kept = [key for key in Noise.model_fields if key not in fitted]
    notes.append(f"These keys of [noise] are as they were: {', '.join(kept)}.")
    if any(case.glob("operator/intraday/*.*")):
        notes.append("The measured series in operator/intraday still take the place of noise.")


def fit_beta(values: Array) -> tuple[float, float]:
    """α and β by the method of moments, for values from 0 to 1."""
    mean = values.mean()
    concentration = mean * (1 - mean) / values.var() - 1
    return float(mean * concentration), float((1 - mean) * concentration)


def fit_weibull(values: Array) -> tuple[float, float]:
    """Shape and scale by maximum likelihood, for values above 0."""
    top = values.max()
    logs = np.log(values / top)  # at most 0, so that no power overflows

    def slope(shape: float) -> float:
        return float(np.average(logs, weights=np.exp(shape * logs)) - 1 / shape - logs.mean())

    shape = optimize.brentq(slope, 1e-4, 1e12, maxiter=500)
    return shape, float(top * np.mean(np.exp(shape * logs)) ** (1 / shape))


def hourly_correlation(seconds: Array, factors: Array) -> float:
    """Between the factors' normal scores an hour apart, or scaled to that from the usual gap."""
    scores = special.ndtri(stats.rankdata(factors) / (len(factors) + 1))
    times, first = np.unique(seconds, return_index=True)
    usual = [gap for gap, _ in Counter(np.diff(times).tolist()).most_common(1)]
    for lag in (3600, *usual):
        _, early, late = np.intersect1d(times + lag, times, return_indices=True)
        if len(early) >= MIN_SAMPLES / 2:
            correlation = np.corrcoef(scores[first[early]], scores[first[late]])[0, 1]
            return min(max(float(correlation), 0) ** (3600 / lag), _MAX_CORRELATION)
    return 0.0


def _check_one_series(table: DatedTable, timed: Timed, ignored: list[int]) -> None:
    """Rows of several areas would be pooled. One repeated hour in autumn is no sign of that."""
    first: dict[datetime, Row] = {}
    repeats = [(first[t], row) for t, row in timed if first.setdefault(t, row) is not row]
    if 10 * len(repeats) > len(timed):
        table.refuse_repeat(f"has the time of row {repeats[0][0][0]}", repeats[0], ignored)


def _fit(source: str, factors: Array) -> dict[str, float]:
    if len(factors) < MIN_SAMPLES:
        raise ValueError(f"has {len(factors)} usable rows; a fit needs {MIN_SAMPLES}")
    if not 0.2 < factors.mean() < 5:
        raise ValueError(f"is {factors.mean():.3g} times its forecast; are both in the same unit?")
    if source in ("load", "gas"):
        return {f"{source}_mean": factors.mean(), f"{source}_sigma": factors.std(ddof=1)}
    if factors.std() < 1e-6:
        raise ValueError("never differs from its forecast, so there is no noise to fit")
    if source == "wind":
        return dict(zip(("wind_shape", "wind_scale"), fit_weibull(factors), strict=True))
    alpha, beta = fit_beta(factors / factors.max())
    return {"pv_alpha": alpha, "pv_beta": beta, "pv_scale": factors.max()}


def _usual(actual: Array, minute_of_day: np.ndarray) -> Array:
    """For each row, the mean of all rows at its time of day; NaN where those are too few."""
    known = np.isfinite(actual)
    counts = np.bincount(minute_of_day[known], minlength=1440)
    sums = np.bincount(minute_of_day[known], actual[known], minlength=1440)
    return np.where(counts >= MIN_DAYS, sums / np.maximum(counts, 1), np.nan)[minute_of_day]


def _roles(table: DatedTable) -> dict[str, int]:
    named = table.named([source + end for source in _SOURCES for end in ("", "_forecast")])
    numeric, found = value_columns(table), dict(named)
    for i in numeric:
        if [i] not in named.values() and (source := kind_of(_SOURCES, table.header[i])):
            role = source + "_forecast" * says("forecast", table.header[i])
            found[role] = named.get(role) or [*found.get(role, []), i]
    if not found.keys() & _SOURCES.keys():
        found["load"] = []
    return {role: table.only(role, columns, numeric) for role, columns in found.items()}
