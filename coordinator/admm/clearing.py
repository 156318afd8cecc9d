"""The phases of a clearing: probe, relax, commit, settle, certify. All methods share them."""

from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from coordinator.admm.commitment import Commitments
from coordinator.admm.interface import Agents, Market, Outcome, RestartError
from coordinator.admm.level import LevelSteps
from coordinator.admm.method import Method, Point, Stage, Terms
from coordinator.admm.options import Options
from coordinator.admm.pace import pace_of
from coordinator.admm.probe import Probe
from coordinator.admm.rounds import Anchor, HubLeftError, RoundResult, Rounds, StopError
from coordinator.admm.scaling import Scale, scale_of
from coordinator.admm.zone_rounds import ZoneRounds
from protocol.rounds import Array, RunStatus

_NEAR = 0.02
"""The scaled disagreement (`_distance`) at which prices are good enough for the next stage."""
_LATE, _LATE_NEAR = 2 / 3, 0.06
"""After this share of a stage's most rounds, this disagreement will do."""
_DAY_WEIGHT = 10
"""The weight of the whole day's mismatch in `_distance`, against that of a single step."""
_ANCHOR_RESET = 3
"""The anchor is dropped if the disagreement grows to so many times that at which it was set."""
_AVERAGED_ROUNDS = 5
"""Prices oscillate, so the mean of so many last rounds is nearer to their limit than the last."""
_TRIALS = 3
"""The most times that the agents may try other binaries."""
_TRIAL_ROUNDS = 60
"""After so many rounds no trial begins but the first."""
_SPARE_ROUNDS = 50
"""Nor does any with fewer rounds left."""
_UNCHANGED = 1.5
"""A trial has changed nothing if the disagreement grows to no more than so many times."""
_STRAINED_ROUNDS = 8
"""So many rounds in a row with an overloaded network end the stage."""
_MAIN_SHARE = 0.9
"""At the round limit, a hub with more than this share of the squared mismatch is named."""
_COMMITMENTS = 3
"""How often binaries are chosen before an overload counts as infeasible."""


@dataclass(frozen=True)
class WarmStart:
    """What a gate of a rolling market takes over from the one before."""

    hubs: Point
    """By hub: how far its position is from day-ahead, and its last prices."""
    price_scale: Array
    rho: Array


def clear(agents: Agents, market: Market, options: Options, method: type[Method]) -> Outcome:
    """The whole day at once."""
    rounds = rounds_of(agents, market, options)
    while True:
        try:
            return clear_among_present(rounds, options, method)[0]
        except RestartError as restart:
            rounds.round = restart.last_round


def rounds_of(
    agents: Agents, market: Market, options: Options, absent: Sequence[str] = ()
) -> Rounds:
    return (ZoneRounds if options.zones else Rounds)(agents, market, options, absent)


def clear_among_present(
    rounds: Rounds,
    options: Options,
    method: type[Method],
    has_gates: bool = False,
    warm: WarmStart | None = None,
) -> tuple[Outcome, "Clearing"]:
    """When a hub is left out the clearing starts again, so the result does not depend on when."""
    while True:
        clearing = Clearing(rounds, options, method, has_gates, warm)
        with suppress(HubLeftError):
            return clearing.run(), clearing


