"""The phases of a clearing: relax, commit, settle, certify. All methods share them."""

from collections import deque

import numpy as np

from coordinator.admm.interface import Agents, Market, Outcome, RestartError
from coordinator.admm.method import Method, Point, Stage, Terms
from coordinator.admm.options import Options
from coordinator.admm.rounds import Anchor, HubLeftError, RoundResult, Rounds, StopError
from coordinator.admm.scaling import scale_of
from coordinator.admm.zone_rounds import ZoneRounds
from protocol.rounds import Array, RunStatus

_RELAX_ROUNDS = (12, 45)
"""The fewest and the most relaxed rounds. Between the two they end once `_NEAR` is reached."""
_PLAIN_ROUNDS = (6, 30)
"""The same for the rounds with fixed binaries before the anchor is set."""
_NEAR = 1.8e-3
"""The scaled disagreement (`_distance`) at which prices are good enough for the next stage."""
_DAY_WEIGHT = 10
"""The weight of the whole day's mismatch in `_distance`, against that of a single step."""
_ANCHOR_RESET = 3
"""The anchor is dropped if the disagreement grows to so many times that at which it was set."""
_AVERAGED_ROUNDS = 5
"""Prices oscillate, so the mean of so many last rounds is nearer to their limit than the last."""
_COMMIT_HUBS = 6
"""Among n hubs, each commits with this / n of its penalty, if less: the others share its error."""
_IDLE = 1e-3
"""The operator treats a hub as inflexible if it moved by under this share of its connection."""
_STRAINED_ROUNDS = 8
"""So many rounds in a row with an overloaded network end the stage."""
_MAIN_SHARE = 0.9
"""At the round limit, a hub with more than this share of the squared mismatch is named."""
_COMMITMENTS = 3
"""How often binaries are chosen before an overload counts as infeasible."""


def clear(agents: Agents, market: Market, options: Options, method: type[Method]) -> Outcome:
    """When a hub is left out the clearing starts again, so the result does not depend on when."""
    rounds = (ZoneRounds if options.zones else Rounds)(agents, market, options)
    while True:
        clearing = _Clearing(rounds, options, method)
        try:
            return clearing.run()
        except HubLeftError:
            continue
        except RestartError as restart:
            rounds.round = restart.last_round


