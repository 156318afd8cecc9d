"""A method's rounds, and how far they have come. All phases work on this."""

from collections import deque

import numpy as np

from coordinator.admm.bidding import Anchor
from coordinator.admm.method import Method, Stage, Terms
from coordinator.admm.rounds import Choices, RoundResult, Rounds
from coordinator.interface import Point
from protocol.rounds import Array


class Iteration:
    """`day_ahead` has the bidders' exchanges from which moves are counted."""

    def __init__(self, rounds: Rounds, method: Method, day_ahead: Array) -> None:
        self.rounds, self.method, self.day_ahead = rounds, method, day_ahead
        self.options, self.tuning = method.options, method.options.tuning
        self.scale = method.scale
        """The typical sizes of the relaxed solution. The method keeps the probe's."""
        self._prices: deque[Array] = deque(maxlen=self.tuning.averaged_rounds)
        self._strained_rounds = 0

    def step(self, stage: Stage, anchor: Anchor | None = None) -> RoundResult:
        method = self.method
        result = self.rounds.trade("relax" if stage == "relax" else "settle", method, anchor)
        method.learn(result.hubs, result.operator, result.steady)
        if stage == "relax":
            move = result.operator.quantity - self.day_ahead
            self.scale = method.scale.reached(move, result.operator.price)
        if result.residual <= self.options.tolerance:  # these prices need no averaging
            self._prices.clear()
        self._prices.append(result.operator.price)
        self._strained_rounds = self._strained_rounds + 1 if result.strained else 0
        return result

    def commit(self, for_hubs: Terms, for_operator: Terms) -> Choices:
        choices = self.rounds.commit(for_hubs, for_operator)
        self.method.continue_from(Point(self.method.point.quantity, for_hubs.price))
        self.method.begin("settle")
        self._strained_rounds = 0
        return choices

    def accept_overload(self) -> None:
        self.rounds.accept_overload()
        self._strained_rounds = 0

    @property
    def mean_price(self) -> Array:
        """Prices oscillate, so this is nearer to their limit than the last one is."""
        price = np.mean(self._prices, axis=0)
        is_noise = abs(price) < self.tuning.negligible_price * self.method.scale.price
        return np.where(is_noise, 0, price)

    @property
    def stays_strained(self) -> bool:
        return self._strained_rounds >= self.tuning.strained_rounds

    @property
    def has_time_for_trial(self) -> bool:
        """Whether other binaries may still be tried. As many rounds must be left to settle in."""
        return self.rounds.since_open < min(self.tuning.trial_rounds, self.rounds.left)

    def must_stop(self, result: RoundResult) -> bool:
        """The rounds have run out, or the commitment proves unfit."""
        is_out = self.rounds.left <= self.rounds.closing_rounds and not result.strained
        return is_out or self.stays_strained

    def is_over(self, result: RoundResult) -> bool:
        return self.must_stop(result) or self.rounds.meets_stopping_rule(result)

    def distance(self, result: RoundResult) -> float:
        """The root mean square of both disagreements, each against its typical size."""
        quantity = (result.hubs.quantity - result.operator.quantity) / self.scale.quantity
        price = np.hypot(result.hubs.price - result.operator.price, result.price_spread)
        return float(np.sqrt(np.mean(quantity**2 + (price / self.scale.price) ** 2)))

    def ends_stage(self, result: RoundResult, count: int, limits: tuple[int, int]) -> bool:
        """Whether `count` rounds are enough, in a stage with these fewest and most."""
        fewest, most = limits
        is_near = count >= fewest and self.distance(result) <= self.tuning.near
        is_enough = is_near or count >= most or result.residual <= self.options.tolerance
        return (is_enough or self.rounds.is_short_of_time) and not result.strained
