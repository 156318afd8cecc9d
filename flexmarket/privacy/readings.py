"""Private figures that can be read off a hub's replies, with no training.

A hub's cost is piecewise linear. Wherever a device runs between its limits, the hub's marginal
prices obey a linear relation in that device's figures, and the same figure turns up again and
again. Each function looks for it, and returns None unless it recurs more often than by chance.

`marginal` is (replies, 2, steps): the day-ahead price plus the premium at which a reply is optimal.
"""

import itertools

import numpy as np

from protocol.rounds import GAS, POWER, Array

_CHARGERS_KW = (7.4, 11.0)
"""The templates' charger sizes, which could be mistaken for a battery."""
_GAS_M3_PER_KWH = (0.1, 0.4)
"""What a CHP unit may burn per kWh of power, net of the boiler's gas that its heat saves."""
_MOST_REPLIES, _MOST_STEPS = 120, 96
"""Pairs are formed within these, to bound the memory."""


def chp_upkeep(marginal: Array, between: tuple[float, float]) -> float | None:
    """A unit at the margin has power price = k · gas price + upkeep. Two replies give one line."""
    change = np.diff(marginal, axis=0)
    moved = abs(change[:, GAS]) > 1e-4
    slope = change[:, POWER][moved] / change[:, GAS][moved]
    upkeep = marginal[1:, POWER][moved] - slope * marginal[1:, GAS][moved]
    return _recurring(upkeep[_within(slope, _GAS_M3_PER_KWH) & _within(upkeep, between)], 1e-6, 6)


def discomfort_cost(marginal: Array, between: tuple[float, float]) -> float | None:
    """Between a step that sheds load and one that takes it, the price differs by twice the cost."""
    tolerance, found = 1e-9, []
    for prices in marginal[:_MOST_REPLIES, POWER]:
        for start in range(0, len(prices), _MOST_STEPS):
            levels = np.sort(prices[start : start + _MOST_STEPS])
            lower, upper = np.triu_indices(len(levels), 1)
            cost = (levels[upper] - levels[lower]) / 2
            # Prices that stand still repeat every difference, so each price level votes once.
            votes = np.round(cost / tolerance) + 1j * np.round(levels[lower] / 1e-5)
            found.append(votes[_within(cost, between)])
    return _recurring(np.unique(np.concatenate(found)).real * tolerance, 1.5 * tolerance, 5)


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
    return _recurring(rates[_within(rates, between) & ~is_car], tolerance, 3)


def _within(values: Array, between: tuple[float, float]) -> np.ndarray:
    return (between[0] <= values) & (values <= between[1])


def _recurring(values: Array, tolerance: float, fewest: int) -> float | None:
    """The middle of the fullest interval of this width, if it holds at least `fewest` values."""
    values = np.sort(values)
    counts = np.searchsorted(values, values + tolerance, "right") - np.arange(len(values))
    if not len(values) or counts.max() < fewest:
        return None
    first = counts.argmax()
    return float(np.median(values[first : first + counts[first]]))
