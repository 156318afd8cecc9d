"""The hubs' side of a round. A bidder is a zone, and in the open market each hub is its own."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import compress
from typing import Protocol

import numpy as np

from coordinator.admm.method import Flags, Terms
from coordinator.admm.zone_sizes import Zones
from coordinator.interface import Market, Point, Zoning
from protocol.rounds import Answer, Array, Phase, Question

Questions = dict[str, Question]


class Bidders:
    """The rows of a clearing's arrays, and the hubs in each."""

    def __init__(self, market: Market, zones: Zones, held: Collection[str]) -> None:
        self._membership = np.array(
            [[hub in members for hub in market.hubs] for members in zones.values()], float
        )
        self._hubs = market.hubs
        connection = self._membership @ market.connection
        self.market = replace(market, hubs=tuple(zones), connection=connection)
        """With a row for each bidder."""
        self.members = np.maximum(self._membership @ (market.connection > 0), 1)[:, :, None]
        """(bidders, 2, 1): the hubs that have each carrier. They share its mismatch equally."""
        may_move = np.array([members[0] not in held for members in zones.values()])
        self.is_free = (may_move[:, None] & (connection > 0))[:, :, None]
        """(bidders, 2, 1): where an exchange may change. Elsewhere there is no price."""

    def totals(self, by_hub: Array) -> Array:
        return np.tensordot(self._membership, by_hub, 1)

    def for_members(self, by_bidder: Array) -> Array:
        """By hub: the value of its bidder."""
        return np.tensordot(self._membership.T, by_bidder, 1)

    def hubs_in(self, rows: Flags) -> list[str]:
        return list(compress(self._hubs, rows @ self._membership))

    def has_any(self, hubs: Collection[str]) -> Flags:
        return np.asarray(self._membership @ [hub in hubs for hub in self._hubs] > 0)

    def of_hubs(self, hubs: Point) -> Point:
        """Each bidder's total exchange and mean price."""
        price = self.totals(hubs.price) / self.members
        return Point(self.totals(hubs.quantity), self.is_free * price)


@dataclass(frozen=True)
class Anchor:
    """A fixed penalty on each hub's distance from `quantity`. It breaks ties between schedules."""

    quantity: Array
    weight: Array

    def added_to(self, terms: Terms) -> Terms:
        """Two quadratic terms are one, so the hubs need not know of this."""
        penalty = terms.penalty + self.weight
        target = (terms.penalty * terms.target + self.weight * self.quantity) / penalty
        return Terms(target, terms.price, penalty)


@dataclass(frozen=True)
class HubReplies:
    """What the latest replies say besides their exchanges."""

    steady: bool
    price_spread: Array | float = 0.0
    """(bidders, 2, 1): how far the marginal prices within a zone lie from their mean, as a root
    mean square over hubs and steps."""
    rounding: Array | float = 0.0
    """(bidders, 2, 1): as `Answer` has it."""


class Bidding(Protocol):
    """How terms by bidder reach the agents, and how the hubs' replies come back."""

    closing_rounds: int
    """Those that `by_hub` and `certify` take together."""
    exchange: Array
    """By bidder: that of its latest reply."""

    @property
    def zoning(self) -> Zoning | None: ...

    def opening_questions(self) -> tuple[Questions, Question]:
        """For the hubs and for the operator."""

    def begin(self, answers: dict[str, Answer], operator: Answer) -> tuple[Bidders, Array]:
        """From the answers to those: the bidders, and their first prices."""

    def must_ask_all(self, phase: Phase, anchor: Anchor | None) -> bool:
        """Whether the next round can leave out no bidder that is late."""

    def trade_questions(
        self, phase: Phase, terms: Terms, anchor: Anchor | None, rows: Flags
    ) -> Questions:
        """For the hubs of these bidders. It is called once a round."""

    def note_refusals(self, answers: dict[str, Answer]) -> None:
        """Before the hubs that gave no exchange are left out."""

    def take(self, answers: dict[str, Answer], rows: Flags) -> None:
        """All answers of these bidders, each to its latest question."""

    def end_round(self) -> HubReplies: ...

    def commit_questions(self, terms: Terms) -> Questions: ...

    def operator_question(self, phase: Phase, terms: Terms, anchored: bool = False) -> Question: ...

    def by_hub(self, final: Point, relaxed: Terms) -> tuple[Point, Array]:
        """The final exchanges and prices, and the prices at which the bound is taken."""

    def suspects(self) -> list[str]:
        """The hubs whose last replies fit no least-cost schedule."""
