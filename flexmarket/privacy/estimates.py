"""Estimates of every hub's facts at five levels of knowledge, each made without its own truth.

An estimate starts from the templates' guess. A ridge regression, fitted on the other hubs of the
market, corrects it from what is seen. A figure read off the replies then takes its place.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from agent_kit.components.renewables import IRRADIANCE
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.templates import LHV_KWH_M3
from flexmarket.privacy import chp_fit, readings, shift_fit
from flexmarket.privacy.facts import COSTS, FACTS, PROFILES, Facts, Known, expected, plausible
from flexmarket.privacy.observed import Observed, Schedule
from protocol.rounds import GAS, POWER, Array

VIEWS = ("type", "final_schedule", "both_schedules", "transcript", "final_prices")
"""Each knows what the one before it does, except the last: both schedules and the final prices,
which any market reveals."""
FEWEST_TO_FIT = 8
"""With fewer other hubs, only the profiles are fitted."""

_RIDGES = (np.inf, 3, 1, 0.3, 0.1, 0.03, 0.01, 0.001)
"""The regularisations among which cross-validation chooses."""
_CONFIRMS = 0.08
"""Two readings within this share are of the same figure."""
_FOLDS = 6
"""Of that cross-validation."""


@dataclass(frozen=True)
class Subject:
    known: Known
    seen: Observed
    prices: Array
    """(2, steps): the day-ahead prices, taken to be public."""
    resolution_kw: float = 0.0
    """To which its schedules are rounded."""

    @property
    def schedules(self) -> list[Schedule]:
        """With their whole prices."""
        return [replace(one, price=one.price + self.prices) for one in self.seen.schedules]


def estimate(
    hubs: Sequence[Subject], truths: Sequence[Facts], grid: TimeGrid
) -> dict[str, list[Facts]]:
    """By view, the facts of each hub. `truths[n]` has no part in the estimates of hub n."""
    guesses = [expected(hub.known, grid) for hub in hubs]
    loads = [
        guess["power_load"] * hub.known.connection_kw
        for hub, guess in zip(hubs, guesses, strict=True)
    ]
    at_end = [_read_schedules(hub, load, grid) for hub, load in zip(hubs, loads, strict=True)]
    read = {
        "final_prices": at_end,
        "transcript": [_read(hub, known, grid) for hub, known in zip(hubs, at_end, strict=True)],
    }
    estimates = {}
    for view in VIEWS:
        found = [dict(guess) for guess in guesses]
        for fact in FACTS:
            if view == "type" or fact in COSTS or not any(hub.seen.schedules for hub in hubs):
                continue
            if len(hubs) - 1 < (2 if fact in PROFILES else FEWEST_TO_FIT):
                continue
            guess = np.array([one[fact] for one in guesses])
            clues = [
                _step_clues(hub, view, own, grid) if fact in PROFILES else _clues(hub, view, own)
                for hub, own in zip(hubs, guess, strict=True)
            ]
            missed = np.array([one[fact] for one in truths]) - guess
            for one, value in zip(found, guess + _left_out(np.array(clues), missed), strict=True):
                one[fact] = value
        for at, one in enumerate(found):
            if view in read:
                one.update(_implied(read[view][at], guesses[at]))
                one["power_load"] = _with_exact_loads(hubs[at], one["power_load"], loads[at])
            one.update({fact: np.maximum(value, 0) for fact, value in one.items()})
            one["has_chp"] = (one["has_chp"] > 0.5).astype(float)
        estimates[view] = found
    return estimates


def _read_schedules(hub: Subject, load_kw: Array, grid: TimeGrid) -> dict[str, float]:
    if not (later := hub.schedules):
        return {}
    day_ahead, resolution_kw = Schedule(hub.seen.day_ahead, hub.prices), hub.resolution_kw
    upkeep, discomfort = (plausible(fact, grid) for fact in COSTS)
    exact = readings.discomfort_cost(np.array([one.price for one in later]), discomfort)
    figures = {
        "chp_upkeep": chp_fit.chp_upkeep(day_ahead, later, upkeep, resolution_kw),
        "discomfort_cost": exact
        or shift_fit.discomfort_cost(day_ahead, later, load_kw, discomfort, resolution_kw),
    }
    return {fact: value for fact, value in figures.items() if value is not None}


def _with_exact_loads(hub: Subject, shares: Array, load_kw: Array) -> Array:
    for one in hub.seen.schedules:
        found = shift_fit.loads_kw((one.exchange - hub.seen.day_ahead)[POWER], load_kw)
        shares = np.where(np.isnan(found), shares, found / hub.known.connection_kw)
    return shares


def _read(hub: Subject, known: dict[str, float], grid: TimeGrid) -> dict[str, float]:
    """`known` is from the schedules. A figure off a zone's sums may be another member's, so it
    counts only where it confirms that, or where no schedule is seen."""
    seen, size = hub.seen, hub.known.connection_kw
    if seen.premium is None:
        return known | {
            fact: value
            for fact, value in seen.tied.items()
            if abs(value / known.get(fact, value) - 1) < _CONFIRMS
        }
    marginal = seen.premium + hub.prices
    least, most = plausible("battery_kw", grid)
    rate = readings.battery_kw(seen.day_ahead, seen.exchange, marginal, (least * size, most * size))
    figures = {
        "battery_kw": rate and rate / size,
        "chp_upkeep": readings.chp_upkeep(marginal, plausible("chp_upkeep", grid)),
        "discomfort_cost": readings.discomfort_cost(marginal, plausible("discomfort_cost", grid)),
    }
    return known | {fact: value for fact, value in figures.items() if value is not None}


def _implied(figures: dict[str, float], guess: Facts) -> Facts:
    facts = {fact: np.array([value]) for fact, value in figures.items()}
    if "chp_upkeep" in facts:
        facts["has_chp"] = np.ones(1)
    if "battery_kw" in facts:
        facts["battery_kwh"] = facts["battery_kw"] * guess["battery_kwh"] / guess["battery_kw"]
    return facts


def _schedules(hub: Subject, view: str) -> list[Array]:
    """What the view shows, with gas in kW, as shares of the connection's kW."""
    seen = hub.seen
    shown = [seen.final]
    if view != "final_schedule":
        shown += [seen.day_ahead]
    if view == "transcript":
        shown += list(np.quantile(seen.exchange, (0.05, 0.95), axis=0))
    return [one * np.array([[1], [LHV_KWH_M3]]) / hub.known.connection_kw for one in shown]


