"""The decoder takes any bytes, and either returns a valid message or refuses."""

import random
import re
import struct
from pathlib import Path
from typing import get_args

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from protocol import messages
from protocol.codec import decode, encode, in_parts, pack_answer, pack_question, unpack_question
from protocol.messages import RefusedError
from protocol.rounds import Answer, AnswerStatus, DropCause, Phase, Question, RunStatus

RUN = "0123456789abcdef"
VALUES = np.arange(8.0).reshape(1, 2, 4)
SAMPLES = [
    messages.Knock(agent="a"),
    messages.Hello(agent="a", run=None, round=0, steps=4, step_minutes=15.0),
    pack_answer(Answer("ok", VALUES), "a", RUN, 3),
    messages.Bye(agent="a", run=RUN),
    messages.Welcome(run=RUN),
    pack_question(Question(3, "relax", 5, ("a",), VALUES, VALUES, VALUES), RUN),
    messages.End(run=RUN, status="converged", round=9, dropped=False),
    messages.Ping(),
    messages.HelloV2(agent="a", run=None, round=0, steps=4, step_minutes=15.0, start=None),
    messages.Unable(agent="a"),
    messages.EndV2(run=RUN, status="aborted", round=None, dropped=True, cause="slow"),
    messages.Refusal(reason="round"),
]


def accepted(frame):
    try:
        message = decode(frame)
    except RefusedError:
        return False
    assert decode(encode(message)) == message
    assert vars(message) == msgpack.unpackb(frame, use_list=False)
    return True


@pytest.mark.parametrize("message", SAMPLES, ids=lambda message: message.type)
def test_round_trip(message):
    assert decode(encode(message)) == message


def test_vectors_are_little_endian_doubles_with_power_first():
    ask = pack_question(Question(1, "relax", 5, ("a",), price=np.asfortranarray(VALUES)), RUN)
    assert ask.price == struct.pack("<8d", *range(8))
    np.testing.assert_array_equal(unpack_question(ask, 4).price, VALUES)


def test_a_failed_solve_sends_no_vector():
    assert pack_answer(Answer("failed", VALUES), "a", RUN, 1).exchange is None


def test_mutated_frames():
    rng = random.Random(1)
    verdicts = []
    for _ in range(30_000):
        frame = bytearray(encode(rng.choice(SAMPLES)))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(frame) + 1)
            frame[at : at + rng.randint(0, 2)] = rng.randbytes(rng.randint(0, 2))
        verdicts.append(accepted(bytes(frame)))
    assert 0 < sum(verdicts) < len(verdicts) / 2


ANYTHING = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=9),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.sampled_from(SAMPLES), st.data())
def test_any_value_in_any_field(message, data):
    field = data.draw(st.sampled_from([*vars(message), "cost"]))
    frame = msgpack.packb({**vars(message), field: data.draw(ANYTHING)})
    assert not (accepted(frame) and field == "cost")


@pytest.mark.parametrize(
    "frame",
    [
        b"",
        b"\x91" * 100_000,
        b"\xdd\xff\xff\xff\xff",
        b"\xc6\xff\xff\xff\xff",
        b"\xd6\xff\0\0\0\0",
        b"\x81\x90\x01",
        encode(messages.Ping()) + b"\0",
        msgpack.packb({"version": True, "type": "ping"}),
        msgpack.packb({"version": 1, "type": "knock", "agent": "../a"}),
        msgpack.packb({"version": 1, "type": "knock", "agent": "a\n"}),
    ],
    ids=range(10),
)
def test_malformed_frames(frame):
    with pytest.raises(RefusedError) as refusal:
        decode(frame)
    assert refusal.value.reason == "malformed"


def test_the_specification_lists_every_field_and_word():
    text = (Path(__file__).parents[2] / "docs/protocol.md").read_text()
    for kind in get_args(messages.Message):
        name = kind.model_fields["type"].default
        version = kind.model_fields["version"].default
        name += f"`, version {version}" if version > 1 else "`"
        row = re.search(rf"^\| `{name} \| [^|]+\|([^|]*)\|", text, re.MULTILINE)
        earlier = kind.__base__.model_fields if "hose of version" in row[1] else ()
        listed = {"version", "type", *earlier, *re.findall(r"`(\w+)`", row[1])}
        assert listed == set(kind.model_fields)
    text += "`close`"  # no message names this phase
    for words in (Phase, AnswerStatus, RunStatus, DropCause, messages.Reason):
        assert [word for word in get_args(words) if f"`{word}`" not in text] == []


@pytest.mark.parametrize("size", [1, 8192, 8193, 200_000])
def test_parts_are_short_and_join_again(size):
    data = random.Random(size).randbytes(size)
    parts = in_parts(data)
    assert b"".join(parts) == data
    assert min(size, 4096) <= min(map(len, parts)) <= max(map(len, parts)) <= 8192


def test_the_delivery_day_is_no_free_text():
    hello = vars(SAMPLES[1]) | {"version": 2}
    assert accepted(msgpack.packb(hello | {"start": "2025-05-11T00:00:00+02:00"}))
    assert not accepted(msgpack.packb(hello | {"start": "2025-05-11 my costs"}))
