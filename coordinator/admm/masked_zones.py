"""Bidding on masked sums, in which each zone is one bidder.

The members of a zone get equal terms: each has an equal share of the zone's mismatch, and n times
its penalty. So the rounds are ADMM among all hubs, and do not tell one member from another.
"""

import zlib
from collections.abc import Collection
from typing import Any, NoReturn

import numpy as np

from coordinator.admm.attendance import Attendance
from coordinator.admm.bidding import Anchor, Bidders, HubReplies, Questions
from coordinator.admm.method import Flags, Terms
from coordinator.admm.zone_sizes import Zones, fit_zones
from coordinator.interface import Point, Zoning
from coordinator.tuning import Tuning
from protocol.rounds import GAS, Answer, Array, Phase, Question
from protocol.zone_sums import add_up
from protocol.zones import NO_ZONE, MaskedAnswer, MaskedQuestion, ZoneAnswer, ZoneQuestion

_STAGES = ("relax", "settle", "anchored")
"""The hubs disclose once in each. With few disclosures left, the later stages get them."""
_FIRST_PRICES = 0.1
"""Once a hub has left, the first prices are drawn with this share of the price level as their
standard deviation. With the same terms as before, two sums would differ by that hub's reply."""
_SAME_SUM = 1e-6
"""kW or m³/h by which the final exchanges may miss the zone's last sum."""


