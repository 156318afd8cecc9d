"""The terms on which the agents choose their binaries.

All choose at once, each with a penalty in place of the rest of the market: the rise in price per
kW that it moves. If that is too low they overshoot together, and if too high nobody moves.
"""

import numpy as np

from coordinator.admm.method import Point, Terms
from coordinator.admm.scaling import Scale
from protocol.rounds import Array

_FIRST = 0.3
"""The penalty of the first commitment, in typical prices per typical move."""
_LEAST, _MOST_AT_FIRST, _MOST = 0.2, 1.0, 4.0
"""The same for later ones, whose penalty follows how far prices were seen to move. The first of
them may be bold, as a change can be taken back."""
_SHARING_HUBS = 6
"""Among n hubs, each commits with this / n of its penalty, if less: the others share its error."""
_IDLE = 1e-3
"""The operator treats a hub as inflexible if it moved by under this share of its connection."""
_RIGID = 1e3
"""A penalty at which no move pays, in typical prices per typical move."""
_STAKE = 0.01
"""Committing again may pay if Σ |Δprice · Δexchange| since the last commitment is more than this
share of the money traded."""


class Commitments:
    """`typical` has the sizes of the solution, and `connected` the connections."""

    def __init__(self, typical: Scale, connected: Scale, day_ahead: Array, hub_count: int) -> None:
        self._unit = np.broadcast_to(typical.penalty, day_ahead.shape)
        self._connection, self._day_ahead = connected.quantity, day_ahead
        self._share = min(1, _SHARING_HUBS / hub_count)
        self._penalty, self._most = _LEAST * self._unit, _MOST_AT_FIRST
        self._latest = Point(day_ahead, np.zeros_like(day_ahead))

    def first(self, relaxed: Point) -> tuple[Terms, Terms]:
        """For the hubs and for the operator."""
        return self._terms(relaxed, relaxed.quantity, _FIRST * self._unit)

    def may_pay(self, hubs: Point) -> bool:
        moved = (hubs.price - self._latest.price) * (hubs.quantity - self._latest.quantity)
        traded = hubs.price * (hubs.quantity - self._day_ahead)
        return bool(abs(moved).sum() > _STAKE * abs(traded).sum())

    def again(self, hubs: Point, operator: Array, only_judge: bool) -> tuple[Terms, Terms]:
        """Each side starts from its own exchange. An agent takes back its last change if that has
        not paid; with `only_judge` it gains from no other."""
        move, rise = hubs.quantity - self._latest.quantity, abs(hubs.price - self._latest.price)
        push = np.maximum(np.maximum(move, 0).sum(axis=0), np.maximum(-move, 0).sum(axis=0))
        seen = np.minimum(rise / (push + 1e-6), self._most * self._unit)
        self._penalty, self._most = np.maximum(self._penalty, seen), _MOST
        return self._terms(hubs, operator, _RIGID * self._unit if only_judge else self._penalty)

    def _terms(self, hubs: Point, operator: Array, penalty: Array) -> tuple[Terms, Terms]:
        self._latest = hubs
        moved = abs(hubs.quantity - self._day_ahead) / self._connection
        is_idle = moved.max(axis=2, keepdims=True) < _IDLE
        return (
            Terms(hubs.quantity, hubs.price, self._share * penalty),
            Terms(operator, hubs.price, np.where(is_idle, _RIGID * self._unit, penalty)),
        )
