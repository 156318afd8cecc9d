"""Single rounds: putting terms to the agents, and what their answers say about prices."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.admm.interface import Agents, Market, RoundRecord
from coordinator.admm.method import Method, Point, Terms, norms
from protocol.rounds import GAS, POWER, Answer, Array, Phase, Question, RunStatus

HUBS_FROM = 3
"""Table 2: the first study case in which the hubs may leave their day-ahead exchange."""

_SAME_SCHEDULE = 1e-4
"""kW or m³/h by which a hub's day-ahead exchange may differ from the operator's copy."""


class StopError(Exception):
    def __init__(self, status: RunStatus, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason


class HubLeftError(Exception):
    """A hub stayed away, so the rounds so far were for another market."""


@dataclass(frozen=True)
class Anchor:
    """A fixed pull on each hub toward `quantity`, which breaks ties between equal schedules."""

    quantity: Array
    weight: Array

    def added_to(self, terms: Terms) -> Terms:
        """Two quadratic pulls are one, so the hubs need not know of this."""
        penalty = terms.penalty + self.weight
        target = (terms.penalty * terms.target + self.weight * self.quantity) / penalty
        return Terms(target, terms.price, penalty)


@dataclass(frozen=True)
class RoundResult:
    """The two sides' answers in one round."""

    hubs: Point
    operator: Point
    steady: bool
    strained: bool

    @property
    def primal(self) -> Array:
        return norms(self.hubs.quantity - self.operator.quantity)

    @property
    def dual(self) -> Array:
        return norms(self.hubs.price - self.operator.price)

    @property
    def residual(self) -> float:
        """The left side of the paper's stopping rule, in kW, m³/h and money per kWh and m³."""
        return float(self.primal.sum() + self.dual.sum())


class Rounds:
    def __init__(self, agents: Agents, market: Market, study_case: int) -> None:
        self._agents, self._market, self._study_case = agents, market, study_case
        self.round = 0
        self.dropped: list[str] = []
        self.day_ahead = np.zeros((len(market.hubs), 2, market.steps))
        self._held: tuple[str, ...] = ()
        self._free = np.zeros((len(market.hubs), 2, 1), dtype=bool)

    def open(self) -> None:
        """Both sides name the day-ahead exchange, and must name the same."""
        self.round += 1
        hubs = self._market.hubs
        self._held = hubs if self._study_case < HUBS_FROM else tuple(self.dropped)
        answers, operator = self._agents.ask_all(self._for_hubs("open"), self._for_operator("open"))
        self._agents.end_round(RoundRecord(self.round, "open"))
        self._require(answers | {"operator": operator})
        self._drop_absent(answers)
        assert operator.exchange is not None
        self.day_ahead = operator.exchange
        apart = abs(self._gather(answers) - self.day_ahead).max(axis=(1, 2)) > _SAME_SCHEDULE
        if apart.any():
            names = ", ".join(np.array(hubs)[apart])
            raise StopError("aborted", f"the operator has another day-ahead exchange for {names}")
        free = np.array([hub not in self._held for hub in hubs])
        self._free = (free[:, None] & (self._market.connection > 0))[:, :, None]

    def result(self, phase: Phase, method: Method, anchor: Anchor | None) -> RoundResult:
        self.round += 1
        record = RoundRecord(self.round, phase)
        try:
            terms = method.for_hubs()
            asked = anchor.added_to(terms) if anchor else terms
            answers = self._agents.ask_hubs(self._for_hubs(phase, **vars(asked)))
            self._require(answers)
            self._drop_absent(answers)
            x = self._gather(answers)
            hubs = Point(x, self._free * (terms.price + terms.penalty * (x - terms.target)))

            terms = method.for_operator(hubs)
            answer = self._agents.ask_operator(
                self._for_operator(phase, anchored=anchor is not None, **vars(terms))
            )
            self._require({"operator": answer})
            z = answer.exchange
            assert z is not None
            operator = Point(z, self._free * (terms.price + terms.penalty * (terms.target - z)))

            steady = all(one.status == "ok" for one in (answer, *answers.values()))
            result = RoundResult(hubs, operator, steady, answer.status == "strained")
            primal, dual = result.primal.tolist(), result.dual.tolist()
            residuals = (primal[POWER], dual[POWER], primal[GAS], dual[GAS])
            record = RoundRecord(self.round, phase, *residuals, *method.rho.tolist())
        except (StopError, HubLeftError):
            self._agents.end_round(record)
            raise
        self._agents.end_round(record)
        return result

    def commit(self, for_hubs: Terms, for_operator: Terms) -> None:
        self.round += 1
        answers, operator = self._agents.ask_all(
            self._for_hubs("commit", **vars(for_hubs)),
            self._for_operator("commit", **vars(for_operator)),
        )
        self._agents.end_round(RoundRecord(self.round, "commit"))
        self._require(answers | {"operator": operator})
        self._drop_absent(answers)

    def certify(self, exchange: Array, price: Array, bound_price: Array) -> list[str]:
        """Have every agent store its result and its bound. Returns those whose check failed."""
        self.round += 1
        arrays = {"price": price, "target": exchange, "bound_price": bound_price}
        answers, operator = self._agents.ask_all(
            self._for_hubs("certify", **arrays), self._for_operator("certify", **arrays)
        )
        self._agents.end_round(RoundRecord(self.round, "certify"))
        self._drop_absent(answers)
        everyone = {"operator": operator} | answers
        return [name for name, answer in everyone.items() if answer.status != "ok"]

    def _for_hubs(self, phase: Phase, **arrays: Any) -> dict[str, Question]:
        """Each hub is told its own row and nothing of the others."""
        return {
            hub: Question(
                self.round,
                phase,
                self._study_case,
                (hub,),
                **{name: values[row : row + 1] for name, values in arrays.items()},
            )
            for row, hub in enumerate(self._market.hubs)
            if hub not in self.dropped
        }

    def _for_operator(self, phase: Phase, **fields: Any) -> Question:
        hubs = self._market.hubs
        return Question(self.round, phase, self._study_case, hubs, held=self._held, **fields)

    def _gather(self, answers: dict[str, Answer]) -> Array:
        exchange = self.day_ahead.copy()
        for row, hub in enumerate(self._market.hubs):
            if hub in answers:
                exchange[row : row + 1] = answers[hub].exchange
        return exchange

    def _drop_absent(self, answers: dict[str, Answer]) -> None:
        left = [hub for hub in self._market.hubs if hub not in answers and hub not in self.dropped]
        if left:
            self.dropped += left
            raise HubLeftError

    @staticmethod
    def _require(answers: dict[str, Answer]) -> None:
        for said, status, what in (
            ("infeasible", "infeasible", "found no feasible schedule"),
            ("failed", "aborted", "could not answer"),
        ):
            if names := [name for name, answer in answers.items() if answer.status == said]:
                reason = f"{', '.join(names)} {what}; explanation.txt in its results says why"
                raise StopError(status, reason)  # type: ignore[arg-type]