class MaskedZones:
    """`zones` is the number that the operator is to propose, or each hub's zone."""

    closing_rounds = 2

    def __init__(self, attendance: Attendance, zones: int | dict[str, str], tuning: Tuning) -> None:
        self._attendance, self._market, self._tuning = attendance, attendance.market, tuning
        self._absent = len(attendance.dropped)
        self._row = {hub: row for row, hub in enumerate(self._market.hubs)}
        self._gas_hubs = {h for h, row in self._row.items() if self._market.connection[row, GAS]}
        self._planned: Zones = {}
        for hub, name in zones.items() if isinstance(zones, dict) else ():
            self._planned[name] = (*self._planned.get(name, ()), hub)
        self._most = zones if isinstance(zones, int) else len(self._planned)
        self._proposed: dict[str, str] = {}
        self._zones: Zones = {}
        self._disclosed: Array | None = None
        self._disclosed_in: list[int] = []

    @property
    def zoning(self) -> Zoning:
        dropped = self._attendance.dropped
        zones = {name: hubs for name, hubs in self._zones.items() if hubs[0] not in dropped}
        return Zoning(zones, tuple(self._disclosed_in), self._proposed)

    def opening_questions(self) -> tuple[Questions, Question]:
        questions = {hub: self._question("open", (hub,)) for hub in self._attendance.present}
        return questions, self._zone_question("open", self._planned, self._most)

    def begin(self, answers: dict[str, Answer], operator: Answer) -> tuple[Bidders, Array]:
        self._form_zones(answers, operator)
        attendance, market = self._attendance, self._market
        named = {f"zone {name}": members for name, members in self._zones.items()}
        self._bidders = bidders = Bidders(market, named, attendance.held)
        self.exchange = self._anchored_at = bidders.totals(attendance.exchanges(answers))
        self._anchor: Anchor | None = None
        self._asked: dict[str, int] = dict.fromkeys(_STAGES, 0)
        if self._disclosed is None:
            self._disclosed = attendance.day_ahead.copy()
        self._penalty, self._spread = np.zeros_like(self.exchange), np.zeros((len(named), 2, 1))
        self._is_adjusting = np.zeros(len(named), dtype=bool)
        self._adjusting = np.zeros(len(named), dtype=int)
        self._is_told = False
        price = np.zeros_like(self.exchange)
        if len(attendance.dropped) > self._absent:
            seed = zlib.crc32(" ".join(sorted(attendance.dropped)).encode())
            noise = np.random.default_rng(seed).standard_normal((2, market.steps))
            price += bidders.is_free * _FIRST_PRICES * market.price_level[:, None] * noise
        return bidders, price

    def _form_zones(self, answers: dict[str, Answer], operator: Answer) -> None:
        hubs = self._market.hubs
        if not self._planned:
            assert isinstance(operator, ZoneAnswer)
            for zone in sorted(set(operator.zone_of)):
                members = (h for h, own in zip(hubs, operator.zone_of, strict=True) if own == zone)
                self._planned[str(zone + 1)] = tuple(members)
            self._proposed = {hub: name for name, own in self._planned.items() for hub in own}
        least, self._left = {}, {}
        for hub, answer in answers.items():
            assert isinstance(answer, MaskedAnswer) and answer.least_zone
            least[hub], self._left[hub] = answer.least_zone, answer.disclosures or 0
        zones, unfit = fit_zones(self._planned, least, self._gas_hubs)
        self._attendance.leave_out(
            "zone",
            {
                hub: f"has least_zone {least[hub]}, and no zone can have so many hubs"
                + " with gas" * (hub in self._gas_hubs)
                for hub in unfit
            },
        )
        self._planned = zones or self._planned  # so that a later merge joins whole zones
        self._zones = zones or {"of the hubs that left": hubs}

    def must_ask_all(self, phase: Phase, anchor: Anchor | None) -> bool:
        stage = "anchored" if anchor else phase
        return self._asked[stage] + 1 == self._tuning.disclose_rounds[_STAGES.index(stage)]

    def trade_questions(
        self, phase: Phase, terms: Terms, anchor: Anchor | None, rows: Flags
    ) -> Questions:
        set_anchor = anchor is not None and (
            not self._anchor or anchor.quantity is not self._anchor.quantity
        )
        self._anchor = anchor
        if set_anchor:
            self._anchored_at = self.exchange
        stage = "anchored" if anchor else phase
        disclosing = self._disclosing(stage) if self.must_ask_all(phase, anchor) else []
        self._asked[stage] += 1
        if disclosing:
            self._disclosed_in.append(self._attendance.round)
        self._penalty = np.where(rows[:, None, None], terms.penalty, self._penalty)
        questions = self._for_zones(phase, terms, set_anchor, disclosing)
        asked = set(self._bidders.hubs_in(rows))
        return {hub: question for hub, question in questions.items() if hub in asked}

    def take(self, answers: dict[str, Answer], rows: Flags) -> None:
        x, squares, is_adjusting = self._add_up(answers)
        self._note_disclosures({h: one for h, one in answers.items() if one.exchange is not None})
        mean_squares = ((self._penalty * (x - self.exchange)) ** 2).sum(axis=2, keepdims=True)
        variance = np.maximum(squares[:, :, None] / self._bidders.members - mean_squares, 0)
        self._spread = np.where(
            rows[:, None, None], np.sqrt(variance / self._market.steps), self._spread
        )
        self.exchange, self._is_adjusting = x, np.where(rows, is_adjusting, self._is_adjusting)

    def end_round(self) -> HubReplies:
        self._adjusting = (self._adjusting + 1) * self._is_adjusting * (self._anchor is not None)
        for members, count in zip(self._zones.values(), self._adjusting, strict=True):
            if count >= self._tuning.zone_adjusting_rounds:
                self._leave_out_zone(members, "replies never came to rest")
        return HubReplies(not self._is_adjusting.any(), self._spread)

    def note_refusals(self, answers: dict[str, Answer]) -> None:
        """If all members but one refuse the first sum, they lack that one's key. Dropping them
        would pass it on to the next zone, with the same end."""
        if self._attendance.round > self._attendance.first_round + 1:
            return
        for members in self._zones.values():
            others = [h for h in members if h not in answers or answers[h].status != "failed"]
            if len(others) == 1 and others[0] in answers and len(members) > 2:
                why = "is refused by all others in its zone, which may lack its ID.pub"
                self._attendance.leave_out("zone", {others[0]: why})

    def _add_up(self, answers: dict[str, Answer]) -> tuple[Array, Array, Flags]:
        """By zone: the exchange, the squares, and whether a member is adjusting."""
        x, squares = self.exchange.copy(), np.zeros((len(self._zones), 2))
        is_adjusting = np.zeros(len(x), dtype=bool)
        for row, members in enumerate(self._zones.values()):
            parts = (answers.get(hub) for hub in members)
            words = [a.words for a in parts if isinstance(a, MaskedAnswer) and a.words is not None]
            if not words:
                continue
            sums = add_up(words)
            if sums is None:
                self._leave_out_zone(members, "masks did not cancel: a member has a wrong ID.pub")
            # In a sealed market a sum is a change, which may span the connections both ways.
            most = 2.01 * self._bidders.market.connection[row] + 1
            if (abs(sums.exchange).max(axis=1) > most).any():
                self._leave_out_zone(members, "sum is beyond its hubs' connections")
            x[row], squares[row], is_adjusting[row] = sums.exchange, sums.squares, sums.adjusting
        return x, squares, is_adjusting

    def _disclosing(self, stage: str) -> list[str]:
        """The hubs that disclose now. A zone does so whole, or its sum would show the rest."""
        later = len(_STAGES) - 1 - _STAGES.index(stage)
        return [
            hub
            for members, is_free in zip(self._zones.values(), self._bidders.is_free, strict=True)
            if is_free.any() and min(self._left[hub] for hub in members) > later
            for hub in members
        ]

    def _note_disclosures(self, answers: dict[str, Answer]) -> None:
        assert self._disclosed is not None
        for hub, answer in answers.items():
            self._disclosed[self._row[hub]] = answer.exchange
            self._left[hub] -= 1
        if answers:
            self._is_told = False

    def commit_questions(self, terms: Terms) -> Questions:
        self._anchor = None
        return self._for_zones("commit", terms)

    def by_hub(self, final: Point, relaxed: Terms) -> tuple[Point, Array]:
        """In one more round, the hubs give their exchanges and the operator its prices by hub."""
        attendance, bidders = self._attendance, self._bidders
        attendance.round += 1
        questions = {
            hub: self._question("final", members)
            for members in self._zones.values()
            for hub in members
            if hub not in attendance.dropped
        }
        answers, operator = attendance.ask_all(questions, self.operator_question("final", relaxed))
        exchange = attendance.exchanges(answers)
        missed = abs(bidders.totals(exchange) - self.exchange).max(axis=(1, 2))
        for members, apart in zip(self._zones.values(), missed, strict=True):
            if apart > _SAME_SUM:
                self._leave_out_zone(members, "final exchanges did not add up to its last sum")
        assert isinstance(operator, ZoneAnswer) and operator.price is not None
        has_carrier = (self._market.connection > 0)[:, :, None]
        return Point(exchange, has_carrier * bidders.for_members(final.price)), operator.price

    def suspects(self) -> list[str]:
        """The sums show nothing of a single hub's replies."""
        return []

    def _leave_out_zone(self, members: tuple[str, ...], what: str) -> NoReturn:
        """The sums do not say which member is at fault."""
        self._attendance.leave_out("zone", dict.fromkeys(members, f"is in a zone whose {what}"))
        raise AssertionError

    def _for_zones(
        self, phase: Phase, terms: Terms, set_anchor: bool = False, disclosing: Collection[str] = ()
    ) -> dict[str, Question]:
        asked = self._anchor.added_to(terms) if self._anchor else terms
        share = 1 - terms.penalty / asked.penalty
        start = self.exchange + share * (self._anchored_at - self.exchange)
        arrays = {
            "price": asked.price,
            "shift": (asked.target - start) / self._bidders.members,
            "penalty": asked.penalty * self._bidders.members,
        }
        if self._anchor:
            arrays["anchor_share"] = share
        questions: dict[str, Question] = {}
        for row, members in enumerate(self._zones.values()):
            own = {name: values[row : row + 1] for name, values in arrays.items()}
            question = self._question(
                phase, members, set_anchor=set_anchor, disclose=members[0] in disclosing, **own
            )
            questions |= {hub: question for hub in members if hub not in self._attendance.dropped}
        return questions

    def _question(self, phase: Phase, members: tuple[str, ...], **fields: Any) -> Question:
        gas_hubs = tuple(hub for hub in members if hub in self._gas_hubs)
        return MaskedQuestion(
            self._attendance.round,
            phase,
            self._attendance.study_case,
            members,
            zones=self._most,
            gas_hubs=gas_hubs,
            **fields,
        )

    def operator_question(self, phase: Phase, terms: Terms, anchored: bool = False) -> Question:
        disclosed, self._is_told = None if self._is_told else self._disclosed, True
        fields = vars(terms) | {"anchored": anchored, "disclosed": disclosed}
        return self._zone_question(phase, self._zones, len(self._zones), **fields)

    def _zone_question(self, phase: Phase, zones: Zones, count: int, **fields: Any) -> Question:
        hubs = self._market.hubs
        row = {hub: at for at, members in enumerate(zones.values()) for hub in members}
        zone_of = tuple(row.get(hub, NO_ZONE) for hub in hubs) if zones else ()
        return ZoneQuestion(
            self._attendance.round,
            phase,
            self._attendance.study_case,
            hubs,
            held=self._attendance.held,
            zones=count,
            zone_of=zone_of,
            **fields,
        )
