"""What a hub adds to its zone's sums, as 64-bit words in fixed point."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from protocol.rounds import Array
from protocol.zones import Words

WORD = np.dtype("<u8")

_EXCHANGE_UNIT = 2.0**-32
"""kW or m³/h. A zone's sum may reach 2³¹."""
_SQUARE_UNIT, _LIMBS, _LIMB_BITS = 2.0**-80, 3, 48
"""A sum of squares spans more digits than a word has. Its parts leave room for 2¹⁶ members."""


@dataclass(frozen=True)
class Sums:
    """Of one hub, or added up over a zone."""

    exchange: Array
    """(2, steps)"""
    squares: Array
    """(2,): over the steps, of the move from the last exchange times the penalty without the
    anchor's part. With the zone's own move, that gives the dual residual of its members."""
    adjusting: int
    """The hubs whose model changed in this step."""


def word_count(steps: int) -> int:
    return 2 * steps + 2 * _LIMBS + 2


def in_fixed_point(exchange: Array) -> Array:
    """As a sum will hold it."""
    return np.rint(exchange / _EXCHANGE_UNIT) * _EXCHANGE_UNIT


def to_words(sums: Sums) -> Words:
    """The last word is 0, so masks that do not cancel are noticed."""
    exchange = np.rint(sums.exchange.ravel() / _EXCHANGE_UNIT).astype(np.int64).view(np.uint64)
    most = 2 ** (_LIMBS * _LIMB_BITS) - 1
    squares = [min(math.ceil(square / _SQUARE_UNIT), most) for square in sums.squares.tolist()]
    limbs = [(n >> (at * _LIMB_BITS)) % 2**_LIMB_BITS for n in squares for at in range(_LIMBS)]
    return np.concatenate([exchange, np.array([*limbs, sums.adjusting, 0], dtype=np.uint64)])


def add_up(parts: Sequence[Words]) -> Sums | None:
    """None if the masks do not cancel."""
    total = np.sum(parts, axis=0, dtype=np.uint64)
    exchange, limbs, (adjusting, check) = np.split(total, [-2 * _LIMBS - 2, -2])
    if check:
        return None
    squares = limbs.reshape(2, _LIMBS).astype(float) @ 2.0 ** (_LIMB_BITS * np.arange(_LIMBS))
    signed = exchange.view(np.int64).reshape(2, -1).astype(float)
    return Sums(signed * _EXCHANGE_UNIT, squares * _SQUARE_UNIT, int(adjusting))
