"""Single rounds: putting terms to the agents, and what their answers say about prices."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from coordinator.admm.attendance import Attendance, HubLeftError, StopError, require_answer
from coordinator.admm.bidding import Anchor, Bidding
from coordinator.admm.hub_trades import HubPoints, HubTrades
from coordinator.admm.masked_zones import MaskedZones
from coordinator.admm.method import Method, Terms, checked_terms, norms
from coordinator.admm.single_hubs import SingleHubs
from coordinator.interface import OUT_OF_TIME, Agents, Market, Outcome, Point, RoundRecord, Start
from coordinator.options import Options
from protocol.rounds import GAS, POWER, AnswerStatus, Array, Phase, RunStatus

_MAIN_SHARE = 0.9
"""At the round limit, a bidder with more than this share of the squared mismatch is named."""
_LAST_ROUNDS = 3
"""Those that a clearing may still take once it is short of time: to commit, and to trade."""


@dataclass(frozen=True)
class RoundResult:
    """The two sides' answers in one round."""

    hubs: Point
    operator: Point
    steady: bool
    """No agent's model changed."""
    strained: bool
    """The operator could not keep its limits, and that is not yet accepted."""
    price_spread: Array | float = 0.0
    members: Array | float = 1.0
    rounding: Array | float = 0.0
    """As `HubReplies` and `Bidders` have them."""
    price_rounding: Array | float = 0.0
    """What `rounding` can do to the marginal prices. The residuals include both."""
    is_complete: bool = True
    """No hub is late."""

    @property
    def primal(self) -> Array:
        apart = (self.hubs.quantity - self.operator.quantity) / np.sqrt(self.members)
        return norms(apart) + norms(np.atleast_3d(self.rounding))

    @property
    def dual(self) -> Array:
        apart = np.hypot(self.hubs.price - self.operator.price, self.price_spread)
        return norms(apart * np.sqrt(self.members)) + norms(np.atleast_3d(self.price_rounding))

    @property
    def residual(self) -> float:
        """The left side of the paper's stopping rule, in kW, m³/h and money per kWh and m³."""
        return float(self.primal.sum() + self.dual.sum())


@dataclass(frozen=True)
class OperatorPoint:
    point: Point
    status: AnswerStatus


@dataclass(frozen=True)
class Choices:
    """What a round of commitments showed. A zone shows nothing, and stands at its target."""

    exchange: Array
    changed: list[int]
    """The rows of the hubs whose binaries may have changed."""
    steady: bool
    """No agent's did."""


