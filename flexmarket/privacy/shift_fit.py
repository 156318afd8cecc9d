"""A load shift's discomfort cost and its loads, from a hub's schedules and their prices alone.

A shift sheds load where the price is above one threshold, and takes it back where the price is
below another. The two lie twice its cost apart, at the level at which both amounts are equal. So a
guess at the cost says at which steps the shift changed its state between day-ahead and the market.
The guess that best explains the change in the hub's exchange is taken.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logsumexp

from flexmarket.privacy.observed import Schedule
from flexmarket.privacy.posterior import best_guess
from protocol.rounds import POWER, Array

_COSTS, _LEVELS, _DRAWN_LEVELS = 100, 240, 12
"""How many costs and price levels are tried, and how many of the levels that balance are kept."""
_SHARES = np.array([0.055, 0.07, 0.085, 0.1, 0.12, 0.145])
"""Of the load, that a shift may move."""
_SHAPE_ERROR = 0.12
"""Of the expected load at a step."""
_UNBALANCED, _UNBALANCED_LATER = 0.01, 0.08
"""The share of the day's load by which shed and taken may seem to differ; and at a later gate."""
_BLUR_DAY_AHEAD, _BLUR = 0.001, 0.003
"""How far from a threshold, as a share of the mean price, a step's state is in doubt."""
_SAME_KW = 2e-5
_STEPS = np.arange(-2, 3)
"""By which a state can change: −1 sheds, 0 rests and 1 takes."""


def discomfort_cost(
    day_ahead: Schedule,
    later: Sequence[Schedule],
    load_kw: Array,
    between: tuple[float, float],
    resolution_kw: float = 0,
) -> float:
    """`load_kw` is what a hub of this type and size is expected to have."""
    costs, level = np.geomspace(*between, _COSTS), abs(day_ahead.price[POWER]).mean() or 1.0
    before = _states(day_ahead.price[POWER], costs, load_kw, _BLUR_DAY_AHEAD * level, _UNBALANCED)
    total = np.zeros((len(_SHARES), _COSTS, _DRAWN_LEVELS))
    for one in later:
        open_steps, slack = slice(one.first, None), _UNBALANCED_LATER if one.first else _UNBALANCED
        after = _states(one.price[POWER], costs, load_kw, _BLUR * level, slack)[open_steps]
        change = (one.exchange - day_ahead.exchange)[POWER, open_steps]
        for at, share in enumerate(_SHARES):
            fits = _fits(change, share * load_kw[open_steps], resolution_kw)
            by_pair = fits[:, 2 + np.arange(3) - np.arange(3)[:, None]]  # (steps, before, after)
            joint = before[open_steps] @ by_pair[:, None] @ after.swapaxes(2, 3)
            total[at] += logsumexp(np.log(joint).sum(axis=0), axis=2) / len(later) ** 0.5
    return best_guess(costs, logsumexp(total, axis=(0, 2)))


def _states(price: Array, costs: Array, load_kw: Array, blur: float, slack: float) -> Array:
    """(steps, costs, levels, 3): the chance of each state, at levels that about balance."""

    def chances(levels: Array) -> tuple[Array, Array]:
        above = price[:, None, None] - levels
        return expit((above - costs[:, None]) / blur), expit((-above - costs[:, None]) / blur)

    levels = np.linspace(price.min(), price.max(), _LEVELS)
    sheds, takes = chances(levels[None])
    misfit = (np.tensordot(load_kw, takes - sheds, 1) / load_kw.sum() / slack) ** 2 / 2
    mass = np.exp(misfit.min(axis=1, keepdims=True) - misfit).cumsum(axis=1)
    wanted = (np.arange(_DRAWN_LEVELS) + 0.5) / _DRAWN_LEVELS
    sheds, takes = chances(np.array([np.interp(wanted, one / one[-1], levels) for one in mass]))
    return np.stack([sheds, (1 - sheds - takes).clip(0), takes], axis=-1)


def _fits(change: Array, moved_kw: Array, resolution_kw: float) -> Array:
    """(steps, 5): how likely the change is, if the shift's state has changed by each of `_STEPS`.

    The other devices mostly rest, or go from one limit to another. That is a change which recurs
    or is a round number, and a shift makes none such, because no two loads are the same.
    """
    rest = change[:, None] - _STEPS * moved_kw[:, None]
    typical = np.sqrt(np.mean(change**2)) / 2 + moved_kw.mean() / 2
    with_others = np.exp(-abs(rest) / typical) / (2 * typical)
    spread = _SHAPE_ERROR * moved_kw[:, None] * np.maximum(abs(_STEPS), 1) + resolution_kw / 2
    alone = np.exp(-((rest / spread) ** 2) / 2) / (2.5 * spread) * (_STEPS != 0)
    recurs = (abs(abs(change)[:, None] - abs(change)) < _SAME_KW).sum(axis=1) > 1
    fits = 0.35 * alone + np.where(_STEPS == 0, 0.35, 0.65) * with_others + 1e-3 / typical
    no_shift = np.where(_STEPS == 0, 1, 0.02)
    if resolution_kw:  # which makes every change a round number
        hidden = np.exp(-((rest / spread) ** 2) / 2)
        return np.where(change[:, None] == 0, np.maximum(no_shift, hidden), fits)
    is_limit = _has_decimals(change, 4, _SAME_KW / 10)[:, None]
    fits = fits * np.where(is_limit & (_STEPS != 0), 5, 1)
    return np.where((recurs | _has_decimals(change, 2, _SAME_KW))[:, None], no_shift, fits)


def _has_decimals(values: Array, count: int, within: float) -> np.ndarray:
    return np.asarray(abs(values - values.round(count)) < within)


def loads_kw(change: Array, load_kw: Array) -> Array:
    """By step, NaN where it does not show. A shift at its limit moves exactly its share of the
    load. The share is the one that makes most of those loads whole hundredths of a kW."""
    best, is_telling = np.full(len(change), np.nan), ~_has_decimals(change, 2, _SAME_KW)
    for share in np.arange(1, 31) / 100:
        found = np.full(len(change), np.nan)
        for steps in (2, 1):
            load = abs(change) / (steps * share)
            fits = is_telling & _has_decimals(load, 2, _SAME_KW / 10 / share)
            found = np.where(fits & (abs(load / load_kw - 1) < 2.5 * _SHAPE_ERROR), load, found)
        best = found if np.isfinite(found).sum() > np.isfinite(best).sum() else best
    return best.round(2) if np.isfinite(best).sum() >= 2 else np.full(len(change), np.nan)
