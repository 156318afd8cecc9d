"""The rules by which a hub is paid for the part of an order that it delivered."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from flexmarket.settlement.orders import Orders
from protocol.rounds import Array

RULES = ("uftp", "gb")
UFTP_PENALTY = 11 / 7
"""The protocol leaves it to the contract. This is the ratio in its own example."""
_GRACE, _MULTIPLIER = 0.05, 3
_ROUNDING = 1e-9
RESOLUTION = 1e-3
"""kW or m³/h. A reading is rounded, so a smaller shortfall is none."""


class Rule(Protocol):
    @property
    def penalty(self) -> float:
        """For each unit of shortfall, in multiples of the price."""

    def share_paid(self, share_delivered: Array) -> Array:
        """Both run from 0 to 1."""

    def describe(self) -> str:
        """For a statement."""


@dataclass(frozen=True)
class Uftp:
    """UFTP's settle phase: delivery is paid up to the order, and a shortfall is fined."""

    penalty: float = UFTP_PENALTY

    def share_paid(self, share_delivered: Array) -> Array:
        return share_delivered

    def describe(self) -> str:
        return (
            "The rule is UFTP's. What is delivered is paid, up to the order. The penalty is the"
            " shortfall times the penalty price times the step's hours. The penalty price is"
            f" {self.penalty:.6g} times the price that rewards the order. With gates it is"
            " that of the step's last gate, if that is the higher."
        )


@dataclass(frozen=True)
class GreatBritain:
    """The utilisation payment of Elexon's FMR-VSM."""

    penalty: float = 0.0

    def share_paid(self, share_delivered: Array) -> Array:
        enough = 1 - _GRACE
        tapered = np.maximum(enough - _MULTIPLIER * (enough - share_delivered), 0)
        return np.where(share_delivered >= enough - _ROUNDING, 1, tapered)

    def describe(self) -> str:
        return (
            "The rule is Great Britain's. An order is paid in full if at least 95 % of it is"
            " delivered. For a smaller share d, the share paid is 0.95 − 3 × (0.95 − d), and at"
            " least 0. There is no penalty."
        )


@dataclass(frozen=True)
class Delivery:
    """Arrays are as in `Orders`. The first three are NaN where there is no reading."""

    delivered: Array
    shortfall: Array
    """More than the order, if the hub moved the wrong way."""
    share_paid: Array
    penalty_price: Array
    withheld: Array
    penalty: Array
    unsettled: Array


def assess(orders: Orders, drawn: Array, rule: Rule) -> Delivery:
    """`drawn` is NaN where there is no reading.

    Only money that goes to the hub can be withheld or left unsettled. Where the hub pays for its
    order it pays in full, or else it would gain by falling short, or by losing a reading.
    """
    ordered, direction = orders.ordered, np.sign(orders.up) * (orders.ordered > 0)
    moved = direction * (orders.nomination - drawn)
    moved = np.where(abs(ordered - moved) < RESOLUTION, ordered, moved)
    delivered, shortfall = np.clip(moved, 0, ordered), np.maximum(ordered - moved, 0)
    share = np.divide(delivered, ordered, out=np.ones_like(ordered), where=ordered > 0)
    is_read = ~np.isnan(drawn)
    share_paid = np.where(is_read, rule.share_paid(share), np.nan)
    at_stake = np.maximum(orders.value, 0) * (ordered > 0)
    # With the mean price alone, failing silently could be cheaper than trading back at a gate.
    reward = np.maximum(direction * orders.price, direction * orders.last_price).clip(min=0)
    penalty_price = rule.penalty * reward
    return Delivery(
        delivered,
        shortfall,
        share_paid,
        penalty_price,
        withheld=np.where(is_read, at_stake * (1 - share_paid), 0),
        penalty=np.where(is_read, orders.step_h * penalty_price * shortfall, 0),
        unsettled=np.where(is_read, 0, at_stake),
    )
