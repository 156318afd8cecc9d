"""What the transcript of a market on zone sums shows: sums by zone, and a few exchanges by hub."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flexmarket.privacy.frames import first_gate
from protocol.codec import answer_to, unpack_question
from protocol.messages import OPERATOR, Ask, MaskedAsk, MaskedReply, RefusedError
from protocol.rounds import Array, Question
from protocol.zone_sums import add_up
from protocol.zones import MaskedAnswer, MaskedQuestion


@dataclass
class ZoneRecord:
    """One zone, from an `open` to the end of that clearing."""

    members: tuple[str, ...]
    sums: list[Array]
    """Each (2, steps): the day-ahead exchange, then that of each round in `asked`."""
    asked: list[MaskedQuestion] = field(default_factory=list)
    shown: dict[int, Array] = field(default_factory=dict)
    """By place in `sums`, (members, 2, steps): day-ahead, disclosed and final exchanges."""
    final_price: Array | None = None
    """None if the clearing did not get so far."""
    is_sealed: bool = False
    """Then `sums` are changes, and `shown` has only zeros."""

    def premiums(self, exchange: Array) -> Array:
        """(rounds, 2, steps): the marginal premiums of a member whose exchange moved as
        `exchange` does, which has one more row, for the day-ahead one."""
        anchor, found = exchange[0], []
        for asked, last, x in zip(self.asked, exchange, exchange[1:], strict=False):
            assert asked.price is not None and asked.penalty is not None and asked.shift is not None
            anchor = last if asked.set_anchor else anchor
            share = 0 if asked.anchor_share is None else asked.anchor_share[0]
            target = last + share * (anchor - last) + asked.shift[0]
            found.append(asked.price[0] + asked.penalty[0] * (x - target))
        return np.array(found)


Replies = dict[int, dict[str, tuple[Question, MaskedAnswer | None]]]


def observe_zones(path: Path, steps: int) -> list[list[ZoneRecord]]:
    """The zones of each clearing of the first gate. Empty for an open market."""
    clearings: list[dict[tuple[str, ...], ZoneRecord]] = []
    day_ahead: dict[str, Array] = {}
    for _, hubs in sorted(_replies(path, steps).items()):
        first = next(iter(hubs.values()))[0]
        given = {hub: answer for hub, (_, answer) in hubs.items() if answer}
        shown = {hub: one.exchange[0] for hub, one in given.items() if one.exchange is not None}
        if first.phase == "open" and isinstance(first, MaskedQuestion):
            clearings.append({})
            day_ahead = shown
        elif first.phase == "certify" and clearings:
            for members, zone in clearings[-1].items():
                if members[0] in hubs and (price := hubs[members[0]][0].price) is not None:
                    zone.final_price = price[0]
        elif first.phase in ("relax", "settle", "final") and clearings:
            for members, asked in {one.hubs: one for one, _ in hubs.values()}.items():
                if not isinstance(asked, MaskedQuestion) or not given.keys() >= {*members}:
                    continue
                if members not in clearings[-1]:
                    planned = np.array(
                        [day_ahead.get(hub, np.zeros((2, steps))) for hub in members]
                    )
                    clearings[-1][members] = ZoneRecord(
                        members,
                        [planned.sum(axis=0)],
                        [],
                        {0: planned},
                        is_sealed=asked.sealed is not None,
                    )
                zone = clearings[-1][members]
                words = [one for hub in members if (one := given[hub].words) is not None]
                if words and (sums := add_up(words)):
                    zone.asked.append(asked)
                    zone.sums.append(sums.exchange)
                if shown.keys() >= {*members}:
                    zone.shown[len(zone.asked)] = np.array([shown[hub] for hub in members])
    return [list(zones.values()) for zones in clearings if zones]


def _replies(path: Path, steps: int) -> Replies:
    """By round and hub, with None for an answer that did not come or is not a masked one."""
    asks: dict[tuple[int, str], MaskedAsk] = {}
    replies: Replies = defaultdict(dict)
    for agent, message in first_gate(path):
        if agent == OPERATOR:
            continue
        with suppress(RefusedError):
            if isinstance(message, Ask | MaskedAsk):
                replies[message.round].setdefault(agent, (unpack_question(message, steps), None))
                if isinstance(message, MaskedAsk):
                    asks[message.round, agent] = message
            elif isinstance(message, MaskedReply) and (message.round, agent) in asks:
                answer = answer_to(asks[message.round, agent], message, steps)
                if isinstance(answer, MaskedAnswer):
                    replies[message.round][agent] = replies[message.round][agent][0], answer
    return replies
