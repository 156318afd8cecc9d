"""Private figures that can be read off a hub's replies, with no training.

A hub's cost is piecewise linear. Wherever a device runs between its limits, the hub's marginal
prices obey a linear relation in that device's figures, and the same figure turns up again and
again. Each function looks for it, and returns None unless it recurs more often than by chance.

`marginal` is (replies, 2, steps): the day-ahead price plus the premium at which a reply is optimal.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from agent_kit.solvers.program import Index
from protocol.rounds import GAS, POWER, Array

_CHARGERS_KW = (7.4, 11.0)
"""The templates' charger sizes, which could be mistaken for a battery."""
_GAS_M3_PER_KWH = (0.1, 0.4)
"""What a CHP unit may burn per kWh of power, net of the boiler's gas that its heat saves."""
_SAME_FIGURE = 1e-3
"""Readings that differ by less than this share are of one figure."""
SAME_RATIO = 1e-5
_MOST_REPLIES, _MOST_STEPS = 120, 96
"""Pairs are formed within these, to bound the memory."""


@dataclass(frozen=True)
class Reading:
    value: float
    seen_at: Index
    """(votes, 2): the reply and the step of each time that it turned up."""
    ratio: float | None = None
    """Of a CHP unit's gas to its power, if that is how it was found."""


def chp_upkeep(marginal: Array, between: tuple[float, float]) -> float | None:
    return next((one.value for one in chp_upkeeps(marginal, between)), None)


def discomfort_cost(marginal: Array, between: tuple[float, float]) -> float | None:
    return next((one.value for one in discomfort_costs(marginal, between)), None)


def chp_upkeeps(marginal: Array, between: tuple[float, float]) -> Iterator[Reading]:
    """A unit at the margin has power price = k · gas price + upkeep. Two replies give one line."""
    change = np.diff(marginal, axis=0)
    moved = abs(change[:, GAS]) > 1e-4
    slope = change[:, POWER][moved] / change[:, GAS][moved]
    upkeep = marginal[1:, POWER][moved] - slope * marginal[1:, GAS][moved]
    fits = _within(slope, _GAS_M3_PER_KWH) & _within(upkeep, between)
    places = np.argwhere(moved)[fits] + np.array([1, 0])
    for value, votes in _recurring(upkeep[fits], 1e-6, 6):
        yield Reading(value, places[votes])


def gas_ratios(change: Array, least_kw: float) -> Array:
    """From (..., 2, steps): the gas burnt for each kWh not drawn, or NaN unless a CHP unit could
    have made that change. A ratio that recurs is one unit's."""
    power, gas = change[..., POWER, :], change[..., GAS, :]
    ratio = -gas / np.where(abs(power) > least_kw, power, np.inf)
    return np.where(_within(ratio, _GAS_M3_PER_KWH), ratio, np.nan)


def upkeeps_by_ratio(
    exchange: Array, marginal: Array, between: tuple[float, float]
) -> Iterator[Reading]:
    """Where a reply moves in a unit's ratio, that unit is at the margin. This needs no exact
    prices. `exchange` has one more row than `marginal`, at the start."""
    ratios = gas_ratios(np.diff(exchange, axis=0), 1e-3)
    places = np.argwhere(np.isfinite(ratios))
    for ratio, votes in _recurring(ratios[np.isfinite(ratios)], SAME_RATIO / 5, 4):
        reply, step = places[votes].T
        upkeep = np.median(marginal[reply, POWER, step] - ratio * marginal[reply, GAS, step])
        if _within(upkeep, between):
            yield Reading(float(upkeep), places[votes], ratio)


def upkeep_from_schedule(change: Array, price: Array, between: tuple[float, float]) -> float | None:
    """The same from the final prices and the change since day-ahead, both (2, steps). A change of
    a size that recurs ends at a limit of the unit, and says nothing."""
    ratios = gas_ratios(change, 0.05)
    steps, found = np.flatnonzero(np.isfinite(ratios)), []
    for ratio, votes in _recurring(ratios[steps], SAME_RATIO, 2):
        kw = change[POWER, steps[votes]]
        inside = steps[votes][(abs(kw[:, None] - kw) < 1e-3).sum(axis=1) == 1]
        upkeep = price[POWER, inside] - ratio * price[GAS, inside]
        found += upkeep[_within(upkeep, between)].tolist()
    return float(np.median(found)) if found else None


def discomfort_costs(marginal: Array, between: tuple[float, float]) -> Iterator[Reading]:
    """Between a step that sheds load and one that takes it, the price differs by twice the cost."""
    tolerance, found, seen_at = 1e-9, [], []
    for reply, prices in enumerate(marginal[:_MOST_REPLIES, POWER]):
        for start in range(0, len(prices), _MOST_STEPS):
            steps = start + np.argsort(prices[start : start + _MOST_STEPS])
            lower, upper = (steps[side] for side in np.triu_indices(len(steps), 1))
            cost = (prices[upper] - prices[lower]) / 2
            # Prices that stand still repeat every difference, so each price level votes once.
            votes = np.round(cost / tolerance) + 1j * np.round(prices[lower] / 1e-5)
            fits = _within(cost, between)
            found.append(votes[fits])
            seen_at.append(np.array([np.full(len(cost), reply), lower, upper]).T[fits])
    votes, first = np.unique(np.concatenate(found), return_index=True)
    places = np.concatenate(seen_at)[first]
    for value, at in _recurring(votes.real * tolerance, 1.5 * tolerance, 5):
        yield Reading(value, np.vstack([places[at][:, [0, 1]], places[at][:, [0, 2]]]))


def battery_kw(
    day_ahead: Array, exchange: Array, marginal: Array, between: tuple[float, float]
) -> float | None:
    """A reply that stays put while its price moves has every device at a limit. Two such rests
    of one step with the same gas are often a battery's rate apart, unless it is a car's."""
    tolerance = 2e-4 * between[1]
    rests = abs(np.diff(exchange[:, POWER], axis=0)) < tolerance
    rests &= abs(np.diff(marginal[:, POWER], axis=0)) > 1e-5
    found = []
    for step in range(day_ahead.shape[1]):
        levels = np.vstack([day_ahead[:, step], exchange[1:, :, step][rests[:, step]]])
        apart = abs(levels[:_MOST_REPLIES, None] - levels[:_MOST_REPLIES]).reshape(-1, 2)
        rates = np.sort(apart[apart[:, GAS] < tolerance / 10, POWER])
        found.append(rates[np.diff(rates, prepend=0) > 3 * tolerance])
    rates = np.concatenate(found)
    cars = np.array(list(itertools.product(range(4), repeat=2))) @ _CHARGERS_KW
    is_car = (abs(rates[:, None] - cars) < tolerance).any(axis=1)
    return next(_recurring(rates[_within(rates, between) & ~is_car], tolerance, 3), (None,))[0]


def _within(values: Array, between: tuple[float, float]) -> np.ndarray:
    return (between[0] <= values) & (values <= between[1])


def _recurring(values: Array, tolerance: float, fewest: int) -> Iterator[tuple[float, Index]]:
    """The middles of the intervals of this width that hold at least `fewest` values, the fullest
    first, each with the places of its values. Near repeats of one are passed over."""
    order = np.argsort(values)
    while len(order):
        left = values[order]
        counts = np.searchsorted(left, left + tolerance, "right") - np.arange(len(left))
        if counts.max() < fewest:
            return
        inside = slice(counts.argmax(), counts.argmax() + counts.max())
        middle = float(np.median(left[inside]))
        yield middle, order[inside]
        order = order[abs(left - middle) > max(_SAME_FIGURE * abs(middle), tolerance)]
