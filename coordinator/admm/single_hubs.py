"""Bidding in the open market, where each hub is a zone of its own and its replies are seen."""

import numpy as np

from coordinator.admm.attendance import Attendance
from coordinator.admm.bidding import Anchor, Bidders, HubReplies, Questions
from coordinator.admm.method import Flags, Terms
from coordinator.admm.reply_check import ReplyCheck
from coordinator.interface import Point
from coordinator.tuning import Tuning
from protocol.rounds import SAME_SCHEDULE, Answer, Array, Phase, Question


class SingleHubs:
    closing_rounds = 1
    zoning = None

    def __init__(self, attendance: Attendance, tuning: Tuning) -> None:
        self._attendance, self._market, self._tuning = attendance, attendance.market, tuning

    def opening_questions(self) -> tuple[Questions, Question]:
        self._begin_check("relax")
        return self._attendance.for_hubs("open"), self._attendance.for_operator("open")

    def begin(self, answers: dict[str, Answer], operator: Answer) -> tuple[Bidders, Array]:
        alone: dict[str, tuple[str, ...]] = {hub: (hub,) for hub in self._market.hubs}
        self._bidders = Bidders(self._market, alone, self._attendance.held)
        self.exchange = self._attendance.day_ahead
        self._asked = self._answered = Terms(*np.zeros((3, *self.exchange.shape)))
        self._is_ok, self._rounding = np.ones(len(alone), dtype=bool), np.zeros((len(alone), 2))
        return self._bidders, np.zeros_like(self.exchange)

    def must_ask_all(self, phase: Phase, anchor: Anchor | None) -> bool:
        return False

    def trade_questions(
        self, phase: Phase, terms: Terms, anchor: Anchor | None, rows: Flags
    ) -> Questions:
        if phase != self._checked or phase == "commit":
            self._begin_check(phase)
        asked = anchor.added_to(terms) if anchor else terms
        self._asked = asked.in_rows(rows, self._asked)
        questions = self._attendance.for_hubs(phase, **vars(asked))
        return {hub: questions[hub] for hub in self._bidders.hubs_in(rows) if hub in questions}

    def note_refusals(self, answers: dict[str, Answer]) -> None:
        pass

    def take(self, answers: dict[str, Answer], rows: Flags) -> None:
        x = self._attendance.exchanges(answers)
        self.exchange = np.where(rows[:, None, None], x, self.exchange)
        self._answered = self._asked.in_rows(rows, self._answered)
        for row, hub in enumerate(self._market.hubs):
            if answer := answers.get(hub):
                self._is_ok[row], self._rounding[row] = answer.status == "ok", answer.rounding

    def end_round(self) -> HubReplies:
        attendance, x = self._attendance, self.exchange
        moved = (~self._bidders.is_free * abs(x - attendance.day_ahead)).max(axis=(1, 2))
        is_exact = self._rounding.sum(axis=1) == 0
        self._check.note(self._answered, x, self._is_ok, moved > SAME_SCHEDULE, is_exact)
        attendance.leave_out_inconsistent([self._market.hubs[r] for r in self._check.blocking()])
        return HubReplies(bool(self._is_ok.all()), rounding=self._rounding[:, :, None].copy())

    def commit_questions(self, terms: Terms) -> Questions:
        self._begin_check("settle")
        return self._attendance.for_hubs("commit", **vars(terms))

    def _begin_check(self, phase: Phase) -> None:
        self._checked = phase
        self._check = ReplyCheck(self._market.connection, phase == "relax", self._tuning)

    def operator_question(self, phase: Phase, terms: Terms, anchored: bool = False) -> Question:
        return self._attendance.for_operator(phase, anchored=anchored, **vars(terms))

    def by_hub(self, final: Point, relaxed: Terms) -> tuple[Point, Array]:
        return final, relaxed.price

    def suspects(self) -> list[str]:
        return [self._market.hubs[row] for row in self._check.suspects()]
