"""The phases of a clearing: relax, commit, settle, certify. All methods share them."""

import numpy as np

from coordinator.exchange import Anchor, Exchange, HubLeftError, StopError, Trade
from coordinator.floor import Floor, Market, Outcome
from coordinator.methods import Point, find_method
from coordinator.methods.base import Stage
from coordinator.options import Options
from coordinator.scaling import scale_of
from protocol.rounds import Phase, RunStatus

RELAX_ROUNDS = (10, 30)
RELAXED_ENOUGH = 1e-3
PLAIN_ROUNDS = 10
ANCHOR_RHO = 1.0
STRAINED_ROUNDS = 8
COMMITMENTS = 3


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
        self._strained = 0

    def run(self) -> Outcome:
        exchange, options = self._exchange, self._options
        self._require_rounds(1)
        exchange.open()
        start = Point(exchange.day_ahead, np.zeros_like(exchange.day_ahead))
        self._method = find_method(options.method)(options, self._scale, start)

        bound_price = self._relax().operator.price
        for _ in range(COMMITMENTS):
            self._trade("commit")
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

    def _relax(self) -> Trade:
        fewest, most = RELAX_ROUNDS
        count = 0
        while True:
            trade = self._trade("relax")
            count += 1
            if self._strained >= STRAINED_ROUNDS:
                raise _overloaded()
            near = self._distance(trade) <= RELAXED_ENOUGH
            if not trade.strained and (count >= most or (count >= fewest and near)):
                return trade

    def _settle(self) -> Trade:
        """Until the stopping rule is met, the rounds run out or the commitment proves unfit."""
        anchor, count = None, 0
        while True:
            trade = self._trade("anchored" if anchor else "settle", anchor)
            count += 1
            if self._strained >= STRAINED_ROUNDS or self._converged(trade):
                return trade
            if self._exchange.round + 1 >= self._options.max_rounds and not trade.strained:
                return trade
            if anchor is None and count >= PLAIN_ROUNDS and not trade.strained:
                anchor = Anchor(trade.hubs.quantity, ANCHOR_RHO * self._scale.penalty)

    def _trade(self, stage: Stage, anchor: Anchor | None = None) -> Trade:
        self._require_rounds(1 if stage in ("relax", "commit") else 2)
        method = self._method
        if stage != method.stage:
            method.begin(stage)
        phase: Phase = "settle" if stage == "anchored" else stage
        self._last = trade = self._exchange.trade(phase, method, anchor)
        method.learn(trade.hubs, trade.operator, trade.steady)
        self._strained = self._strained + 1 if trade.strained and stage != "commit" else 0
        return trade

    def _converged(self, trade: Trade) -> bool:
        return trade.steady and trade.residual <= self._options.tolerance

    def _distance(self, trade: Trade) -> float:
        """The root mean square of both disagreements, each against its public scale."""
        quantity = (trade.hubs.quantity - trade.operator.quantity) / self._scale.quantity
        price = (trade.hubs.price - trade.operator.price) / self._scale.price
        return float(np.sqrt(np.mean(quantity**2 + price**2)))

    def _require_rounds(self, count: int) -> None:
        if self._exchange.round + count > self._options.max_rounds:
            raise StopError("round_limit", self._limit_reason())

    def _limit_reason(self) -> str:
        return f"the stopping rule was not met in {self._options.max_rounds} rounds"


def _overloaded() -> StopError:
    reason = (
        "the operator cannot keep its network limits; explanation.txt in its results says which"
    )
    return StopError("infeasible", reason)
