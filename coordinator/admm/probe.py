"""The first rounds, which find the size of a market's premiums in its own currency."""

from dataclasses import replace

import numpy as np

from coordinator.admm.interface import Market
from coordinator.admm.method import Method, Point, Terms
from coordinator.admm.options import Options
from coordinator.admm.scaling import scale_of
from protocol.rounds import Array

_GUESS = np.array([0.5, 0.25])
"""The first guess at the premiums, in price levels. A wrong one costs a round or two."""
_RHO = 300.0
"""So stiff that the operator moves a hub by under 0.1 % of its connection, if the guess holds."""
_OFFSET = 0.005
"""The operator is told that the hubs draw this share of their connections more, so that it has
something to balance even where its forecast was right."""
_TRUSTED = 20.0
"""A premium within this factor of the guess stands. Far above it the operator leaned on the hubs,
and far below it the solver's rounding shows."""
_MOST_ROUNDS = 5
_NEGLIGIBLE = 1e-4
"""A price below this share of the highest one marks a step with nothing to balance."""
_CONGESTED = 20.0
"""A price so many times that of the cheapest fifth of the steps marks congestion."""


class Probe(Method):
    """Both sides are held at the day-ahead exchange. The operator's marginal prices are then what
    it would pay to balance without the hubs."""

    def __init__(self, options: Options, bidders: Market, start: Point) -> None:
        self._guess = scale_of(bidders.connection, _GUESS * bidders.price_level)
        super().__init__(options, self._guess, start)
        self._connection, self._start, self._rounds = bidders.connection, start, 0
        self.is_done = False

    @property
    def start(self) -> Point:
        """The first prices were given in price levels; here they are in the scale found."""
        return Point(self._start.quantity, self._start.price * self.scale.price / self._guess.price)

    def for_hubs(self) -> Terms:
        penalty = np.broadcast_to(_RHO * self.scale.penalty, self._start.price.shape)
        return Terms(self._start.quantity, self.start.price, penalty)

    def for_operator(self, hubs: Point) -> Terms:
        terms = self.for_hubs()
        return replace(terms, target=terms.target + _OFFSET * self._connection[:, :, None])

    def learn(self, hubs: Point, operator: Point, steady: bool) -> None:
        self._rounds += 1
        self.point = operator
        premium = np.array([_typical(price) for price in abs(operator.price).max(axis=0)])
        if not premium.any():  # no hub may move, so any scale will do
            self.is_done = True
            return
        guess, self.scale = self.scale, scale_of(self._connection, premium)
        off = abs(np.log(self.scale.price / guess.price))[0, premium > 0].max()
        self.is_done = bool(off <= np.log(_TRUSTED))
        if not self.is_done and self._rounds == _MOST_ROUNDS:  # it cannot do without the hubs
            self.scale, self.is_done = self._guess, True


def _typical(price: Array) -> float:
    """The median over the steps that have something to balance and no congestion."""
    counted = price[price > _NEGLIGIBLE * price.max()]
    if not len(counted):
        return 0.0
    low = np.quantile(counted, 0.2, method="lower")
    return float(np.median(counted[counted <= _CONGESTED * low]))
