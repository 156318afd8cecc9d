"""The lines of an owner's statement."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from flexmarket.settlement.account import Account, Amounts
from flexmarket.settlement.checks import CARRIERS, is_metered
from flexmarket.settlement.period import Day
from protocol.rounds import Array

MAKE_WHOLE, EARLIER_GATES = "make-whole", "earlier gates"
NO_TRADE, DELIVERED, SHORT, NO_READING = "no trade", "delivered", "short", "no reading"
NO_MONEY = 1e-6


class Line(NamedTuple):
    """A row of statement.csv. One that is for a whole day has no step."""

    day: int
    step: int | None
    item: str
    status: str
    nomination: float | None = None
    position: float | None = None
    reading: float | None = None
    last_resort: float | None = None
    ordered: float | None = None
    delivered: float | None = None
    shortfall: float | None = None
    share_paid: float | None = None
    price: float | None = None
    penalty_price: float | None = None
    traded_back: float | None = None
    promised: float = 0.0
    withheld: float = 0.0
    penalty: float = 0.0
    refused: float = 0.0
    unsettled: float = 0.0
    paid: float = 0.0

    @property
    def key(self) -> tuple[int, int | None, str]:
        return self.day, self.step, self.item


def status_of(account: Account) -> Array:
    """(2, steps) of text."""
    is_short = account.delivery.shortfall > 0
    cases = [np.isnan(account.reading), account.orders.ordered == 0, is_short]
    return np.select(cases, [NO_READING, NO_TRADE, SHORT], DELIVERED)


def lines_of(day: Day, account: Account) -> Iterator[Line]:
    orders, delivery = account.orders, account.delivery
    paid = orders.promised - delivery.withheld - delivery.penalty - delivery.unsettled
    columns = [
        *(orders.nomination, orders.position, account.reading, account.last_resort),
        *(np.sign(orders.up) * orders.ordered, delivery.delivered, delivery.shortfall),
        *(delivery.share_paid, orders.price, delivery.penalty_price, orders.traded_back),
        *(orders.promised, delivery.withheld, delivery.penalty, 0 * paid, delivery.unsettled, paid),
    ]
    status = status_of(account).tolist()
    is_listed = is_metered(account) | ~np.isnan(account.reading) | (abs(paid) > NO_MONEY)
    numbers = np.stack(columns, axis=-1)
    cells = np.where(np.isnan(numbers), np.array(None), numbers).tolist()
    for step, carrier in np.argwhere(is_listed.T).tolist():
        key = day.number, day.first_step + step, CARRIERS[carrier], status[carrier][step]
        yield Line(*key, *cells[carrier][step])
    for item, amounts in ((EARLIER_GATES, account.untraced), (MAKE_WHOLE, account.make_whole)):
        if abs(amounts.promised) > NO_MONEY:
            yield _of_the_day(day, item, amounts, account)


def _of_the_day(day: Day, item: str, amounts: Amounts, account: Account) -> Line:
    delivered, unread = account.shares
    is_whole = math.isclose(delivered, 1, abs_tol=1e-6)
    status = NO_READING if unread else DELIVERED if is_whole else SHORT
    if not account.orders.ordered.any():
        status, delivered = NO_TRADE, float(item == EARLIER_GATES)
    line = Line(day.number, None, item, status, share_paid=delivered, paid=amounts.paid)
    return line._replace(**amounts._asdict())
