"""Single rounds: putting terms to the agents, and what their answers say about prices."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from coordinator.admm.interface import Agents, Market, RoundRecord, Zoning
from coordinator.admm.method import Method, Point, Terms, norms
from coordinator.admm.options import Options
from coordinator.admm.reply_check import ReplyCheck
from protocol.rounds import GAS, POWER, Answer, Array, DropCause, Phase, Question, RunStatus

HUBS_FROM = 3
"""Table 2: the first study case in which the hubs may leave their day-ahead exchange."""

_SAME_SCHEDULE = 1e-4
"""kW or m³/h by which a hub's day-ahead exchange may differ from the operator's copy."""
NO_ANSWER = {"infeasible": "found no feasible schedule", "failed": "could not answer"}


class StopError(Exception):
    def __init__(self, status: RunStatus, reason: str) -> None:
        super().__init__(reason)
        self.status, self.reason = status, reason


class HubLeftError(Exception):
    """A hub was left out, so the rounds so far were for another market."""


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
class HubReplies:
    """Of one round, by bidder."""

    exchange: Array
    steady: bool
    price_spread: Array | float = 0.0
    """(bidders, 2, 1): how far the marginal prices within a zone lie from their mean, as a root
    mean square over hubs and steps."""


@dataclass(frozen=True)
class RoundResult:
    """The two sides' answers in one round."""

    hubs: Point
    operator: Point
    steady: bool
    strained: bool
    price_spread: Array | float = 0.0
    members: Array | float = 1.0
    """(bidders, 2, 1): the hubs in each row. They have equal shares of its mismatch."""

    @property
    def primal(self) -> Array:
        return norms((self.hubs.quantity - self.operator.quantity) / np.sqrt(self.members))

    @property
    def dual(self) -> Array:
        apart = np.hypot(self.hubs.price - self.operator.price, self.price_spread)
        return norms(apart * np.sqrt(self.members))

    @property
    def residual(self) -> float:
        """The left side of the paper's stopping rule, in kW, m³/h and money per kWh and m³."""
        return float(self.primal.sum() + self.dual.sum())


