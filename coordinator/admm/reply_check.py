"""Finding a hub whose replies cannot be those of any model, from the replies alone.

While its binaries are relaxed or fixed a hub solves a convex problem. So it never draws more at a
higher marginal price: Δexchange · Δprice ≤ 0 between any two of its replies.
"""

from collections import deque

import numpy as np

from coordinator.admm.method import Flags, Terms
from coordinator.tuning import Tuning
from protocol.rounds import Array

_LEAST_PRICE = 1e-4
"""Per kWh and m³, as a 2-norm: a solver may be off by so much, which shows at tiny penalties."""


class ReplyCheck:
    """For the rounds from `open` to a commitment, or from one commitment to the next."""

    def __init__(self, connection: Array, is_relaxed: bool, tuning: Tuning) -> None:
        self._is_relaxed, self._tuning = is_relaxed, tuning
        size = tuning.check_relaxed_move * connection.max(axis=1)
        self._least_move = size if is_relaxed else np.full(len(size), tuning.check_least_move)
        self._earlier: deque[tuple[Array, Array, Flags]] = deque(maxlen=tuning.check_compared)
        self._is_exact = np.ones(len(connection), dtype=bool)
        kept = max(tuning.check_suspect[1], tuning.check_blocking[1], tuning.check_adjusting[1])
        self._violated: deque[Flags] = deque(maxlen=kept)
        self._unsteady: deque[Flags] = deque(maxlen=kept)

    def note(
        self, asked: Terms, x: Array, is_ok: Flags, disobeyed: Flags, is_exact: Flags | bool = True
    ) -> None:
        """`disobeyed` are the hubs that were to keep their day-ahead exchange, and did not. A hub
        is not blamed for a reply that its link has changed."""
        self._is_exact &= is_exact
        price = asked.price + asked.penalty * (x - asked.target)
        violated, judged = disobeyed & is_ok, np.zeros_like(is_ok)
        for earlier_x, earlier_price, same_model in self._earlier:
            same_model &= is_ok
            move = x - earlier_x
            along = (move * (price - earlier_price)).sum(axis=(1, 2))
            allowed = self._tuning.check_violation * (asked.penalty * move**2).sum(axis=(1, 2))
            size = np.sqrt((move**2).sum(axis=(1, 2)))
            is_beyond = along > np.maximum(allowed, _LEAST_PRICE * size)
            violated |= same_model & (size > self._least_move) & is_beyond
            judged |= same_model
        violated &= self._is_exact
        self._earlier.append((x, price, is_ok.copy()))
        self._violated.append(violated)
        self._unsteady.append(violated | ~judged)

    def suspects(self) -> list[int]:
        return _at_least(self._violated, *self._tuning.check_suspect)

    def blocking(self) -> list[int]:
        if self._is_relaxed:
            return []
        violating = _at_least(self._violated, *self._tuning.check_blocking)
        return violating or _at_least(self._unsteady, *self._tuning.check_adjusting)


def _at_least(flags: deque[Flags], count: int, rounds: int) -> list[int]:
    """The rows that are flagged so often in the last `rounds`."""
    rows: list[int] = np.flatnonzero(np.sum(list(flags)[-rounds:], axis=0) >= count).tolist()
    return rows
