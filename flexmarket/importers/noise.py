"""Fit the intra-day noise to a history: Gaussian loads, Beta irradiance, Weibull wind speed."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
from pydantic import ValidationError
from scipy import optimize, special, stats

from agent_kit.inputs.fields import explain
from agent_kit.inputs.problems import Problems, quoted
from agent_kit.inputs.settings import read_settings, update_settings
from flexmarket.importers.dated_file import read_dated_table
from flexmarket.importers.dated_table import DatedTable, Request, Row
from flexmarket.importers.intervals import Timed, interval_starts
from flexmarket.importers.quantities import unit_of
from flexmarket.importers.time_columns import time_columns, value_columns
from flexmarket.importers.timestamps import words_of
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
_SOURCES = {  # the first that fits a heading wins: gas_load is gas
    "gas": r"gas",
    "irradiance": r"irradiance|ghi|pv|solar",
    "wind": r"wind(?!_dir)",
    "load": r"load|demand",
}


def fit_noise(
    path: Path,
    request: Request,
    notes: list[str],
    columns: Mapping[str, str],
    with_correlation: bool = False,
) -> dict[str, float]:
    """The keys of [noise] that the history settles."""
    table = read_dated_table(path, request)
    roles, problems = _roles(table, columns), Problems()
    # Only the times between rows and the time of day count, whichever end they mark.
    timed = interval_starts(table, list(roles.values()), replace(request, times="start"), [])
    _check_one_series(table, timed, list(roles.values()))
    history = {
        role: np.array(table.values(column, [row for _, row in timed], problems), dtype=float)
        for role, column in roles.items()
    }
    problems.raise_any()
    times = [t for t, _ in timed]
    seconds = np.array([round(t.timestamp()) for t in times])
    minute_of_day = np.array([60 * t.hour + t.minute for t in times])
    fitted: dict[str, float] = {}
    correlations = []
    for source in (source for source in _SOURCES if source in roles):
        actual, forecast = history[source], history.get(f"{source}_forecast")
        if forecast is not None:
            against = quoted(table.header[roles[f"{source}_forecast"]])
            units = [unit_of(table, roles[source + end]) for end in ("", "_forecast")]
            if all(units) and units[0] != units[1]:
                message = f"is in {units[0]} and its forecast in {units[1]}; convert one"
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
        notes.append(
            f"Fitted {source} to {len(factors)} of {len(actual)} rows:"
            f" {quoted(table.header[roles[source]])} over {against}."
        )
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


def _check_one_series(table: DatedTable, timed: Timed, columns: list[int]) -> None:
    """Rows of several areas would be pooled. One repeated hour in autumn is no sign of that."""
    first: dict[datetime, Row] = {}
    repeats = [(first[t], row) for t, row in timed if first.setdefault(t, row) is not row]
    ignored = [*columns, *time_columns(table).all]
    if 10 * len(repeats) > len(timed) and (advice := table.told_apart_by(repeats[0], ignored)):
        table.refuse(f"has the time of row {repeats[0][0][0]}{advice}", repeats[0][1][0])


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


def _roles(table: DatedTable, columns: Mapping[str, str]) -> dict[str, int]:
    roles = table.named(columns, [s + end for s in _SOURCES for end in ("", "_forecast")])
    found: dict[str, list[int]] = {}
    for i in value_columns(table):
        key = words_of(table.header[i]).replace(" ", "_")
        sources = (s for s, pattern in _SOURCES.items() if re.search(rf"(^|_)({pattern})", key))
        if i not in roles.values() and (source := next(sources, None)):
            found.setdefault(source + "_forecast" * ("forecast" in key), []).append(i)
    for role, candidates in found.items():
        if role not in roles and len(candidates) > 1:
            choices = table.listed(value_columns(table))
            table.refuse(f"say which column is {role}, with --column {role}=HEADING: {choices}")
        roles.setdefault(role, candidates[0])
    if not roles.keys() & _SOURCES.keys():
        table.refuse(
            f"has no column headed {', '.join(_SOURCES)}; name one with --column load=HEADING,"
            f" from {table.listed(value_columns(table))}"
        )
    return roles
