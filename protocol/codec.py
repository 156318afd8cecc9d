"""Messages to frames and back, and questions and answers to messages and back."""

from dataclasses import replace
from typing import Annotated, Any, get_args

import msgpack
import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from protocol.gates import GateQuestion, LeadQuestion
from protocol.messages import (
    AnyAsk,
    AnyReply,
    Ask,
    GateAsk,
    LeadGateAsk,
    MaskedAsk,
    MaskedReply,
    Message,
    RefusedError,
    Reply,
    SealedAsk,
    SealedMaskedAsk,
    SealedMaskedReply,
    SealedZoneAsk,
    SealedZoneReply,
    Version1,
    Version2,
    Version3,
    Version4,
    ZoneAsk,
    ZoneReply,
)
from protocol.rounds import Answer, Array, Question
from protocol.seals import sealed_bytes
from protocol.zone_sums import WORD, word_count
from protocol.zones import MaskedAnswer, MaskedQuestion, ZoneAnswer, ZoneQuestion

LARGEST_VALUE = 1e12
"""Larger values could overflow in a sum of squares, and no network carries them."""
PART_BYTES = 8192
"""ZeroMQ takes only a whole frame as a sign of life, so a slow link needs short ones."""
NO_EXCHANGE = ("infeasible", "failed")

_FLOAT = np.dtype("<f8")
_FORMS: dict[int, TypeAdapter[Message]] = {
    1: TypeAdapter(Annotated[Version1, Field(discriminator="type")]),
    2: TypeAdapter(Annotated[Version2, Field(discriminator="type")]),
    3: TypeAdapter(Annotated[Version3, Field(discriminator="type")]),
    4: TypeAdapter(Annotated[Version4, Field(discriminator="type")]),
}
_LATER_TYPES = {
    version: [form.model_fields["type"].default for form in get_args(forms)]
    for version, forms in ((2, Version2), (3, Version3), (4, Version4))
}
_ASKS: dict[type[Question], type[AnyAsk]] = {
    Question: Ask,
    MaskedQuestion: MaskedAsk,
    ZoneQuestion: ZoneAsk,
    GateQuestion: GateAsk,
    LeadQuestion: LeadGateAsk,
}
_SEALED_ASKS: dict[type[Question], type[AnyAsk]] = {
    Question: SealedAsk,
    MaskedQuestion: SealedMaskedAsk,
    ZoneQuestion: SealedZoneAsk,
}
_QUESTIONS = {ask: question for asks in (_ASKS, _SEALED_ASKS) for question, ask in asks.items()}
_REPLIES = {"ask": Reply, "masked_ask": MaskedReply, "zone_ask": ZoneReply, "gate_ask": Reply}
_VECTORS = ("price", "target", "penalty", "bound_price", "shift", "anchor_share", "disclosed")
_ENVELOPE = {"version", "type", "run"}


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
    if fields["version"] != 1 and fields.get("type") not in _LATER_TYPES.get(fields["version"], ()):
        raise RefusedError("version")
    if not isinstance(fields.get("type"), str):
        raise RefusedError("malformed")
    try:
        return _FORMS[fields["version"]].validate_python(fields)
    except ValidationError:
        raise RefusedError("malformed") from None


def vector_bytes(hubs: int, steps: int) -> int:
    return hubs * 2 * steps * _FLOAT.itemsize


def pack_question(question: Question, run: str) -> AnyAsk:
    form = (_ASKS if question.sealed is None else _SEALED_ASKS)[type(question)]
    fields = {name: getattr(question, name) for name in form.model_fields.keys() - _ENVELOPE}
    fields |= {name: _pack(fields[name]) for name in fields.keys() & _VECTORS}
    return form(run=run, **fields)


def unpack_question(ask: AnyAsk, steps: int) -> Question:
    fields: dict[str, Any] = {name: value for name, value in ask if name not in _ENVELOPE}
    for name in fields.keys() & _VECTORS:
        rows = len(ask.hubs) if name == "disclosed" else _rows(ask)
        fields[name] = _unpack(fields[name], rows, steps)
    return _QUESTIONS[type(ask)](**fields)


