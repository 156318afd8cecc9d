"""Messages to frames and back, and questions and answers to messages and back."""

from typing import Annotated

import msgpack
import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from protocol.messages import Ask, Message, RefusedError, Reply, Version1, Version2
from protocol.rounds import Answer, Array, Question

LARGEST_VALUE = 1e12
"""Larger values could overflow in a sum of squares, and no network carries them."""
PART_BYTES = 8192
"""ZeroMQ takes only a whole frame as a sign of life, so a slow link needs short ones."""
NO_EXCHANGE = ("infeasible", "failed")

_FLOAT = np.dtype("<f8")
_FORMS: dict[int, TypeAdapter[Message]] = {
    1: TypeAdapter(Annotated[Version1, Field(discriminator="type")]),
    2: TypeAdapter(Annotated[Version2, Field(discriminator="type")]),
}
_TYPES_OF_2 = ("hello", "unable", "end")


def encode(message: Message) -> bytes:
    frame: bytes = msgpack.packb(message.__dict__)
    return frame


def in_parts(data: bytes) -> list[bytes]:
    """Of nearly equal length, for a peer that speaks protocol 2."""
    count = -(-len(data) // PART_BYTES)
    return [data[len(data) * at // count : len(data) * (at + 1) // count] for at in range(count)]


def decode(frame: bytes) -> Message:
    """Raise RefusedError, and nothing else, for any bytes that are not a message."""
    try:
        fields = msgpack.unpackb(frame, use_list=False, max_map_len=32, max_ext_len=0)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise RefusedError("malformed") from None
    if not isinstance(fields, dict) or type(fields.get("version")) is not int:
        raise RefusedError("malformed")
    if fields["version"] != 1 and (fields["version"] != 2 or fields.get("type") not in _TYPES_OF_2):
        raise RefusedError("version")
    if not isinstance(fields.get("type"), str):
        raise RefusedError("malformed")
    try:
        return _FORMS[fields["version"]].validate_python(fields)
    except ValidationError:
        raise RefusedError("malformed") from None


def vector_bytes(hubs: int, steps: int) -> int:
    return hubs * 2 * steps * _FLOAT.itemsize


def pack_question(question: Question, run: str) -> Ask:
    return Ask(
        run=run,
        round=question.round,
        phase=question.phase,
        study_case=question.study_case,
        hubs=question.hubs,
        price=_pack(question.price),
        target=_pack(question.target),
        penalty=_pack(question.penalty),
        bound_price=_pack(question.bound_price),
        held=question.held,
        anchored=bool(question.anchored),
    )


def unpack_question(ask: Ask, steps: int) -> Question:
    hubs = len(ask.hubs)
    return Question(
        round=ask.round,
        phase=ask.phase,
        study_case=ask.study_case,
        hubs=ask.hubs,
        price=_unpack(ask.price, hubs, steps),
        target=_unpack(ask.target, hubs, steps),
        penalty=_unpack(ask.penalty, hubs, steps),
        bound_price=_unpack(ask.bound_price, hubs, steps),
        held=ask.held,
        anchored=ask.anchored,
    )


def pack_answer(answer: Answer, agent: str, run: str, round: int) -> Reply:
    exchange = None if answer.status in NO_EXCHANGE else _pack(answer.exchange)
    return Reply(agent=agent, run=run, round=round, status=answer.status, exchange=exchange)


def unpack_answer(reply: Reply, hubs: int, steps: int) -> Answer:
    exchange = _unpack(reply.exchange, hubs, steps)
    if reply.status in NO_EXCHANGE and exchange is not None:
        raise RefusedError("malformed")
    return Answer(reply.status, exchange)


def _pack(values: Array | None) -> bytes | None:
    return None if values is None else np.asarray(values, dtype=_FLOAT).tobytes()


def _unpack(data: bytes | None, hubs: int, steps: int) -> Array | None:
    if data is None:
        return None
    if len(data) != vector_bytes(hubs, steps):
        raise RefusedError("length")
    values = np.frombuffer(data, dtype=_FLOAT).astype(np.float64).reshape(hubs, 2, steps)
    if not (np.abs(values) <= LARGEST_VALUE).all():
        raise RefusedError("not_finite")
    return values
