"""All that an algorithm of one's own knows of the market. docs/algorithms.md explains it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np

from coordinator.admm.hub_trades import HubPoints
from coordinator.admm.method import Terms, checked_terms
from coordinator.admm.rounds import OperatorPoint, Rounds
from coordinator.interface import Agents, Point
from coordinator.options import Options
from coordinator.own_code import MistakeError
from protocol.messages import OPERATOR
from protocol.rounds import Array, Phase

Binaries = Literal["relaxed", "chosen", "fixed"]
_PHASES: dict[str, Phase] = {"relaxed": "relax", "chosen": "commit", "fixed": "settle"}


class Interruption(BaseException):
    """Carries the market's own exception, its `__cause__`, past an algorithm's `except`."""


class Algorithm(ABC):
    @abstractmethod
    def clear(self, market: "OpenMarket") -> None:
        """Ask both sides until `market.is_over`. The same answers must lead to the same terms."""


class OpenMarket:
    """Arrays are (hubs, 2, steps) unless they say otherwise. A round ends once both sides have
    answered, or when one of them is asked again."""

    def __init__(self, rounds: Rounds, agents: Agents, options: Options, start: Point) -> None:
        market = rounds.bidders.market
        self.options, self.hubs, self.step_h = options, market.hubs, market.step_minutes / 60
        self.start = start
        """The exchanges from which the market starts, and the prices of the gate before, or 0."""
        self.connection = market.connection[:, :, None].copy()
        """(hubs, 2, 1)"""
        size = np.where(self.connection > 0, self.connection, 1.0)
        self.unit_penalty = market.price_level[:, None] / size
        """(hubs, 2, 1): at this penalty, a whole connection moves a price by the price level."""
        self._rounds, self._agents = rounds, agents
        self._late_rounds = options.tuning.late_rounds
        self._hubs: HubPoints | None = None
        self._operator: OperatorPoint | None = None
        self._phases: dict[str, Phase] = {}
        """By side: that of its last answer."""
        self._asked: list[str] = []
        """The sides that have answered in the open round."""
        self._rho: Array | None = None

    def ask_hubs(
        self, price: Any, target: Any, penalty: Any, binaries: Binaries = "chosen"
    ) -> Point:
        """Each minimises its cost + Σ hours · (price · x + penalty/2 · (x − target)²)."""
        phase, terms = self._checked("hubs", binaries, Terms(target, price, penalty))
        with self._asking("hubs", phase):
            self._hubs = self._rounds.ask_hubs(phase, terms, self._late_rounds)
            self._rho = (terms.penalty / self.unit_penalty).mean(axis=(0, 2))
        return _copy(self._hubs.point)

    def ask_operator(
        self, price: Any, target: Any, penalty: Any, binaries: Binaries = "chosen"
    ) -> Point:
        """It does the same with the sign of `price` turned."""
        phase, terms = self._checked(OPERATOR, binaries, Terms(target, price, penalty))
        with self._asking(OPERATOR, phase):
            self._operator = self._rounds.ask_operator(phase, terms)
        return _copy(self._operator.point)

    @property
    def residuals(self) -> tuple[Array, Array]:
        """PR and DR of the two sides' last answers, each by carrier."""
        last = self._rounds.last
        return (last.primal, last.dual) if last else (np.full(2, np.inf), np.full(2, np.inf))

    @property
    def is_over(self) -> bool:
        """The stopping rule is met, or the two sides agree on an overload, or no round is left."""
        rounds, last = self._rounds, self._rounds.last
        if last and last.strained and last.residual <= self.options.tolerance:
            return True
        return self._has_converged or rounds.left <= rounds.closing_rounds

    def hub_costs(self) -> Array:
        """(hubs,): what each one's last answer costs it, above its schedule at the start."""
        self._require_costs("hubs")
        if self._hubs and not self._hubs.is_complete:
            raise MistakeError("asked for the hubs' costs while one is late; see --round-wait")
        with _interrupting():
            present = self._rounds.present
            return np.array([self._agents.cost_of(h) if h in present else 0.0 for h in self.hubs])

    def operator_cost(self) -> float:
        """The operator's part of the system cost, in its last answer."""
        self._require_costs(OPERATOR)
        with _interrupting():
            return self._agents.cost_of(OPERATOR)

    def _require_costs(self, side: str) -> None:
        if not self._agents.knows_costs:
            raise MistakeError("asked for a cost, which never crosses the wire; give --in-process")
        if side not in self._phases:
            raise MistakeError(f"asked for a cost before the {side} had answered")

    @property
    def _has_whole_binaries(self) -> bool:
        return len(self._phases) == 2 and "relax" not in self._phases.values()

    @property
    def _has_converged(self) -> bool:
        last = self._rounds.last
        return bool(last and self._has_whole_binaries and self._rounds.meets_stopping_rule(last))

    def _checked(self, side: str, binaries: str, terms: Terms) -> tuple[Phase, Terms]:
        if not isinstance(binaries, str) or binaries not in _PHASES:
            raise MistakeError(f"gave binaries={binaries!r}; it must be {' or '.join(_PHASES)}")
        if binaries == "fixed" and self._phases.get(side, "relax") == "relax":
            raise MistakeError(f"asked the {side} for fixed binaries before any were chosen")
        return _PHASES[binaries], checked_terms(terms, self._rounds.shape)

    @contextmanager
    def _asking(self, side: str, phase: Phase) -> Iterator[None]:
        with _interrupting():
            if side in self._asked:
                self._end_round()
            if not self._asked:
                self._rounds.begin_trade(spare=self._rounds.closing_rounds)
            sides, self._asked = [*self._asked, side], []  # a failure ends the round
            yield
            self._asked, self._phases[side] = sides, phase
            if self._hubs and self._operator:
                self._rounds.compare(self._hubs, self._operator)
            if len(sides) == 2:
                self._end_round()

    def _end_round(self) -> None:
        if self._asked:
            self._rounds.end_trade(self._phases[self._asked[-1]], self._rho)
            self._asked = []


@contextmanager
def _interrupting() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise Interruption from error


def _copy(point: Point) -> Point:
    return Point(point.quantity.copy(), point.price.copy())