def _step_clues(hub: Subject, view: str, guess: Array, grid: TimeGrid) -> Array:
    """(steps, clues) for a load profile."""
    sun, price = grid.profile(IRRADIANCE) / 1000, _centred(hub.prices[POWER])
    window = 2 * round(1 / grid.step_h) + 1
    clues = [np.ones_like(guess), guess, sun, price]
    for schedule in _schedules(hub, view):
        for values in schedule:
            ripple = values - median_filter(values, 5, mode="nearest")
            clues += [values, uniform_filter1d(values, window), ripple.clip(-0.02, 0.02)]
            clues += [guess * values.mean(), guess * np.mean(values * (sun < 0.01))]
            clues += [sun * np.mean(values * _centred(sun)), price * np.mean(values * price)]
    return np.array(clues).T


def _clues(hub: Subject, view: str, guess: Array) -> Array:
    """(1, clues) for a device: how the exchange follows the price, and how it jumps."""
    price, clues = _centred(hub.prices[POWER]), [1, guess[0]]
    schedules = _schedules(hub, view)
    for power, gas in schedules[:2]:
        jumps, gas_jumps = np.diff(power, prepend=power[0]), np.diff(gas, prepend=gas[0])
        unexplained = np.sort(abs(jumps + 0.45 * gas_jumps))  # a CHP unit's share taken out
        clues += [np.mean(power * price), np.mean(gas * price), np.mean(jumps * gas_jumps)]
        clues += [unexplained[-6:].mean(), np.sort(abs(gas_jumps))[-4:].mean()]
    if view == "transcript":
        reach = schedules[3] - schedules[2]
        clues += [np.sort(reach[carrier])[-6:].mean() for carrier in (POWER, GAS)]
    return np.array([clues])


def _centred(values: Array) -> Array:
    return (values - values.mean()) / (values.std() or 1)


def _left_out(clues: Array, values: Array) -> Array:
    """Each hub's `values` as a fit on the other hubs predicts them. `clues` is (hubs, rows, n).

    The ridge weight too is chosen on the other hubs alone, by cross-validation.
    """
    spread = clues.std(axis=(0, 1))
    varies = spread > 1e-12
    clues = np.where(varies, (clues - clues.mean(axis=(0, 1))) / np.where(varies, spread, 1), 1)
    grams = np.einsum("hri,hrj->hij", clues, clues) / clues.shape[1]
    moments = np.einsum("hri,hr->hi", clues, values) / clues.shape[1]

    def fit(hubs: np.ndarray, ridge: float) -> Array:
        if ridge == np.inf:
            return np.zeros(len(spread))
        gram = grams[hubs].mean(axis=0) + ridge * np.eye(len(spread))
        return np.linalg.solve(gram, moments[hubs].mean(axis=0))

    def error(hubs: np.ndarray, ridge: float) -> float:
        fold = np.arange(len(hubs)) % _FOLDS
        tests = ((hubs[fold == n], fit(hubs[fold != n], ridge)) for n in set(fold.tolist()))
        return sum(float(((clues[at] @ weights - values[at]) ** 2).sum()) for at, weights in tests)

    predicted = np.zeros_like(values)
    for hub in range(len(values)):
        others = np.delete(np.arange(len(values)), hub)
        ridge = _RIDGES[np.argmin([error(others, ridge) for ridge in _RIDGES])]
        predicted[hub] = clues[hub] @ fit(others, ridge)
    return predicted