def pack_answer(answer: Answer, agent: str, run: str, round: int) -> AnyReply:
    exchange = None if answer.status in NO_EXCHANGE else _pack(answer.exchange)
    both: dict[str, Any] = {"agent": agent, "run": run, "round": round, "status": answer.status}
    if isinstance(answer, ZoneAnswer):
        both |= {"exchange": exchange, "zone_of": answer.zone_of, "price": _pack(answer.price)}
        if answer.sealed is None:
            return ZoneReply(**both)
        return SealedZoneReply(
            **both, sealed=answer.sealed, unreadable=answer.unreadable, differing=answer.differing
        )
    if isinstance(answer, MaskedAnswer):
        masked = None if answer.words is None else answer.words.astype(WORD).tobytes()
        both |= {"masked": masked, "exchange": exchange}
        both |= {"least_zone": answer.least_zone, "disclosures": answer.disclosures}
        if answer.sealed is None:
            return MaskedReply(**both)
        return SealedMaskedReply(**both, sealed=answer.sealed)
    return Reply(**both, exchange=exchange)


def unpack_answer(reply: AnyReply, hubs: int, steps: int) -> Answer:
    exchange = _unpack(reply.exchange, hubs, steps)
    if reply.status in NO_EXCHANGE and exchange is not None:
        raise RefusedError("malformed")
    return Answer(reply.status, exchange)


def answer_to(ask: AnyAsk, reply: AnyReply, steps: int) -> Answer:
    """Raises RefusedError unless the reply holds what the ask calls for."""
    if not isinstance(reply, _REPLIES[ask.type]):
        raise RefusedError("malformed")
    answer = unpack_answer(reply, _rows(ask), steps)
    exchange = answer.exchange
    if reply.status in NO_EXCHANGE:
        return ZoneAnswer(reply.status) if isinstance(reply, ZoneReply) else answer
    if isinstance(ask, SealedAsk) and exchange is not None:
        raise RefusedError("length")
    if not isinstance(reply, Reply) and reply.version != ask.version:
        raise RefusedError("version")
    if isinstance(reply, SealedZoneReply):
        assert isinstance(ask, ZoneAsk)
        return _sealed_zone_answer(reply, ask, exchange, steps)
    if isinstance(reply, MaskedReply):
        assert isinstance(ask, MaskedAsk)
        return _masked_answer(reply, ask, exchange, steps)
    if ask.phase != "certify" and (exchange is None) != isinstance(ask, GateAsk):
        raise RefusedError("length")
    if isinstance(reply, Reply):
        return answer
    assert isinstance(ask, ZoneAsk)
    price = _unpack(reply.price, len(ask.hubs), steps)
    if (price is None) == (ask.phase == "final"):
        raise RefusedError("length")
    return ZoneAnswer(reply.status, exchange, _proposal(reply, ask), price)


def _proposal(reply: ZoneReply, ask: ZoneAsk) -> tuple[int, ...]:
    if len(reply.zone_of) != len(ask.hubs) * (not ask.zone_of):
        raise RefusedError("length")
    if not all(0 <= zone < ask.zones for zone in reply.zone_of):
        raise RefusedError("malformed")
    return reply.zone_of


def _sealed_zone_answer(
    reply: SealedZoneReply, ask: ZoneAsk, exchange: Array | None, steps: int
) -> ZoneAnswer:
    """Nothing in it goes by hub, unless it is sealed."""
    prices = len(ask.hubs) * (ask.phase == "final")
    if (exchange is None) != (ask.phase == "open") or reply.price or len(reply.sealed) != prices:
        raise RefusedError("length")
    if any(len(one) not in (0, sealed_bytes(steps)) for one in reply.sealed):
        raise RefusedError("length")
    answer = ZoneAnswer(reply.status, exchange, _proposal(reply, ask), sealed=reply.sealed)
    return replace(answer, unreadable=reply.unreadable, differing=reply.differing)


def _masked_answer(
    reply: MaskedReply, ask: MaskedAsk, exchange: Array | None, steps: int
) -> MaskedAnswer:
    size = word_count(steps) * WORD.itemsize if ask.phase in ("relax", "settle") else 0
    shows = ask.disclose or ask.phase in ("open", "final")
    sealed = reply.sealed if isinstance(reply, SealedMaskedReply) else None
    if sealed is not None:
        if list(map(len, sealed)) != [sealed_bytes(steps)] * shows:
            raise RefusedError("length")
        shows = False
    if len(reply.masked or b"") != size or (exchange is not None) != shows:
        raise RefusedError("length")
    if ask.phase == "open" and (not reply.least_zone or reply.disclosures is None):
        raise RefusedError("malformed")
    words = np.frombuffer(reply.masked, dtype=WORD).astype(np.uint64) if reply.masked else None
    return MaskedAnswer(
        reply.status, exchange, words, reply.least_zone, reply.disclosures, sealed=sealed
    )


def _rows(ask: AnyAsk) -> int:
    """Of its terms, and of the exchange in its reply."""
    if isinstance(ask, MaskedAsk):
        return 1
    return ask.zones if isinstance(ask, ZoneAsk) and ask.phase != "open" else len(ask.hubs)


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
