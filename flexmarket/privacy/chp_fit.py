"""A CHP unit's upkeep cost, from a hub's schedules and their prices alone.

More output pays where power price − ratio · gas price is above the upkeep. So at a step where the
unit has moved, the upkeep lies between that margin at the day-ahead prices and at the market's. At
a step where it has not moved, the upkeep mostly lies outside the two.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from flexmarket.privacy.observed import Schedule
from flexmarket.privacy.posterior import best_guess
from flexmarket.privacy.readings import gas_ratios
from protocol.rounds import GAS, POWER, Array

_COSTS = 200
_BLUR = 0.003
"""How far the price at which a hub has acted may be from the final one, as a share of the mean."""
_SAME_RATIO, _SAME_M3H = 1e-5, 1e-4
_ROUNDED_RATIO = 0.003
"""What each kW of rounding does to the ratio of a move of some 40 kW."""
_LIKE, _WRONG_JUMP = 0.25, 0.15
"""A jump from one step to the next within this share of a unit's move is mostly that unit's."""
_HEAT_USED = 0.2
"""Above this many m³ a kWh, a move has gained no heat. Its cause is then often the need for heat
and not the margin, so it counts only where there is no other."""
_UNUSUAL, _MARGIN = 0.15, 1.2
"""The weight of a cost that is within this factor of an end of the range."""
_WRONG, _IDLE = 0.03, 0.7
"""The chance that a move was not the unit's alone, and that no move was made where one paid."""


def chp_upkeep(
    day_ahead: Schedule,
    later: Sequence[Schedule],
    between: tuple[float, float],
    resolution_kw: float = 0,
) -> float | None:
    """None unless a ratio of gas to power recurs in the changes, as only a unit's does."""
    same_ratio, same_m3h = (
        _SAME_RATIO + _ROUNDED_RATIO * resolution_kw,
        _SAME_M3H + resolution_kw / 9,
    )
    changes = np.array([one.exchange - day_ahead.exchange for one in later])
    is_open = np.array([np.arange(changes.shape[2]) >= one.first for one in later])
    ratios = np.where(is_open, gas_ratios(changes, 0.05 + 3 * resolution_kw), np.nan)
    steps = np.broadcast_to(np.arange(changes.shape[2]), ratios.shape)
    prices = np.array([one.price for one in later])
    costs, blur = np.geomspace(*between, _COSTS), _BLUR * abs(day_ahead.price[POWER]).mean()
    is_usual = (costs > between[0] * _MARGIN) & (costs < between[1] / _MARGIN)
    total, seen = np.log(np.where(is_usual, 1, _UNUSUAL)), np.zeros(ratios.shape, dtype=bool)
    found = np.unique(ratios[np.isfinite(ratios)])
    for ratio in sorted(
        found, key=lambda one: (one > _HEAT_USED, -(abs(ratios - one) < same_ratio).sum())
    ):
        is_own = ~seen & (abs(ratios - ratio) < same_ratio)
        if len(set(steps[is_own])) < 2:
            continue
        if ratio > _HEAT_USED and seen.any():
            continue
        seen |= is_own
        before = _pays(day_ahead.price, ratio, costs, blur / 3)
        after = _pays(prices, ratio, costs, blur)
        starts, stops = after * (1 - before), before * (1 - after)
        gas = changes[:, GAS]
        same = is_open & (abs(abs(gas)[..., None] - abs(gas[is_own])) < same_m3h).any(axis=-1)
        moves = np.where(gas[..., None] > 0, starts, stops)
        total += np.log(_WRONG + moves[same]).sum(axis=0)
        # A move of a size that does not recur has stopped short of a limit, at a margin of 0.
        kw = changes[:, POWER][is_own]
        is_inside = (abs(kw[:, None] - kw) < 1e-3 + 1.1 * resolution_kw).sum(axis=1) == 1
        at_margin = (4 * after * (1 - after))[is_own][is_inside]
        total += np.log(0.2 + at_margin).sum(axis=0)
        move = np.median(abs(kw)) * np.array([[-1], [ratio]])
        for one, pays in ((day_ahead, before), (later[-1], after[-1])):
            total += _jumps(one.exchange, move, pays)
        rests = is_open & (abs(changes[:, GAS]) < same_m3h)
        total += np.log(1 - (1 - _IDLE) * (starts + stops)[rests]).sum(axis=0)
    return best_guess(costs, total / len(later) ** 0.5) if seen.any() else None


def _jumps(exchange: Array, move: Array, pays: Array) -> Array:
    """Within one schedule, the unit starts and stops where its margin crosses the upkeep."""
    jumps = np.diff(exchange) / move
    starts, stops = ((abs(jumps - sign) < _LIKE).all(axis=0) for sign in (1, -1))
    crossings = (pays[1:] * (1 - pays[:-1]))[starts], (pays[:-1] * (1 - pays[1:]))[stops]
    return np.asarray(np.log(_WRONG_JUMP + np.concatenate(crossings)).sum(axis=0))


def _pays(price: Array, ratio: float, costs: Array, blur: float) -> Array:
    """(..., steps, costs): the chance that more output pays."""
    margin = price[..., POWER, :] - ratio * price[..., GAS, :]
    return np.asarray(expit((margin[..., None] - costs) / (blur or 1e-12)))
