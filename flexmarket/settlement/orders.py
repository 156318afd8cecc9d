"""What the market has ordered from each hub, and at what price."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np

from protocol.rounds import Array

LEAST_ORDER = np.array([[0.1], [0.01]])
"""kW and m³/h. A smaller move is the solvers' noise, and no meter could check it."""


@dataclass(frozen=True)
class Orders:
    """Arrays are (..., 2, steps). Money is for the whole step."""

    step_h: float
    nomination: Array
    """The day-ahead exchange."""
    position: Array
    price: Array
    """The mean price of the trades that still stand."""
    last_price: Array
    traded_back: Array
    """What the hub gained or lost on trades that a later gate undid."""

    @classmethod
    def of_trades(
        cls, step_h: float, nomination: Array, trades: Iterable[tuple[Array, Array]]
    ) -> Self:
        """Each of `trades` is a clearing's new positions and prices, with NaN where it has none.

        A trade that adds to an order enters its mean price. One that reduces the order leaves that
        price as it is, and the difference of the two prices is the hub's gain or loss.
        """
        position = nomination
        price, last_price, paid = np.zeros((3, *nomination.shape))
        for new_position, new_price in trades:
            is_traded = ~np.isnan(new_position)
            before = nomination - position
            position = np.where(is_traded, new_position, position)
            last_price = np.where(is_traded, new_price, last_price)
            after = nomination - position
            paid = paid + step_h * last_price * (after - before)
            kept = np.where(before * after > 0, np.minimum(abs(before), abs(after)), 0)
            share = np.divide(kept, abs(after), out=np.zeros_like(kept), where=after != 0)
            price = share * price + (1 - share) * last_price
        standing = step_h * price * (nomination - position)
        return cls(step_h, nomination, position, price, last_price, paid - standing)

    def of_hub(self, row: int) -> "Orders":
        own = self.nomination, self.position, self.price, self.last_price, self.traded_back
        return Orders(self.step_h, *(one[row] for one in own))

    @property
    def up(self) -> Array:
        """How much less the hub is to draw than it nominated."""
        return np.asarray(self.nomination - self.position)

    @property
    def ordered(self) -> Array:
        """The size of each order; 0 at a step without a trade."""
        return np.where(abs(self.up) >= LEAST_ORDER, abs(self.up), 0)

    @property
    def value(self) -> Array:
        """Of the trades that still stand. It is negative where the hub pays."""
        return np.asarray(self.step_h * self.price * self.up)

    @property
    def promised(self) -> Array:
        return np.asarray(self.value + self.traded_back)
