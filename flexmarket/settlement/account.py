"""What one hub is owed for one day."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from flexmarket.settlement.orders import Orders
from flexmarket.settlement.rules import Delivery, Rule, assess
from protocol.rounds import Array

KWH_PER_M3 = 10
"""At which gas counts in the share of a day's orders."""
_WEIGHT = np.array([[1], [KWH_PER_M3]])
_LEAST_ENERGY, _LEAST_VALUE = 0.1, 0.01
"""A share of the energy of the day's orders, and an amount. A smaller part of those orders is not
judged by itself, or a meter's noise on a trifle would cost an honest hub its whole claim."""


class Amounts(NamedTuple):
    promised: float = 0.0
    withheld: float = 0.0
    """For what was not delivered."""
    penalty: float = 0.0
    refused: float = 0.0
    """Of a make-whole claim, by the operator's cap."""
    unsettled: float = 0.0
    """For want of a reading."""

    @property
    def paid(self) -> float:
        return self.promised - self.withheld - self.penalty - self.refused - self.unsettled


def added(amounts: list[Amounts]) -> Amounts:
    return Amounts(*map(math.fsum, zip(*amounts, strict=True)))


@dataclass(frozen=True)
class Account:
    orders: Orders
    reading: Array
    """(2, steps), with NaN for a gap."""
    last_resort: Array
    """What the operator shed at the hub's connection, less what it curtailed."""
    rule: Rule
    claim: float | None = None
    """The hub's make-whole; None if it has handed in none."""
    cap: float = math.inf
    earlier_gates: float = 0.0
    """The part of the payment that cannot be traced to a step."""

    @property
    def drawn(self) -> Array:
        """What the meter would have shown without the operator's last resort."""
        return np.asarray(self.reading + self.last_resort)

    @cached_property
    def delivery(self) -> Delivery:
        return assess(self.orders, self.drawn, self.rule)

    @cached_property
    def shares(self) -> tuple[float, float]:
        """Of the day's service: the share that counts as delivered, and the further share that
        missing readings may yet show.

        Prices do not tell a service from its rebound, as a unit that starts may bring its own
        price to zero or below. So the part of the orders that was delivered least decides.
        """
        paid = self.delivery.share_paid
        bounds = [
            [np.average(np.nan_to_num(paid, nan=unread), weights=part) for unread in (0, 1)]
            for part in _parts(self.orders)
        ]
        least, most = np.min(bounds, axis=0).tolist() if bounds else (0.0, 0.0)
        return least, most - least

    @property
    def by_step(self) -> Amounts:
        own = self.delivery
        parts = self.orders.promised, own.withheld, own.penalty, np.zeros(1), own.unsettled
        return Amounts(*(float(part.sum()) for part in parts))

    @property
    def make_whole(self) -> Amounts:
        return self._for_the_day(self.claim or 0.0, self.cap)

    @property
    def untraced(self) -> Amounts:
        if not self.orders.ordered.any():  # all of it was traded back
            return Amounts(self.earlier_gates)
        return self._for_the_day(self.earlier_gates, math.inf)

    @property
    def total(self) -> Amounts:
        return added([self.by_step, self.make_whole, self.untraced])

    def _for_the_day(self, amount: float, cap: float) -> Amounts:
        """An amount that belongs to no step is paid by the share of the day's service."""
        if amount <= 0:
            return Amounts(amount)
        accepted, (delivered, unread) = min(amount, cap), self.shares
        withheld = accepted * max(1 - delivered - unread, 0)
        return Amounts(amount, withheld, 0.0, amount - accepted, accepted * unread)


def _parts(orders: Orders) -> Iterator[Array]:
    """Each as weights: the rewarded orders by value, and those of each carrier and direction."""
    rewards = np.maximum(orders.value, 0) * (orders.ordered > 0)
    if rewards.sum() >= _LEAST_VALUE:
        yield rewards
    energy = _WEIGHT * orders.ordered
    for is_carrier, sign in product(np.eye(2)[:, :, None], (1, -1)):
        part = energy * is_carrier * (sign * orders.up > 0)
        if part.sum() > _LEAST_ENERGY * energy.sum():
            yield part
