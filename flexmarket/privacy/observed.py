"""Each hub's side of a transcript, as arrays."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from coordinator.server.transcript import read_transcript
from protocol.codec import decode, unpack_answer, unpack_question
from protocol.errors import SetupError
from protocol.messages import OPERATOR, Ask, RefusedError, Reply
from protocol.rounds import Answer, Array, Question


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
    final_price: Array | None = None
    tied: Mapping[str, float] = field(default_factory=dict)
    """The figures that were read off its zone's sums and are taken to be this hub's."""
    in_zone: tuple[tuple[str, float], ...] = ()
    """All that were read off them."""


def observe(path: Path, steps: int) -> dict[str, Observed]:
    """The hubs that took part from `open` to `certify`."""
    asks: dict[tuple[str, int], Question] = {}
    rounds: dict[str, dict[int, tuple[Question, Answer]]] = defaultdict(dict)
    for frame in read_transcript(path):
        if frame.agent == OPERATOR:
            continue
        try:
            message = decode(frame.data)
            if isinstance(message, Ask) and frame.direction == "to_agent":
                asks[frame.agent, message.round] = unpack_question(message, steps)
            elif isinstance(message, Reply) and (frame.agent, message.round) in asks:
                pair = asks[frame.agent, message.round], unpack_answer(message, 1, steps)
                rounds[frame.agent][message.round] = pair
        except RefusedError:
            continue  # the coordinator did not act on it either; the audit reports it
    seen = {hub: one for hub, pairs in rounds.items() if (one := _observed(list(pairs.values())))}
    if not seen:
        raise SetupError(path, "holds no run that reached its certify round")
    return seen


def _observed(pairs: list[tuple[Question, Answer]]) -> Observed | None:
    ends, exchanges, premiums, price = {}, [], [], None
    for question, answer in pairs:
        if answer.exchange is None:
            continue
        x = answer.exchange[0]
        if question.price is None or question.target is None or question.penalty is None:
            ends[question.phase] = x
            price = None if question.price is None else question.price[0]
        else:
            exchanges.append(x)
            premiums.append(question.price[0] + question.penalty[0] * (x - question.target[0]))
    if len(ends) < 2 or not exchanges:
        return None
    return Observed(ends["open"], ends["certify"], np.array(exchanges), np.array(premiums), price)
