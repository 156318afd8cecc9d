"""The default algorithm: ADMM in phases that make it work with binaries."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

from coordinator.admm import phases
from coordinator.admm.attendance import HubLeftError, StopError
from coordinator.admm.method import Method
from coordinator.admm.rounds import Rounds
from coordinator.interface import Agents, Market, Outcome, Start, WarmStart
from coordinator.options import Options
from coordinator.own_code import naming_mistakes


@dataclass(frozen=True)
class PhasedAdmm:
    options: Options
    method: type[Method]

    def clear(self, agents: Agents, market: Market, start: Start) -> Outcome:
        rounds = Rounds(agents, market, self.options, start)
        with naming_mistakes(self.options.method, self.method):
            return until_nobody_leaves(rounds, lambda: self._phases(rounds, start.warm))

    def _phases(self, rounds: Rounds, warm: WarmStart | None) -> Outcome:
        iteration = phases.begin(rounds, self.options, self.method, warm)
        relaxed = phases.relax(iteration)
        price_scale, rho = iteration.method.scale.price, iteration.method.rho.copy()
        for _ in range(iteration.tuning.commit_attempts):
            last = phases.settle(iteration, phases.commit(iteration))
            if not last.strained:
                break
        else:
            iteration.accept_overload()
            last = phases.settle(iteration, iteration.step("settle"))
        return replace(phases.certify(rounds, last, relaxed), price_scale=price_scale, rho=rho)


def until_nobody_leaves(rounds: Rounds, clear: Callable[[], Outcome]) -> Outcome:
    """When a hub is left out the clearing begins again, so the result does not depend on when."""
    while True:
        with suppress(HubLeftError):
            try:
                return clear()
            except StopError as stop:
                if stop.status != "round_limit":
                    rounds.leave_out_suspects()
                return rounds.outcome(stop.status, stop.reason)
