"""The phases of a clearing: relax, commit, settle, certify. All methods share them."""

from collections import deque

import numpy as np

from coordinator.exchange import Anchor, Exchange, HubLeftError, StopError, Trade
from coordinator.floor import Floor, Market, Outcome
from coordinator.methods import Point, Terms, find_method
from coordinator.methods.base import Stage
from coordinator.options import Options
from coordinator.scaling import scale_of
from protocol.rounds import Array, RunStatus

_RELAX_ROUNDS = (12, 45)
_PLAIN_ROUNDS = (6, 30)
_NEAR = 1.8e-3
"""Each stage has at least the first number of rounds, and goes on to the second until near."""
_DAY_WEIGHT = 10
_UPSET = 3
_AVERAGED_ROUNDS = 5
"""Prices circle their limit, so the mean of the last rounds is nearer to it than the last."""
_CROWD = 6
"""Among n > _CROWD hubs, one that commits meets a market n / _CROWD times softer than itself."""
_IDLE = 1e-3
"""A hub that has moved less than this share of its connection all day is not counted on."""
_STRAINED_ROUNDS = 8
_COMMITMENTS = 3


def clear(floor: Floor, market: Market, options: Options) -> Outcome:
    """When a hub stays away the clearing starts again, so the result does not depend on when."""
    exchange = Exchange(floor, market, options.study_case)
    while True:
        clearing = _Clearing(exchange, market, options)
        try:
            return clearing.run()
        except HubLeftError:
            continue
        except StopError as stop:
            return clearing.outcome(stop.status, stop.reason)


class _Clearing:
    def __init__(self, exchange: Exchange, market: Market, options: Options) -> None:
        self._exchange, self._options = exchange, options
        self._scale = scale_of(market)
        self._last: Trade | None = None
        self._prices: deque[Array] = deque(maxlen=_AVERAGED_ROUNDS)
        self._strained = 0

    def run(self) -> Outcome:
        exchange, options = self._exchange, self._options
        self._require_rounds(1)
        exchange.open()
        start = Point(exchange.day_ahead, np.zeros_like(exchange.day_ahead))
        self._method = find_method(options.method)(options, self._scale, start)

        self._relax()
        bound_price = np.mean(self._prices, axis=0)
        for _ in range(_COMMITMENTS):
            self._commit()
            last = self._settle()
            if not last.strained:
                break
        else:
            raise _overloaded()

        failed = exchange.certify(last.hubs.quantity, last.operator.price, bound_price)
        if not self._converged(last):
            return self.outcome("round_limit", self._limit_reason(), exchange.round)
        if failed:
            reason = f"the final check failed for {', '.join(failed)}; see its explanation.txt"
            return self.outcome("aborted", reason, exchange.round)
        return self.outcome("converged", "", exchange.round)

    def outcome(self, status: RunStatus, reason: str, final_round: int | None = None) -> Outcome:
        last = self._last
        stands = last is not None and final_round is not None
        return Outcome(
            status,
            self._exchange.round,
            final_round,
            last.residual if last else None,
            last.hubs.quantity if last and stands else None,
            last.operator.price if last and stands else None,
            tuple(self._exchange.dropped),
            reason,
        )

    def _relax(self) -> None:
        count = 0
        while True:
            trade = self._trade("relax")
            count += 1
            if self._strained >= _STRAINED_ROUNDS:
                raise _overloaded()
            if not trade.strained and _is_enough(count, self._distance(trade), *_RELAX_ROUNDS):
                return

    def _commit(self) -> None:
        """Everyone chooses its binaries at once, each against a picture of the rest."""
        self._require_rounds(1)
        method = self._method
        method.point = point = Point(method.point.quantity, np.mean(self._prices, axis=0))
        share = min(1, _CROWD / len(point.price))
        penalty = np.broadcast_to(self._scale.penalty, point.price.shape)
        assert self._last
        moved = abs(self._last.hubs.quantity - self._exchange.day_ahead) / self._scale.quantity
        idle = moved.max(axis=2, keepdims=True) < _IDLE
        self._exchange.commit(
            Terms(point.quantity, point.price, share * penalty),
            Terms(point.quantity, point.price, np.where(idle, penalty / _IDLE, penalty)),
        )
        self._strained = 0
        method.begin("settle")

    def _settle(self) -> Trade:
        """Until the stopping rule is met, the rounds run out or the commitment proves unfit."""
        anchor, count, at_anchor = None, 0, 0.0
        while True:
            trade = self._trade("anchored" if anchor else "settle", anchor)
            count += 1
            if self._strained >= _STRAINED_ROUNDS or self._converged(trade):
                return trade
            if self._exchange.round + 1 >= self._options.max_rounds and not trade.strained:
                return trade
            distance = self._distance(trade)
            if anchor and (trade.strained or distance > _UPSET * at_anchor):
                anchor, count = None, 0  # the point reached is no longer near the answer
                self._method.begin("settle")
            elif not anchor and not trade.strained and _is_enough(count, distance, *_PLAIN_ROUNDS):
                anchor = Anchor(trade.hubs.quantity, self._scale.anchor)
                at_anchor = max(distance, _NEAR)
                self._method.begin("anchored")

    def _trade(self, stage: Stage, anchor: Anchor | None = None) -> Trade:
        self._require_rounds(1 if stage == "relax" else 2)
        trade = self._exchange.trade(
            "relax" if stage == "relax" else "settle", self._method, anchor
        )
        self._method.learn(trade.hubs, trade.operator, trade.steady)
        self._last = trade
        self._prices.append(trade.operator.price)
        self._strained = self._strained + 1 if trade.strained else 0
        return trade

    def _converged(self, trade: Trade) -> bool:
        return trade.steady and trade.residual <= self._options.tolerance

    def _distance(self, trade: Trade) -> float:
        """The root mean square of both disagreements, each against its public scale. The mismatch
        of the whole day counts extra: stores can only move it about, so it is slowest to go."""
        mismatch = trade.hubs.quantity - trade.operator.quantity
        quantity = mismatch / self._scale.quantity
        price = (trade.hubs.price - trade.operator.price) / self._scale.price
        day = _DAY_WEIGHT * mismatch.mean(axis=(0, 2)) / self._scale.quantity.mean(axis=(0, 2))
        return float(np.sqrt(np.mean(quantity**2 + price**2) + np.mean(day**2)))

    def _require_rounds(self, count: int) -> None:
        if self._exchange.round + count > self._options.max_rounds:
            raise StopError("round_limit", self._limit_reason())

    def _limit_reason(self) -> str:
        return f"the stopping rule was not met in {self._options.max_rounds} rounds"


def _overloaded() -> StopError:
    reason = "the operator cannot keep its limits; explanation.txt in its results says which"
    return StopError("infeasible", reason)


def _is_enough(count: int, distance: float, fewest: int, most: int) -> bool:
    return count >= most or (count >= fewest and distance <= _NEAR)
