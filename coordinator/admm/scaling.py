"""The sizes of a market's exchanges and prices, from the connections and the replies alone.

Penalties and thresholds are multiples of these, so that they mean the same for any size of hub,
currency and premium.
"""

from dataclasses import dataclass

import numpy as np

from protocol.rounds import Array

_REACH = 4.0
"""At ρ = 1, missing the target by a whole connection moves a price by so many typical premiums."""
_LEAST_SHARE = 0.01
"""A typical move is at least this share of the connection. A typical price is at least this share
of the typical premium, and that of the other carrier's."""
_CANCELLING = 1 / 3
"""The moves of a zone's n members partly cancel: they are some n to this power times their mean."""


@dataclass(frozen=True)
class Scale:
    """Both broadcast against (hubs, 2, steps)."""

    quantity: Array
    price: Array
    hubs_per_row: float = 1.0

    @property
    def penalty(self) -> Array:
        """The penalty at ρ = 1, in money per kWh per kW, or per m³ per m³/h."""
        return self.price / self.quantity

    def reached(self, move: Array, price: Array) -> "Scale":
        """The typical sizes of a solution, whose exchanges are `move` from day-ahead. ADMM is
        quickest with a penalty near their ratio."""
        move = move * self.hubs_per_row**_CANCELLING
        trades = (price != 0).any(axis=2)

        def typical(values: Array, least: float) -> Array:
            squares = (trades * (values**2).mean(axis=2)).sum(axis=0)
            size = np.sqrt(squares / np.maximum(trades.sum(axis=0), 1))
            return np.asarray(np.maximum(size, least)[:, None])

        return Scale(
            self.quantity * typical(move / self.quantity, _LEAST_SHARE),
            self.price * typical(price / self.price, _LEAST_SHARE / _REACH),
        )

    def rho_of(self, other: "Scale") -> Array:
        """(2,): the ρ at which the penalty is that of `other`."""
        return np.asarray((other.penalty / self.penalty)[0, :, 0])


def scale_of(connection: Array, premium: Array) -> Scale:
    """`premium` is a typical one per kWh and per m³."""
    quantity = np.where(connection > 0, connection, 1.0)
    premium = np.maximum(premium, _LEAST_SHARE * premium.max())
    return Scale(quantity[:, :, None], _REACH * premium[None, :, None])
