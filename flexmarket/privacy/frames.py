"""A transcript's messages, clearing by clearing."""

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

from coordinator.server.transcript import read_transcript
from protocol.codec import decode
from protocol.messages import AnyAsk, AnyReply, GateAsk, RefusedError

Messages = Iterator[tuple[str, AnyAsk | AnyReply]]
"""Each with the agent that got or sent it."""


def by_gate(path: Path) -> Iterator[tuple[int, Messages]]:
    """The first step of each gate and its messages. A market without gates has one, at step 0."""
    for first, group in groupby(_with_first_step(path), key=lambda one: one[0]):
        yield first, ((agent, message) for _, agent, message in group)


def _with_first_step(path: Path) -> Iterator[tuple[int, str, AnyAsk | AnyReply]]:
    first = 0
    for frame in read_transcript(path):
        try:
            message = decode(frame.data)
        except RefusedError:
            continue  # the coordinator did not act on it either; the audit reports it
        if isinstance(message, GateAsk):
            first = message.first
        elif isinstance(message, AnyAsk if frame.direction == "to_agent" else AnyReply):
            yield first, frame.agent, message


def first_gate(path: Path) -> Messages:
    return next(by_gate(path), (0, iter(())))[1]
