"""The rounds of a market on masked sums, in which each zone is one bidder.

The members of a zone get equal terms: each has an equal share of the zone's mismatch, and n times
its penalty. So the rounds are ADMM among all hubs, and do not tell one member from another.
"""

import zlib
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from coordinator.admm.interface import Agents, Market, Zoning
from coordinator.admm.method import Point, Terms
from coordinator.admm.options import Options
from coordinator.admm.rounds import Anchor, HubReplies, Rounds
from coordinator.admm.zone_sizes import Zones, fit_zones
from protocol.rounds import GAS, Answer, Array, Phase, Question
from protocol.zone_sums import add_up
from protocol.zones import NO_ZONE, MaskedAnswer, MaskedQuestion, ZoneAnswer, ZoneQuestion

_DISCLOSE_IN = {"relax": 10, "settle": 4, "anchored": 3}
"""The round of each stage in which the hubs disclose. With few disclosures left, the later stages
get them."""
_FIRST_PRICES = 0.1
"""Once a hub has left, the first prices are drawn with this share of the price level as their
standard deviation. With the same terms as before, two sums would differ by that hub's reply."""
_MOST_ADJUSTING = 50
"""Anchored rounds in a row in which a zone's models may keep changing."""
_SAME_SUM = 1e-6
"""kW or m³/h by which the final exchanges may miss the zone's last sum."""


