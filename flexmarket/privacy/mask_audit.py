"""Whether the frames of a market on zone sums showed only what its hubs had allowed."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from protocol.codec import answer_to
from protocol.messages import Ask, GateAsk, MaskedAsk, MaskedReply, Message, RefusedError
from protocol.zone_sums import add_up
from protocol.zones import DISCLOSED_TO, FREE_FINALS, MaskedAnswer, Words


class MaskAudit:
    """It is given the hubs' messages in order. No finding quotes a value."""

    def __init__(self) -> None:
        self._asks: dict[str, MaskedAsk] = {}
        self._words: dict[str, Words] = {}
        """In reply to each hub's latest ask."""
        self._least_zone: dict[str, int] = {}
        self._allowed: dict[str, int] = {}
        self._delivered: dict[str, int] = {}
        """By hub: the first step of its latest gate. The limits count anew from there."""
        self._shown: dict[tuple[str, int], dict[int, bool]] = defaultdict(dict)
        """By hub and gate, then by round: whether it was a final schedule."""
        self._summed: dict[str, tuple[str, ...]] = {}
        """Each hub's zone since the last `open`."""
        self._sums: set[tuple[int, tuple[str, ...]]] = set()
        self._spoilt: set[tuple[int, tuple[str, ...]]] = set()

    @property
    def spoilt_sums(self) -> int:
        """Those whose masks never cancelled. A round that a resume cut in two is put again."""
        return len(self._spoilt - self._sums)

    @property
    def summary(self) -> str:
        """Empty for an open market."""
        if not self._sums:
            return ""
        smallest = min(len(members) for _, members in self._sums)
        most = max((len(one) - sum(one.values()) for one in self._shown.values()), default=0)
        return (
            f"The masks cancel in {len(self._sums):,} sums, each over at least {smallest} hubs."
            f" No hub made more than {most} rounded disclosures"
            f"{' at a gate' * bool(self._delivered)}."
        )

    def findings(self, hub: str, message: Message, steps: int | None) -> Iterator[str]:
        last = self._asks.get(hub)
        if isinstance(message, GateAsk) and message.first > self._delivered.get(hub, 0):
            self._delivered[hub] = message.first
            self._allowed.pop(hub, None)
        if isinstance(message, MaskedAsk):
            yield from self._ask(hub, message)
        elif isinstance(message, Ask) and last:
            if (message.phase, last.phase) != ("certify", "final"):
                yield "an unmasked question in a market on zone sums"
        elif isinstance(message, MaskedReply) and last and last.round == message.round and steps:
            try:
                answer = answer_to(last, message, steps)
            except RefusedError:
                yield "a reply that holds more or less than was asked for"
                return
            if isinstance(answer, MaskedAnswer):
                yield from self._reply(hub, last, answer)

    def _ask(self, hub: str, ask: MaskedAsk) -> Iterator[str]:
        self._asks[hub] = ask
        self._words.pop(hub, None)
        if ask.phase == "open":
            self._summed.pop(hub, None)
        elif ask.phase in ("relax", "settle"):
            if self._summed.setdefault(hub, ask.hubs) != ask.hubs:
                yield "a zone that changed without a new `open`"
            summed = ask.gas_hubs if hub in ask.gas_hubs else ask.hubs
            if len(set(summed)) < self._least_zone.get(hub, 0):
                yield "a zone smaller than the hub allows"
            others = (self._asks.get(peer, ask) for peer in ask.hubs)
            if any(one.round == ask.round and one != ask for one in others):
                yield "other terms than another member of the zone got"

    def _reply(self, hub: str, ask: MaskedAsk, answer: MaskedAnswer) -> Iterator[str]:
        if ask.phase == "open":
            self._least_zone[hub] = answer.least_zone or 0
            self._allowed.setdefault(hub, answer.disclosures or 0)
        elif answer.exchange is not None or answer.sealed:
            shown = self._shown[hub, self._delivered.get(hub, 0)]
            shown[ask.round] = ask.phase == "final"
            units = np.zeros(1) if answer.exchange is None else answer.exchange / DISCLOSED_TO
            if ask.phase != "final" and abs(units - np.rint(units)).max() > 1e-6:
                yield "a disclosure that is not rounded"
            kinds = list(shown.values())
            if len(kinds) - min(sum(kinds), FREE_FINALS) > self._allowed.get(hub, len(kinds)):
                yield "more disclosures than the hub allows"
        if answer.words is None:
            return
        if len(ask.hubs) > 1 and add_up([answer.words]):
            yield "a reply without its masks"
        self._words[hub] = answer.words
        if all(peer in self._words and self._asks[peer].round == ask.round for peer in ask.hubs):
            cancel = add_up([self._words[peer] for peer in set(ask.hubs)])
            (self._sums if cancel else self._spoilt).add((ask.round, ask.hubs))