class Clearing:
    """A row of the arrays is a bidder: a hub, or a zone of hubs."""

    def __init__(
        self,
        rounds: Rounds,
        options: Options,
        method: type[Method],
        has_gates: bool,
        warm: WarmStart | None,
    ) -> None:
        self._rounds, self._options, self._method_class = rounds, options, method
        self._has_gates, self._warm = has_gates, warm
        self._last: RoundResult | None = None
        self._prices: deque[Array] = deque(maxlen=_AVERAGED_ROUNDS)
        self._strained = 0
        self.price_scale = self.relaxed_rho = np.empty(0)
        """For a later `WarmStart`."""

    def run(self) -> Outcome:
        try:
            return self._phases()
        except StopError as stop:
            self._rounds.leave_out_suspects()
            return self._outcome(stop.status, stop.reason)

    def _phases(self) -> Outcome:
        rounds = self._rounds
        self._begin(rounds.open())
        self._relax()
        self.price_scale, self.relaxed_rho = self._method.scale.price, self._method.rho.copy()
        penalty = np.broadcast_to(self._scale.penalty, self._start.price.shape)
        relaxed = Terms(self._method.point.quantity, self._mean_price, penalty)
        for _ in range(_COMMITMENTS):
            last = self._settle(self._choose_binaries())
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

    def _begin(self, opened: Point) -> None:
        """`_start` has the day-ahead exchanges, from which moves are counted."""
        rounds, warm = self._rounds, self._warm
        if warm:
            scale = scale_of(rounds.bidders.connection, np.ones(2))
            scale, earlier = replace(scale, price=warm.price_scale), rounds.by_bidder(warm.hubs)
            self._start = Point(opened.quantity - earlier.quantity, opened.price)
        else:
            scale, self._start = self._probe(opened)
        self._scale = replace(scale, hubs_per_row=rounds.hub_count / len(opened.quantity))
        self._method = self._method_class(self._options, self._scale, self._start)
        self._pace = pace_of(rounds.hub_count, bool(self._options.zones), self._has_gates)
        self._level = LevelSteps(scale.price)
        if warm:
            level = rounds.bidders.price_level[:, None]
            self._method.point = Point(
                opened.quantity, earlier.price + opened.price * scale.price / level
            )
            self._method.rho[:] = warm.rho

    def _probe(self, start: Point) -> tuple[Scale, Point]:
        probe = Probe(self._options, self._rounds.bidders, start)
        while not probe.is_done:
            self._require_rounds(1)
            self._last = result = self._rounds.result("relax", probe, None)
            probe.learn(result.hubs, result.operator, result.steady)
        return probe.scale, probe.start

    def _relax(self) -> None:
        """From here on `_scale` has the sizes of the solution, and the method keeps the probe's."""
        count, limits = 0, self._pace.relax_rounds
        while True:
            result = self._round("relax")
            count += 1
            move = result.operator.quantity - self._start.quantity
            self._scale = self._method.scale.reached(move, result.operator.price)
            if self._strained >= _STRAINED_ROUNDS:
                raise _overloaded()
            if not result.strained and _is_enough(count, self._distance(result), *limits):
                return

    def _choose_binaries(self) -> RoundResult:
        """Commit, and commit again while that moves prices and exchanges far enough to matter."""
        method, rounds = self._method, self._rounds
        terms = Commitments(self._scale, method.scale, self._start.quantity, rounds.hub_count)
        self._commit(*terms.first(Point(method.point.quantity, self._mean_price)))
        last = self._plain()
        if not self._pace.commits_again or self._rounds_left < _SPARE_ROUNDS:
            return last
        for trial in range(_TRIALS + 1):
            now = Point(last.hubs.quantity, self._mean_price)
            is_settled = self._is_over(last) or last.residual <= self._options.tolerance
            if is_settled or not terms.may_pay(now):
                break
            is_late = self._options.max_rounds - self._rounds_left > _TRIAL_ROUNDS
            is_last = trial == _TRIALS or (trial > 0 and is_late)
            is_last |= self._rounds_left < _SPARE_ROUNDS
            settled = max(self._distance(last), _NEAR)
            self._commit(*terms.again(now, last.operator.quantity, only_judge=is_last))
            last = self._round("settle")
            if not last.strained and self._distance(last) <= _UNCHANGED * settled:
                break
            last = self._plain(taken=1)
            if is_last:
                break
        return last

    def _commit(self, for_hubs: Terms, for_operator: Terms) -> None:
        self._require_rounds(1)
        self._method.point = Point(self._method.point.quantity, for_hubs.price)
        self._rounds.commit(for_hubs, for_operator)
        self._strained = 0
        self._method.begin("settle")

    def _plain(self, taken: int = 0) -> RoundResult:
        """Rounds with fixed binaries and no anchor, until the two sides nearly agree."""
        limits = self._pace.plain_rounds
        while not self._is_over(result := self._round("settle")):
            taken += 1
            if not result.strained and _is_enough(taken, self._distance(result), *limits):
                break
        return result

    def _settle(self, result: RoundResult) -> RoundResult:
        """Anchored rounds from `result` on."""
        method = self._method
        while not self._is_over(result):
            method.anchor_rho = self._pace.anchor * method.scale.rho_of(self._scale)
            anchor = Anchor(result.hubs.quantity, self._pace.anchor * self._scale.penalty)
            most = _ANCHOR_RESET * max(self._distance(result), _NEAR)
            method.begin("anchored")
            count = 0
            while not self._is_over(result := self._round("anchored", anchor)):
                if result.strained or self._distance(result) > most:
                    method.begin("settle")  # the point reached is no longer near the answer
                    result = self._plain()
                    break
                count += 1
                if count in self._pace.anchor_moves:
                    anchor = Anchor(result.hubs.quantity, anchor.weight)
                    method.begin("anchored")
        return result

    def _is_over(self, result: RoundResult) -> bool:
        """The stopping rule is met, the rounds have run out or the commitment proves unfit."""
        is_out = self._rounds_left <= self._rounds.closing_rounds and not result.strained
        return is_out or self._strained >= _STRAINED_ROUNDS or self._converged(result)

    @property
    def _mean_price(self) -> Array:
        return np.asarray(np.mean(self._prices, axis=0))

    def _round(self, stage: Stage, anchor: Anchor | None = None) -> RoundResult:
        self._require_rounds(1 if stage == "relax" else 1 + self._rounds.closing_rounds)
        method = self._method
        before = method.point
        result = self._rounds.result("relax" if stage == "relax" else "settle", method, anchor)
        method.learn(result.hubs, result.operator, result.steady)
        if self._pace.steps_level and not anchor:
            method.point = self._level.further(before, result.hubs, method.point)
        self._last = result
        self._prices.append(result.operator.price)
        self._strained = self._strained + 1 if result.strained else 0
        return result

    def _converged(self, result: RoundResult) -> bool:
        return result.steady and result.residual <= self._options.tolerance

    def _distance(self, result: RoundResult) -> float:
        """The root mean square of both disagreements, each against its typical size. The mismatch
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
    near = _LATE_NEAR if count >= _LATE * most else _NEAR
    return count >= most or (count >= fewest and distance <= near)
