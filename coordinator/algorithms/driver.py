"""What every algorithm but the default one gets: the opening, the verdict, checks and a bound."""

from dataclasses import dataclass, replace

import numpy as np

from coordinator.admm import phases
from coordinator.admm.attendance import StopError
from coordinator.admm.clearing import until_nobody_leaves
from coordinator.admm.method import Terms
from coordinator.admm.rounds import Rounds
from coordinator.algorithms.open_market import Algorithm, Interruption, OpenMarket
from coordinator.interface import OVERLOADED, Agents, Market, Outcome, Point, Start
from coordinator.options import Options
from coordinator.own_code import naming_mistakes


@dataclass(frozen=True)
class Driver:
    options: Options
    algorithm: type[Algorithm]

    def clear(self, agents: Agents, market: Market, start: Start) -> Outcome:
        rounds = Rounds(agents, market, self.options, start)
        outcome = until_nobody_leaves(rounds, lambda: self._clear_once(rounds, agents, start))
        return replace(outcome, price_scale=market.price_level[None, :, None], rho=np.ones(2))

    def _clear_once(self, rounds: Rounds, agents: Agents, start: Start) -> Outcome:
        opened = rounds.open()
        price = rounds.bidders.is_free * start.warm.hubs.price if start.warm else opened.price
        market = OpenMarket(rounds, agents, self.options, Point(opened.quantity, price))
        try:
            with naming_mistakes(self.options.algorithm or "", self.algorithm):
                self.algorithm().clear(market)
        except Interruption as interruption:
            cause = interruption.__cause__
            assert cause
            if not (isinstance(cause, StopError) and cause.status == "round_limit"):
                raise cause from None
        return self._close(rounds, market)

    def _close(self, rounds: Rounds, market: OpenMarket) -> Outcome:
        """The last answers are the schedule, and their prices those of the bound."""
        market._end_round()
        last = rounds.last
        if last and last.strained and last.residual <= self.options.tolerance:
            if not market._has_whole_binaries:
                raise StopError("infeasible", OVERLOADED)
            rounds.accept_overload()
            last = replace(last, steady=True, strained=False)
        reason = rounds.limit_reason()
        if rounds.left > rounds.closing_rounds:
            reason = "the algorithm ended before the stopping rule was met"
        if not market._phases and rounds.left <= rounds.closing_rounds:
            return rounds.outcome("round_limit", "--max-rounds leaves no round to trade in")
        if not (last and market._has_whole_binaries):
            return rounds.outcome("round_limit", f"{reason}; it needs whole binaries on both sides")
        if last.strained:
            return rounds.outcome("round_limit", f"{reason}; its last round overloads the network")
        last = replace(last, hubs=rounds.wait_for_late_hubs())
        bound = Terms(last.hubs.quantity, last.operator.price, market.unit_penalty)
        outcome = phases.certify(rounds, last, bound)
        if rounds.check != "ok":
            reason += "; its last schedule fails the operator's check"
        return replace(outcome, reason=reason) if outcome.status == "round_limit" else outcome
