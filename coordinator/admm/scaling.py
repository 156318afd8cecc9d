"""The scale of each hub's penalty, from public figures alone.

At ρ = 1, missing the target by a hub's whole connection moves its price by `_REACH` times the
price level. So ρ means the same for any size of hub, carrier and currency.
"""

from dataclasses import dataclass

import numpy as np

from coordinator.admm.interface import Market
from protocol.rounds import Array

ANCHOR_RHO = 3.0
"""The anchor's weight, as a ρ. A higher one ends sooner, on a dearer schedule."""
_REACH = np.array([2.0, 1.0])
"""For power and for gas; see above."""


@dataclass(frozen=True)
class Scale:
    """Both broadcast against (hubs, 2, steps)."""

    quantity: Array
    price: Array

    @property
    def penalty(self) -> Array:
        """The penalty at ρ = 1, in money per kWh per kW, or per m³ per m³/h."""
        return self.price / self.quantity

    @property
    def anchor(self) -> Array:
        """The weight of the pull that breaks ties. It is the same for every method and ρ."""
        return ANCHOR_RHO * self.penalty


def scale_of(market: Market) -> Scale:
    quantity = np.where(market.connection > 0, market.connection, 1.0)
    return Scale(quantity[:, :, None], (_REACH * market.price_level)[None, :, None])