class _Clearing:
    """A row of the arrays is a bidder: a hub, or a zone of hubs."""

    def __init__(self, rounds: Rounds, options: Options, method: type[Method]) -> None:
        self._rounds, self._options, self._method_class = rounds, options, method
        self._last: RoundResult | None = None
        self._prices: deque[Array] = deque(maxlen=_AVERAGED_ROUNDS)
        self._strained = 0

    def run(self) -> Outcome:
        try:
            return self._phases()
        except StopError as stop:
            self._rounds.leave_out_suspects()
            return self._outcome(stop.status, stop.reason)

    def _phases(self) -> Outcome:
        rounds, options = self._rounds, self._options
        self._start = rounds.open()
        self._scale = scale_of(rounds.bidders)
        self._method = self._method_class(options, self._scale, self._start)

        self._relax()
        point = self._method.point
        penalty = np.broadcast_to(self._scale.penalty, point.price.shape)
        relaxed = Terms(point.quantity, np.mean(self._prices, axis=0), penalty)
        for _ in range(_COMMITMENTS):
            self._commit()
            last = self._settle()
            if not last.strained:
                break
        else:
            raise _overloaded()

        if not self._converged(last):
            rounds.leave_out_suspects()
        final, passed = rounds.certify(Point(last.hubs.quantity, last.operator.price), relaxed)
        if not self._converged(last):
            return self._outcome("round_limit", self._limit_reason(), final)
        if not passed:
            reason = "the final check failed for operator; see its explanation.txt"
            return self._outcome("aborted", reason, final)
        return self._outcome("converged", "", final)

    def _outcome(self, status: RunStatus, reason: str, final: Point | None = None) -> Outcome:
        return Outcome(
            status,
            self._rounds.round,
            self._rounds.round if final else None,
            self._last.residual if self._last else None,
            final.quantity if final else None,
            final.price if final else None,
            tuple(self._rounds.dropped),
            reason,
            self._rounds.zoning,
        )

    def _relax(self) -> None:
        count = 0
        while True:
            result = self._round("relax")
            count += 1
            if self._strained >= _STRAINED_ROUNDS:
                raise _overloaded()
            if not result.strained and _is_enough(count, self._distance(result), *_RELAX_ROUNDS):
                return

    def _commit(self) -> None:
        """Everyone chooses its binaries at once, each with a penalty in place of the rest."""
        self._require_rounds(1)
        method = self._method
        method.point = point = Point(method.point.quantity, np.mean(self._prices, axis=0))
        share = min(1, _COMMIT_HUBS / self._rounds.hub_count)
        penalty = np.broadcast_to(self._scale.penalty, point.price.shape)
        assert self._last
        moved = abs(self._last.hubs.quantity - self._start.quantity) / self._scale.quantity
        idle = moved.max(axis=2, keepdims=True) < _IDLE
        self._rounds.commit(
            Terms(point.quantity, point.price, share * penalty),
            Terms(point.quantity, point.price, np.where(idle, penalty / _IDLE, penalty)),
        )
        self._strained = 0
        method.begin("settle")

    def _settle(self) -> RoundResult:
        """Until the stopping rule is met, the rounds run out or the commitment proves unfit."""
        anchor, count, at_anchor = None, 0, 0.0
        while True:
            result = self._round("anchored" if anchor else "settle", anchor)
            count += 1
            if self._strained >= _STRAINED_ROUNDS or self._converged(result):
                return result
            if self._rounds_left <= self._rounds.closing_rounds and not result.strained:
                return result
            distance = self._distance(result)
            if anchor and (result.strained or distance > _ANCHOR_RESET * at_anchor):
                anchor, count = None, 0  # the point reached is no longer near the answer
                self._method.begin("settle")
            elif not anchor and not result.strained and _is_enough(count, distance, *_PLAIN_ROUNDS):
                anchor = Anchor(result.hubs.quantity, self._scale.anchor)
                at_anchor = max(distance, _NEAR)
                self._method.begin("anchored")

    def _round(self, stage: Stage, anchor: Anchor | None = None) -> RoundResult:
        self._require_rounds(1 if stage == "relax" else 1 + self._rounds.closing_rounds)
        result = self._rounds.result(
            "relax" if stage == "relax" else "settle", self._method, anchor
        )
        self._method.learn(result.hubs, result.operator, result.steady)
        self._last = result
        self._prices.append(result.operator.price)
        self._strained = self._strained + 1 if result.strained else 0
        return result

    def _converged(self, result: RoundResult) -> bool:
        return result.steady and result.residual <= self._options.tolerance

    def _distance(self, result: RoundResult) -> float:
        """The root mean square of both disagreements, each against its public scale. The mismatch
        of the whole day counts extra: stores can only move it about, so it is slowest to go."""
        mismatch = result.hubs.quantity - result.operator.quantity
        quantity = mismatch / self._scale.quantity
        price = (result.hubs.price - result.operator.price) / self._scale.price
        day = _DAY_WEIGHT * mismatch.mean(axis=(0, 2)) / self._scale.quantity.mean(axis=(0, 2))
        spread = result.price_spread / self._scale.price
        return float(np.sqrt(np.mean(quantity**2 + price**2 + spread**2) + np.mean(day**2)))

    @property
    def _rounds_left(self) -> int:
        """Counted from `open`, so that a hub that was left out costs the others none."""
        return self._options.max_rounds - (self._rounds.round - self._rounds.first_round + 1)

    def _require_rounds(self, count: int) -> None:
        if count > self._rounds_left:
            raise StopError("round_limit", self._limit_reason())

    def _limit_reason(self) -> str:
        reason = f"the stopping rule was not met in {self._options.max_rounds} rounds"
        names = self._rounds.bidders.hubs
        if self._last and len(names) > 1:
            missed = ((self._last.hubs.quantity - self._last.operator.quantity) ** 2).sum((1, 2))
            if missed.max() > _MAIN_SHARE * missed.sum():
                reason += f"; nearly all of the mismatch is at {names[missed.argmax()]}"
        return reason


def _overloaded() -> StopError:
    reason = "the operator cannot keep its limits; explanation.txt in its results says which"
    return StopError("infeasible", reason)


def _is_enough(count: int, distance: float, fewest: int, most: int) -> bool:
    return count >= most or (count >= fewest and distance <= _NEAR)