class ZoneRounds(Rounds):
    closing_rounds = 2

    def __init__(
        self, agents: Agents, market: Market, options: Options, absent: Sequence[str] = ()
    ) -> None:
        super().__init__(agents, market, options, absent)
        self._absent = len(absent)
        self.proposed: dict[str, str] = {}
        """Each hub's zone, if the operator has proposed them."""
        self._row = {hub: row for row, hub in enumerate(market.hubs)}
        self._gas_hubs = {hub for hub in market.hubs if market.connection[self._row[hub], GAS] > 0}
        self._planned: Zones = {}
        if isinstance(options.zones, dict):
            for hub, name in options.zones.items():
                self._planned[name] = (*self._planned.get(name, ()), hub)
        self._most = options.zone_count or 1
        self._zones: Zones = {}
        self._disclosed: Array | None = None
        self._disclosed_in: list[int] = []

    @property
    def zoning(self) -> Zoning:
        zones = {name: hubs for name, hubs in self._zones.items() if hubs[0] not in self.dropped}
        return Zoning(zones, tuple(self._disclosed_in))

    def by_bidder(self, hubs: Point) -> Point:
        price = self._by_zone(hubs.price) / self._members
        return Point(self._by_zone(hubs.quantity), self._free * price)

    def open(self) -> Point:
        answers, operator = self._agree_on_day_ahead()
        self._form_zones(answers, operator)
        market, zones = self._market, self._zones.values()
        self._sum = np.array([[hub in members for hub in market.hubs] for members in zones], float)
        """(zones, hubs)"""
        connection = self._sum @ market.connection
        names = tuple(f"zone {name}" for name in self._zones)
        self.bidders = replace(market, hubs=names, connection=connection)
        self._members = np.maximum(self._sum @ (market.connection > 0), 1)[:, :, None]
        is_free = np.array([members[0] not in self._held for members in zones])
        self._free = (is_free[:, None] & (connection > 0))[:, :, None]

        self._last = self._anchored_at = self._by_zone(self._gather(answers))
        self._anchor: Anchor | None = None
        self._asked: dict[str, int] = dict.fromkeys(_DISCLOSE_IN, 0)
        if self._disclosed is None:
            self._disclosed = self._day_ahead.copy()
        self._adjusting = np.zeros(len(zones), dtype=int)
        self._is_told = False
        price = np.zeros_like(self._last)
        if len(self.dropped) > self._absent:
            draws = np.random.default_rng(zlib.crc32(" ".join(sorted(self.dropped)).encode()))
            noise = draws.standard_normal((2, market.steps))
            price += self._free * _FIRST_PRICES * market.price_level[:, None] * noise
        return Point(self._by_zone(self._day_ahead), price)

    def _opening_questions(self) -> tuple[dict[str, Question], Question]:
        present = [hub for hub in self._market.hubs if hub not in self.dropped]
        questions = {hub: self._question("open", (hub,)) for hub in present}
        return questions, self._zone_question("open", self._planned, self._most)

    def _form_zones(self, answers: dict[str, Answer], operator: Answer) -> None:
        hubs = self._market.hubs
        if not self._planned:
            assert isinstance(operator, ZoneAnswer)
            for zone in sorted(set(operator.zone_of)):
                members = (h for h, own in zip(hubs, operator.zone_of, strict=True) if own == zone)
                self._planned[str(zone + 1)] = tuple(members)
            self.proposed = {hub: name for name, own in self._planned.items() for hub in own}
        least, self._left = {}, {}
        for hub, answer in answers.items():
            assert isinstance(answer, MaskedAnswer) and answer.least_zone
            least[hub], self._left[hub] = answer.least_zone, answer.disclosures or 0
        zones, unfit = fit_zones(self._planned, least, self._gas_hubs)
        self._leave_out(
            "zone",
            {
                hub: f"has least_zone {least[hub]}, and no zone can have so many hubs"
                + " with gas" * (hub in self._gas_hubs)
                for hub in unfit
            },
        )
        self._planned = zones or self._planned  # so that a later merge joins whole zones
        self._zones = zones or {"of the hubs that left": hubs}

    def _ask_hubs(self, phase: Phase, terms: Terms, anchor: Anchor | None) -> HubReplies:
        set_anchor = anchor is not None and anchor is not self._anchor
        self._anchor = anchor
        if set_anchor:
            self._anchored_at = self._last
        disclosing = self._disclosing("anchored" if anchor else phase)
        questions = self._for_zones(phase, terms, set_anchor, disclosing)
        if disclosing:
            self._disclosed_in.append(self.round)
        answers = self._agents.ask_hubs(questions)
        self._leave_out_unknown(answers)
        self._drop_silent(answers)
        x, squares, is_adjusting = self._add_up(answers)
        self._note_disclosures({hub: answers[hub] for hub in disclosing})
        self._adjusting = (self._adjusting + 1) * is_adjusting * (anchor is not None)
        for members, count in zip(self._zones.values(), self._adjusting, strict=True):
            if count >= _MOST_ADJUSTING:
                self._leave_out_zone(members, "replies never came to rest")

        mean_squares = ((terms.penalty * (x - self._last)) ** 2).sum(axis=2, keepdims=True)
        variance = np.maximum(squares[:, :, None] / self._members - mean_squares, 0)
        self._last = x
        return HubReplies(x, not is_adjusting.any(), np.sqrt(variance / self._market.steps))

    def _leave_out_unknown(self, answers: dict[str, Answer]) -> None:
        """If all members but one refuse the first sum, they lack that one's key. Dropping them
        would pass it on to the next zone, with the same end."""
        if self.round > self.first_round + 1:
            return
        for members in self._zones.values():
            others = [h for h in members if h not in answers or answers[h].status != "failed"]
            if len(others) == 1 and others[0] in answers and len(members) > 2:
                why = "is refused by all others in its zone, which may lack its ID.pub"
                self._leave_out("zone", {others[0]: why})

    def _add_up(self, answers: dict[str, Answer]) -> tuple[Array, Array, NDArray[np.bool_]]:
        """By zone: the exchange, the squares, and whether a member is adjusting."""
        x, squares = self._last.copy(), np.zeros((len(self._zones), 2))
        is_adjusting = np.zeros(len(x), dtype=bool)
        for row, members in enumerate(self._zones.values()):
            parts = (answers.get(hub) for hub in members)
            words = [a.words for a in parts if isinstance(a, MaskedAnswer) and a.words is not None]
            if not words:
                continue
            sums = add_up(words)
            if sums is None:
                self._leave_out_zone(members, "masks did not cancel: a member has a wrong ID.pub")
            if (abs(sums.exchange).max(axis=1) > 1.01 * self.bidders.connection[row] + 1).any():
                self._leave_out_zone(members, "sum is beyond its hubs' connections")
            x[row], squares[row], is_adjusting[row] = sums.exchange, sums.squares, sums.adjusting
        return x, squares, is_adjusting

    def _disclosing(self, stage: str) -> list[str]:
        """The hubs that disclose now. A zone does so whole, or its sum would show the rest."""
        self._asked[stage] += 1
        if self._asked[stage] != _DISCLOSE_IN[stage]:
            return []
        later = len(_DISCLOSE_IN) - 1 - list(_DISCLOSE_IN).index(stage)
        return [
            hub
            for members, is_free in zip(self._zones.values(), self._free, strict=True)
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

    def _ask_operator(self, phase: Phase, terms: Terms, anchored: bool) -> Answer:
        return self._agents.ask_operator(self._terms_for_operator(phase, terms, anchored))

    def commit(self, for_hubs: Terms, for_operator: Terms) -> None:
        self.round += 1
        self._anchor = None
        questions = self._for_zones("commit", for_hubs)
        self._ask_all("commit", questions, self._terms_for_operator("commit", for_operator))

    def certify(self, final: Point, relaxed: Terms) -> tuple[Point, bool]:
        """First the hubs give their exchanges, and the operator its prices by hub."""
        self.round += 1
        questions = {
            hub: self._question("final", members)
            for members in self._zones.values()
            for hub in members
            if hub not in self.dropped
        }
        answers, operator = self._ask_all(
            "final", questions, self._terms_for_operator("final", relaxed)
        )
        exchange = self._gather(answers)
        missed = abs(self._by_zone(exchange) - self._last).max(axis=(1, 2))
        for members, apart in zip(self._zones.values(), missed, strict=True):
            if apart > _SAME_SUM:
                self._leave_out_zone(members, "final exchanges did not add up to its last sum")
        assert isinstance(operator, ZoneAnswer) and operator.price is not None
        has_carrier = (self._market.connection > 0)[:, :, None]
        price = has_carrier * np.tensordot(self._sum.T, final.price, 1)
        return super().certify(Point(exchange, price), replace(relaxed, price=operator.price))

    def _leave_out_zone(self, members: tuple[str, ...], what: str) -> NoReturn:
        """The sums do not say which member is at fault."""
        self._leave_out("zone", dict.fromkeys(members, f"is in a zone whose {what}"))
        raise AssertionError

    def _by_zone(self, by_hub: Array) -> Array:
        return np.tensordot(self._sum, by_hub, 1)

    def _for_zones(
        self, phase: Phase, terms: Terms, set_anchor: bool = False, disclosing: Collection[str] = ()
    ) -> dict[str, Question]:
        asked = self._anchor.added_to(terms) if self._anchor else terms
        share = 1 - terms.penalty / asked.penalty
        start = self._last + share * (self._anchored_at - self._last)
        arrays = {
            "price": asked.price,
            "shift": (asked.target - start) / self._members,
            "penalty": asked.penalty * self._members,
        }
        if self._anchor:
            arrays["anchor_share"] = share
        questions: dict[str, Question] = {}
        for row, members in enumerate(self._zones.values()):
            own = {name: values[row : row + 1] for name, values in arrays.items()}
            question = self._question(
                phase, members, set_anchor=set_anchor, disclose=members[0] in disclosing, **own
            )
            questions |= {hub: question for hub in members if hub not in self.dropped}
        return questions

    def _question(self, phase: Phase, members: tuple[str, ...], **fields: Any) -> Question:
        gas_hubs = tuple(hub for hub in members if hub in self._gas_hubs)
        return MaskedQuestion(
            self.round,
            phase,
            self._study_case,
            members,
            zones=self._most,
            gas_hubs=gas_hubs,
            **fields,
        )

    def _terms_for_operator(self, phase: Phase, terms: Terms, anchored: bool = False) -> Question:
        disclosed, self._is_told = None if self._is_told else self._disclosed, True
        fields = vars(terms) | {"anchored": anchored, "disclosed": disclosed}
        return self._zone_question(phase, self._zones, len(self._zones), **fields)

    def _zone_question(self, phase: Phase, zones: Zones, count: int, **fields: Any) -> Question:
        hubs = self._market.hubs
        row = {hub: at for at, members in enumerate(zones.values()) for hub in members}
        zone_of = tuple(row.get(hub, NO_ZONE) for hub in hubs) if zones else ()
        return ZoneQuestion(
            self.round,
            phase,
            self._study_case,
            hubs,
            held=self._held,
            zones=count,
            zone_of=zone_of,
            **fields,
        )
