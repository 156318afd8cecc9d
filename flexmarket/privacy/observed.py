"""Each hub's side of a transcript, as arrays."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from flexmarket.privacy.frames import Messages, by_gate, first_gate
from protocol.codec import unpack_answer, unpack_question
from protocol.messages import OPERATOR, AnyReply, Ask, RefusedError
from protocol.rounds import Answer, Array, Question


@dataclass(frozen=True)
class Schedule:
    """A hub's exchange over the whole day, and the prices at which it chose it. Both (2, steps)."""

    exchange: Array
    price: Array
    first: int = 0
    """At a gate: the steps before this one were delivered, and have the prices of earlier gates."""


@dataclass(frozen=True)
class Observed:
    day_ahead: Array
    final: Array
    """Both (2, steps)."""
    exchange: Array
    """(replies, 2, steps): the replies of the relax, commit and settle rounds; or, in a market on
    zone sums, all the exchanges that the hub showed."""
    premium: Array | None
    """For each reply, price + penalty · (exchange − target): the premium at which it is optimal."""
    schedules: tuple[Schedule, ...] = ()
    """The certified ones, with the premiums as their prices. A sealed market shows none."""
    tied: Mapping[str, float] = field(default_factory=dict)
    """The figures that were read off its zone's sums and are taken to be this hub's."""
    in_zone: tuple[tuple[str, float], ...] = ()
    """All that were read off them."""


def certified_schedules(path: Path, steps: int) -> dict[str, tuple[Schedule, ...]]:
    """By hub: the last one of each gate, for as long as it has missed no gate."""
    found: dict[str, list[Schedule]] = defaultdict(list)
    for number, (first, messages) in enumerate(by_gate(path)):
        for hub, asked in _certify_questions(messages, steps - first).items():
            if len(found[hub]) == number and asked.target is not None and asked.price is not None:
                before = found[hub][-1] if number else Schedule(*np.zeros((2, 2, steps)))
                exchange = np.hstack([before.exchange[:, :first], asked.target[0]])
                price = np.hstack([before.price[:, :first], asked.price[0]])
                found[hub].append(Schedule(exchange, price, first))
    return {hub: tuple(own) for hub, own in found.items() if own}


def _certify_questions(messages: Messages, steps: int) -> dict[str, Question]:
    return {
        agent: unpack_question(ask, steps)
        for agent, ask in messages
        if agent != OPERATOR and isinstance(ask, Ask) and ask.phase == "certify"
    }


def plain_rounds(path: Path, steps: int) -> dict[str, list[tuple[Question, Answer]]]:
    """By agent: the questions of the open market's first gate, each with its answer."""
    asks: dict[tuple[str, int], Question] = {}
    rounds: dict[str, dict[int, tuple[Question, Answer]]] = defaultdict(dict)
    for agent, message in first_gate(path):
        with suppress(RefusedError):
            if isinstance(message, Ask):
                asks[agent, message.round] = unpack_question(message, steps)
            elif isinstance(message, AnyReply) and (asked := asks.get((agent, message.round))):
                rounds[agent][message.round] = asked, unpack_answer(message, len(asked.hubs), steps)
    return {agent: list(pairs.values()) for agent, pairs in rounds.items()}


def observe(path: Path, steps: int) -> dict[str, Observed]:
    """The hubs of an open market that took part from `open` to `certify`."""
    seen, rounds = {}, plain_rounds(path, steps)
    for hub, schedules in certified_schedules(path, steps).items():
        day_ahead, exchanges, premiums = None, [], []
        for asked, answer in rounds.get(hub, ()):
            if answer.exchange is None:
                continue
            x = answer.exchange[0]
            if asked.phase == "open":
                day_ahead = x
            elif asked.price is not None and asked.target is not None and asked.penalty is not None:
                exchanges.append(x)
                premiums.append(asked.price[0] + asked.penalty[0] * (x - asked.target[0]))
        if day_ahead is not None and exchanges:
            replies = np.array(exchanges), np.array(premiums)
            seen[hub] = Observed(day_ahead, schedules[-1].exchange, *replies, schedules)
    return seen
