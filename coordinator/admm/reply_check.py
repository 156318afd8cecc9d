"""Finding a hub whose replies cannot be those of any model, from the replies alone.

While its binaries are relaxed or fixed a hub solves a convex problem. So it never draws more at a
higher marginal price: Δexchange · Δprice ≤ 0 between any two of its replies.
"""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from coordinator.admm.method import Terms
from protocol.rounds import Array

Flags = NDArray[np.bool_]

_COMPARED = 4
"""Each reply is held against so many earlier ones."""
_VIOLATION = 0.2
"""Δexchange · Δprice above this share of penalty · Δexchange² is no solver's rounding."""
_LEAST_MOVE = 5e-3
"""kW or m³/h, as a 2-norm. Smaller moves with fixed binaries are not judged."""
_LEAST_RELAXED_MOVE = 0.05
"""The same as a share of the connection, for the relaxed rounds, which are solved roughly."""
_SUSPECT = (3, 10)
"""So many violations in so many rounds leave a hub out, if the market would otherwise fail."""
_BLOCKING = (15, 20)
"""The same with fixed binaries, without waiting for that."""
_NEVER_STEADY = (95, 100)
"""The same, counting the rounds that cannot be judged because the hub says `adjusting`."""


class ReplyCheck:
    """For the rounds from `open` to a commitment, or from one commitment to the next."""

    def __init__(self, connection: Array, is_relaxed: bool) -> None:
        self._is_relaxed = is_relaxed
        size = _LEAST_RELAXED_MOVE * connection.max(axis=1)
        self._least_move = size if is_relaxed else np.full(len(size), _LEAST_MOVE)
        self._earlier: deque[tuple[Array, Array, Flags]] = deque(maxlen=_COMPARED)
        self._violated: deque[Flags] = deque(maxlen=_NEVER_STEADY[1])
        self._unsteady: deque[Flags] = deque(maxlen=_NEVER_STEADY[1])

    def note(self, asked: Terms, x: Array, is_ok: Flags, disobeyed: Flags) -> None:
        """`disobeyed` are the hubs that were to keep their day-ahead exchange, and did not."""
        price = asked.price + asked.penalty * (x - asked.target)
        violated, judged = disobeyed & is_ok, np.zeros_like(is_ok)
        for earlier_x, earlier_price, same_model in self._earlier:
            same_model &= is_ok
            move = x - earlier_x
            along = (move * (price - earlier_price)).sum(axis=(1, 2))
            allowed = _VIOLATION * (asked.penalty * move**2).sum(axis=(1, 2))
            is_large = np.sqrt((move**2).sum(axis=(1, 2))) > self._least_move
            violated |= same_model & is_large & (along > allowed)
            judged |= same_model
        self._earlier.append((x, price, is_ok.copy()))
        self._violated.append(violated)
        self._unsteady.append(violated | ~judged)

    def suspects(self) -> list[int]:
        return _at_least(self._violated, *_SUSPECT)

    def blocking(self) -> list[int]:
        if self._is_relaxed:
            return []
        return _at_least(self._violated, *_BLOCKING) or _at_least(self._unsteady, *_NEVER_STEADY)


def _at_least(flags: deque[Flags], count: int, rounds: int) -> list[int]:
    """The rows that are flagged so often in the last `rounds`."""
    rows: list[int] = np.flatnonzero(np.sum(list(flags)[-rounds:], axis=0) >= count).tolist()
    return rows