class Rounds:
    """The open market, in which each hub bids for itself."""

    closing_rounds = 1
    """Those that `certify` takes."""

    def __init__(
        self, agents: Agents, market: Market, options: Options, absent: Sequence[str] = ()
    ) -> None:
        """The `absent` hubs are left out from the start."""
        self._agents, self._market, self._study_case = agents, market, options.study_case
        self.bidders, self.hub_count = market, len(market.hubs)
        self.round = 0
        self.first_round = 1
        """That of the latest `open`."""
        self.dropped = list(absent)
        self._check = ReplyCheck(market.connection, is_relaxed=True)
        self._day_ahead = np.zeros((len(market.hubs), 2, market.steps))
        self._held: tuple[str, ...] = ()
        self._free = np.zeros((len(market.hubs), 2, 1), dtype=bool)
        self._members: Array | float = 1.0

    @property
    def zoning(self) -> Zoning | None:
        return None

    @property
    def opening(self) -> Array:
        """By hub: the exchange named in `open`."""
        return self._day_ahead

    def by_bidder(self, hubs: Point) -> Point:
        """Exchanges and prices that are given by hub. A bidder that is held has no price."""
        return Point(hubs.quantity, self._free * hubs.price)

    def open(self) -> Point:
        """Where the bidders start."""
        self._check = ReplyCheck(self._market.connection, is_relaxed=True)
        self._agree_on_day_ahead()
        free = np.array([hub not in self._held for hub in self._market.hubs])
        self._free = (free[:, None] & (self._market.connection > 0))[:, :, None]
        return Point(self._day_ahead, np.zeros_like(self._day_ahead))

    def _agree_on_day_ahead(self) -> tuple[dict[str, Answer], Answer]:
        """Both sides name the day-ahead exchange. A hub that names another is left out."""
        self.first_round = self.round = self.round + 1
        hubs = self._market.hubs
        self._held = hubs if self._study_case < HUBS_FROM else tuple(self.dropped)
        answers, operator = self._ask_all("open", *self._opening_questions())
        assert operator.exchange is not None
        self._day_ahead = operator.exchange
        apart = abs(self._gather(answers) - self._day_ahead)
        self._leave_out(
            "day_ahead",
            {
                hub: _difference(own)
                for hub, own in zip(hubs, apart, strict=True)
                if own.max() > _SAME_SCHEDULE
            },
        )
        return answers, operator

    def _opening_questions(self) -> tuple[dict[str, Question], Question]:
        return self._for_hubs("open"), self._for_operator("open")

    def result(self, phase: Phase, method: Method, anchor: Anchor | None) -> RoundResult:
        self.round += 1
        record = RoundRecord(self.round, phase)
        try:
            terms = method.for_hubs()
            replies = self._ask_hubs(phase, terms, anchor)
            x = replies.exchange
            hubs = Point(x, self._free * (terms.price + terms.penalty * (x - terms.target)))

            terms = method.for_operator(hubs)
            answer = self._ask_operator(phase, terms, anchored=anchor is not None)
            _require(answer)
            z = answer.exchange
            assert z is not None
            operator = Point(z, self._free * (terms.price + terms.penalty * (terms.target - z)))

            steady, strained = replies.steady and answer.status == "ok", answer.status == "strained"
            spread = self._free * replies.price_spread
            result = RoundResult(hubs, operator, steady, strained, spread, self._members)
            primal, dual = result.primal.tolist(), result.dual.tolist()
            residuals = (primal[POWER], dual[POWER], primal[GAS], dual[GAS])
            record = RoundRecord(self.round, phase, *residuals, *method.rho.tolist())
        except (StopError, HubLeftError):
            self._agents.end_round(record)
            raise
        self._agents.end_round(record)
        method.note_stopping_residuals(result.primal, result.dual)
        return result

    def _ask_hubs(self, phase: Phase, terms: Terms, anchor: Anchor | None) -> HubReplies:
        asked = anchor.added_to(terms) if anchor else terms
        answers = self._agents.ask_hubs(self._for_hubs(phase, **vars(asked)))
        self._drop_silent(answers)
        x = self._gather(answers)
        self._check_replies(asked, x, answers)
        return HubReplies(x, all(one.status == "ok" for one in answers.values()))

    def _ask_operator(self, phase: Phase, terms: Terms, anchored: bool) -> Answer:
        question = self._for_operator(phase, anchored=anchored, **vars(terms))
        return self._agents.ask_operator(question)

    def _ask_all(
        self, phase: Phase, questions: dict[str, Question], question: Question
    ) -> tuple[dict[str, Answer], Answer]:
        answers, operator = self._agents.ask_all(questions, question)
        self._agents.end_round(RoundRecord(self.round, phase))
        _require(operator)
        self._drop_silent(answers)
        return answers, operator

    def commit(self, for_hubs: Terms, for_operator: Terms) -> None:
        self.round += 1
        self._ask_all(
            "commit",
            self._for_hubs("commit", **vars(for_hubs)),
            self._for_operator("commit", **vars(for_operator)),
        )
        self._check = ReplyCheck(self._market.connection, is_relaxed=False)

    def certify(self, final: Point, relaxed: Terms) -> tuple[Point, bool]:
        """Have every agent store its result, and its bound at the prices of `relaxed`. Gives
        `final` by hub, and whether the operator's check passed."""
        self.round += 1
        arrays = {"price": final.price, "target": final.quantity, "bound_price": relaxed.price}
        answers, operator = self._agents.ask_all(
            self._for_hubs("certify", **arrays), self._for_operator("certify", **arrays)
        )
        self._agents.end_round(RoundRecord(self.round, "certify"))
        self._drop_silent(answers)
        return final, operator.status == "ok"

    def leave_out_suspects(self) -> None:
        """Before the market is given up, as their replies may be the cause."""
        self._leave_out_inconsistent(self._check.suspects())

    def _check_replies(self, asked: Terms, x: Array, answers: dict[str, Answer]) -> None:
        hubs = self._market.hubs
        is_ok = np.array([hub not in answers or answers[hub].status == "ok" for hub in hubs])
        disobeyed = (~self._free * abs(x - self._day_ahead)).max(axis=(1, 2)) > _SAME_SCHEDULE
        self._check.note(asked, x, is_ok, disobeyed)
        self._leave_out_inconsistent(self._check.blocking())

    def _leave_out_inconsistent(self, rows: list[int]) -> None:
        why = "kept the market from converging, with replies that fit no least-cost schedule"
        self._leave_out("inconsistent", {self._market.hubs[row]: why for row in rows})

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
        exchange = self._day_ahead.copy()
        for row, hub in enumerate(self._market.hubs):
            if hub in answers:
                exchange[row : row + 1] = answers[hub].exchange
        return exchange

    def _drop_silent(self, answers: dict[str, Answer]) -> None:
        """Those that stayed away, and those that have no exchange to give."""
        absent = [h for h in self._market.hubs if h not in answers and h not in self.dropped]
        self.dropped += absent
        failed = {
            hub: f"{NO_ANSWER[answer.status]}; its own explanation.txt says why"
            for hub, answer in answers.items()
            if answer.status in NO_ANSWER
        }
        self._leave_out("own_data", failed)
        if absent:
            raise HubLeftError

    def _leave_out(self, cause: DropCause, hubs: dict[str, str]) -> None:
        for hub, why in hubs.items():
            self.dropped.append(hub)
            self._agents.leave_out(hub, cause, why)
        if hubs:
            raise HubLeftError


def _require(operator: Answer) -> None:
    if what := NO_ANSWER.get(operator.status):
        reason = f"operator {what}; explanation.txt in its results says why"
        raise StopError("infeasible" if operator.status == "infeasible" else "aborted", reason)


def _difference(apart: Array) -> str:
    carrier, step = np.unravel_index(apart.argmax(), apart.shape)
    size = f"{apart.max():.4g} {'kW' if carrier == POWER else 'm³/h'}"
    return f"has another day-ahead exchange than the operator has for it ({size} at step {step})"