class Rounds:
    """The kinds of round, the round limit and the stopping rule. A row of an array is a bidder."""

    def __init__(self, agents: Agents, market: Market, options: Options, start: Start) -> None:
        self._agents, self._options, self.hub_count = agents, options, len(market.hubs)
        self._attendance = attendance = Attendance(agents, market, options.study_case, start)
        zones, tuning = start.zones or options.zones, options.tuning
        self._bidding: Bidding = (
            MaskedZones(attendance, zones, tuning) if zones else SingleHubs(attendance, tuning)
        )
        self.closing_rounds = self._bidding.closing_rounds
        self._last_allowed = start.first_round - 1 + options.max_rounds
        self._openings = 0
        self.check: AnswerStatus = "failed"
        """The operator's answer in `certify`."""
        self.accepts_overload = False
        """Some limit cannot be kept, so the rounds go on to the schedule that breaks it least."""
        self.last: RoundResult | None = None

    @property
    def since_open(self) -> int:
        return self._attendance.round - self._attendance.first_round + 1

    @property
    def left(self) -> int:
        number = self._attendance.round
        if self.is_short_of_time:
            last = number + _LAST_ROUNDS + self.closing_rounds
            self._last_allowed = min(self._last_allowed, last)
        return self._last_allowed - number

    @property
    def is_short_of_time(self) -> bool:
        return self._agents.is_short_of_time

    @property
    def present(self) -> list[str]:
        return self._attendance.present

    @property
    def shape(self) -> tuple[int, ...]:
        return self._bidding.exchange.shape

    def meets_stopping_rule(self, result: RoundResult) -> bool:
        return result.steady and result.is_complete and result.residual <= self._options.tolerance

    def open(self) -> Point:
        """Both sides name the day-ahead exchange. Returns where the bidders start."""
        attendance, self.last, self.accepts_overload = self._attendance, None, False
        self._openings += 1
        attendance.first_round = self._next_round()
        answers, operator = attendance.ask_all(*self._bidding.opening_questions())
        attendance.agree_on_day_ahead(answers, operator)
        self.bidders, price = self._bidding.begin(answers, operator)
        self._trades = HubTrades(attendance, self._bidding, self.bidders, self._options.round_wait)
        return Point(self.bidders.totals(attendance.day_ahead), price)

    def trade(self, phase: Phase, method: Method, anchor: Anchor | None = None) -> RoundResult:
        """The hubs answer the method's terms, and then the operator does."""
        self.begin_trade(spare=0 if phase == "relax" else self.closing_rounds)
        terms = checked_terms(method.for_hubs(), self.shape, "for_hubs")
        hubs = self.ask_hubs(phase, terms, method.late_rounds, anchor)
        method.note_late(hubs.is_older, hubs.terms)
        terms = checked_terms(method.for_operator(hubs.point), self.shape, "for_operator")
        result = self.compare(hubs, self.ask_operator(phase, terms, anchored=anchor is not None))
        self.end_trade(phase, method.rho)
        method.note_stopping_residuals(result.primal, result.dual)
        return result

    def begin_trade(self, spare: int) -> None:
        self._next_round(spare)

    def ask_hubs(
        self, phase: Phase, terms: Terms, late_rounds: int, anchor: Anchor | None = None
    ) -> HubPoints:
        is_near = bool(self.last and self.last.residual <= self._options.tolerance)
        with self._ending_on_failure(phase):
            is_last = is_near or self.left <= self.closing_rounds
            return self._trades.ask(phase, terms, anchor, 0 if is_last else late_rounds)

    def ask_operator(self, phase: Phase, terms: Terms, anchored: bool = False) -> OperatorPoint:
        answer = self._agents.ask_operator(self._bidding.operator_question(phase, terms, anchored))
        with self._ending_on_failure(phase):
            require_answer(answer)
        z = answer.exchange
        assert z is not None
        price = self.bidders.is_free * (terms.price + terms.penalty * (terms.target - z))
        return OperatorPoint(Point(z, price), answer.status)

    def compare(self, hubs: HubPoints, operator: OperatorPoint) -> RoundResult:
        replies, is_free = hubs.replies, self.bidders.is_free
        strained = operator.status == "strained"
        self.last = RoundResult(
            hubs.point,
            operator.point,
            steady=replies.steady
            and (self.accepts_overload if strained else operator.status == "ok"),
            strained=strained and not self.accepts_overload,
            price_spread=is_free * replies.price_spread,
            members=self.bidders.members,
            rounding=replies.rounding,
            price_rounding=is_free * replies.rounding * hubs.terms.penalty.max(2, keepdims=True),
            is_complete=hubs.is_complete,
        )
        return self.last

    def end_trade(self, phase: Phase, rho: Array | None) -> None:
        figures = []
        if self.last and rho is not None:
            primal, dual = self.last.primal.tolist(), self.last.dual.tolist()
            figures = [primal[POWER], dual[POWER], primal[GAS], dual[GAS], *rho.tolist()]
        self._agents.end_round(RoundRecord(self._attendance.round, phase, *figures))

    @contextmanager
    def _ending_on_failure(self, phase: Phase) -> Iterator[None]:
        try:
            yield
        except (StopError, HubLeftError):
            self._agents.end_round(RoundRecord(self._attendance.round, phase))
            raise

    def wait_for_late_hubs(self) -> Point:
        return self._trades.wait_for_all()

    def commit(self, for_hubs: Terms, for_operator: Terms) -> Choices:
        self.wait_for_late_hubs()
        self._next_round()
        answers, operator = self._attendance.ask_all(
            self._bidding.commit_questions(for_hubs),
            self._bidding.operator_question("commit", for_operator),
        )
        exchange, changed = for_hubs.target.copy(), []
        for row, bidder in enumerate(self.bidders.market.hubs):
            if answer := answers.get(bidder):
                exchange[row : row + 1] = answer.exchange
                changed += [row] * (answer.status != "ok")
        return Choices(exchange, changed, not changed and operator.status == "ok")

    def commit_only(self, rows: list[int], terms: Terms) -> None:
        """For these hubs of an open market. All other agents keep their binaries."""
        number, questions = self._next_round(), self._bidding.commit_questions(terms)
        hubs = [self.bidders.market.hubs[row] for row in rows]
        answers = self._agents.ask_hubs({hub: questions[hub] for hub in hubs})
        self._agents.end_round(RoundRecord(number, "commit"))
        self._attendance.drop_silent(answers, hubs)

    def certify(self, final: Point, relaxed: Terms) -> Point:
        """Have every agent store its result, and its bound at the prices of `relaxed`. Gives
        `final` by hub."""
        attendance = self._attendance
        final, bound_price = self._bidding.by_hub(final, relaxed)
        attendance.round += 1
        arrays = {"price": final.price, "target": final.quantity, "bound_price": bound_price}
        questions = attendance.for_hubs("certify", **arrays)
        if self.last and np.any(self.last.rounding):  # the operator is to balance the exact ones
            answers = self._agents.ask_hubs(questions)
            exact = {hub: one for hub, one in answers.items() if one.exchange is not None}
            arrays["target"] = attendance.exchanges(exact, final.quantity)
            final = Point(arrays["target"], final.price)
            operator = self._agents.ask_operator(attendance.for_operator("certify", **arrays))
        else:
            question = attendance.for_operator("certify", **arrays)
            answers, operator = self._agents.ask_all(questions, question)
        self._agents.end_round(RoundRecord(attendance.round, "certify"))
        attendance.drop_silent(answers)
        self.check = operator.status
        return final

    def leave_out_suspects(self) -> None:
        """Before the market or a limit is given up, as their replies may be the cause."""
        self._attendance.leave_out_inconsistent(self._bidding.suspects())

    def accept_overload(self) -> None:
        self.leave_out_suspects()
        self.accepts_overload = True

    def outcome(self, status: RunStatus, reason: str = "", final: Point | None = None) -> Outcome:
        """`final` is what `certify` gave."""
        attendance, is_balanced = self._attendance, final is not None and self.check == "ok"
        return Outcome(
            status,
            attendance.round,
            final_round=attendance.round if final else None,
            residual=self.last.residual if self.last else None,
            exchange=final.quantity if final else None,
            price=final.price if final else None,
            dropped=tuple(attendance.dropped),
            reason=reason,
            zoning=self._bidding.zoning,
            opening=attendance.day_ahead,
            is_cut_short=is_balanced and status == "round_limit" and self.is_short_of_time,
        )

    def limit_reason(self) -> str:
        if self.is_short_of_time:
            return OUT_OF_TIME
        reason = f"the stopping rule was not met in {self._options.max_rounds} rounds"
        if self._openings > 1:
            reason += ", which began again when a hub was left out"
        if not self.last:
            return reason
        if suspects := self._bidding.suspects():
            return f"{reason}; the replies of {', '.join(suspects)} fit no least-cost schedule"
        names = self.bidders.market.hubs
        missed = ((self.last.hubs.quantity - self.last.operator.quantity) ** 2).sum((1, 2))
        if len(names) > 1 and missed.max() > _MAIN_SHARE * missed.sum():
            reason += f"; nearly all of the mismatch is at {names[missed.argmax()]}"
        return reason

    def _next_round(self, spare: int = 0) -> int:
        """Raises StopError unless `spare` more rounds would be left after it."""
        if self.left <= spare:
            raise StopError("round_limit", self.limit_reason())
        self._attendance.round += 1
        return self._attendance.round
