"""Longer steps for the price level of the whole day.

Stores answer a price that differs between steps, and not its level. Where the remaining imbalances
nearly cancel, as at most gates, the level must cross a wide range in which nobody answers it.
"""

import numpy as np

from coordinator.admm.method import Point
from protocol.rounds import Array

_STALLED = 0.7
"""The level has stalled if a round leaves more than this share of the day's mismatch."""
_MOST_FACTOR = 8
"""While it is stalled its step doubles each round, up to so many times."""
_FURTHEST = 0.04
"""The most that this adds to a price, as a share of the price scale."""


class LevelSteps:
    def __init__(self, price_scale: Array) -> None:
        self._furthest = _FURTHEST * price_scale.ravel()
        self._mismatch, self._factor = np.zeros(2), np.ones(2)

    def further(self, before: Point, hubs: Point, after: Point) -> Point:
        """Where the next round starts. The last went from `before` to `after`."""
        mismatch = (hubs.quantity - after.quantity).sum(axis=(0, 2))
        persists = mismatch * self._mismatch > 0
        is_stalled = abs(mismatch) > _STALLED * abs(self._mismatch)
        factor = np.where(is_stalled, 2 * self._factor, self._factor / 2).clip(1, _MOST_FACTOR)
        self._mismatch, self._factor = mismatch, np.where(persists, factor, 1)

        trades = (after.price != 0).any(axis=2, keepdims=True)
        rise = (after.price - before.price).mean(axis=2).sum(axis=0)
        rise /= np.maximum(trades.sum(axis=(0, 2)), 1)
        more = (self._factor - 1) * rise * (rise * mismatch > 0)
        more = more.clip(-self._furthest, self._furthest)
        return Point(after.quantity, after.price + trades * more[:, None])
