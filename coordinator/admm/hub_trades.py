"""Asking the hubs round after round, with or without waiting for the late ones.

A reply and the marginal price that it implies are a true point of the hub's response, whatever
terms it was given. So a late hub's last point can stand in a later round, and the stopping rule on
such points is still a proof. A late bidder is asked nothing new until it has answered.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from coordinator.admm.attendance import Attendance
from coordinator.admm.bidding import Anchor, Bidders, Bidding, HubReplies, Questions
from coordinator.admm.method import Flags, Terms
from coordinator.interface import Point
from protocol.rounds import Answer, Phase


@dataclass(frozen=True)
class HubPoints:
    """Each bidder's latest reply."""

    point: Point
    replies: HubReplies
    terms: Terms
    """Those that each one answered, without the anchor."""
    is_older: Flags
    """By bidder: they are the terms of an earlier round."""
    is_complete: bool
    """Nobody owes an answer."""


class HubTrades:
    """From one `open` to the next."""

    def __init__(
        self, attendance: Attendance, bidding: Bidding, bidders: Bidders, wait_s: float | None
    ) -> None:
        self._attendance, self._bidding, self._bidders = attendance, bidding, bidders
        self._wait_s = wait_s
        rows = len(bidders.market.hubs)
        self._asked = self._answered = Terms(*np.zeros((3, rows, 2, bidders.market.steps)))
        self._asked_in, self._answered_in = np.zeros((2, rows), dtype=int)
        self._late: Collection[str] = ()
        self._answers: dict[str, Answer] = {}
        """Of the members of zones that are late."""
        self._stands: tuple[Phase, Anchor | None] | None = None
        """What the replies so far were given under, unless a commitment has come since."""

    def ask(self, phase: Phase, terms: Terms, anchor: Anchor | None, late_rounds: int) -> HubPoints:
        """A bidder is waited for once it has missed `late_rounds` in a row."""
        number = self._attendance.round
        afresh = self._bidding.must_ask_all(phase, anchor) or not (
            self._stands and self._stands[0] == phase and self._stands[1] is anchor
        )
        self._gather({}, np.full(len(self._asked_in), afresh))
        is_free = ~self._is_late
        self._asked = terms.in_rows(is_free, self._asked)
        self._asked_in = np.where(is_free, number, self._asked_in)
        self._stands = phase, anchor
        questions = self._bidding.trade_questions(phase, terms, anchor, is_free)
        self._gather(questions, afresh | (self._asked_in <= number - late_rounds))
        replies = self._bidding.end_round()
        is_older = self._answered_in < number
        return HubPoints(self._point, replies, self._answered, is_older, not self._late)

    def wait_for_all(self) -> Point:
        """Before a round of another kind."""
        self._gather({}, self._is_late)
        self._stands = None
        return self._point

    @property
    def _is_late(self) -> Flags:
        return self._asked_in > self._answered_in

    @property
    def _point(self) -> Point:
        terms, x = self._answered, self._bidding.exchange
        return Point(x, self._bidders.is_free * (terms.price + terms.penalty * (x - terms.target)))

    def _gather(self, questions: Questions, is_awaited: Flags) -> None:
        if not self._is_late.any():
            return
        attendance, owing = self._attendance, [*self._late, *questions]
        if self._wait_s is None or not owing:
            answers = attendance.agents.ask_hubs(questions)
        else:
            awaited = set(self._bidders.hubs_in(is_awaited)).intersection(owing)
            answers, self._late = attendance.agents.gather(questions, awaited, self._wait_s)
        self._bidding.note_refusals(answers)
        attendance.drop_silent(answers, [hub for hub in owing if hub not in self._late])
        self._answers |= answers
        has_come = self._is_late & ~self._bidders.has_any(self._late)
        members = [hub for hub in self._bidders.hubs_in(has_come) if hub in self._answers]
        self._bidding.take({hub: self._answers.pop(hub) for hub in members}, has_come)
        self._answered = self._asked.in_rows(has_come, self._answered)
        self._answered_in = np.where(has_come, self._asked_in, self._answered_in)
