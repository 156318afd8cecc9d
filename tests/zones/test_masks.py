"""The fixed-point words and their masks."""

import re
from pathlib import Path

import numpy as np
import pytest
import zmq
from masking_hub import stream
from zmq.utils import z85

from protocol.keys import new_key_pair
from protocol.masks import Masks
from protocol.zone_sums import WORD, Sums, add_up, to_words

HUBS = list("abcde")
KEYS = {hub: new_key_pair() for hub in HUBS}


def masked(hub, sums, ask=b"ask", members=HUBS):
    masks = Masks(hub, KEYS[hub].secret, lambda peer: KEYS[peer].public)
    return np.frombuffer(masks.added_to(to_words(sums).tobytes(), members, ask), dtype=WORD)


def parts(size, square):
    rng = np.random.default_rng(0)
    return {hub: Sums(size * rng.normal(size=(2, 96)), square * rng.random(2), 1) for hub in HUBS}


@pytest.mark.parametrize(("size", "square"), [(1e-4, 1e-14), (100, 1), (1e6, 1e15)])
def test_the_masks_cancel(size, square):
    own = parts(size, square)
    total = add_up([masked(hub, sums) for hub, sums in own.items()])
    assert total.exchange == pytest.approx(sum(one.exchange for one in own.values()), abs=2e-9)
    assert total.squares == pytest.approx(sum(one.squares for one in own.values()), rel=1e-8, abs=0)
    assert total.adjusting == 5


@pytest.mark.parametrize("odd", [{"ask": b"other terms"}, {"members": HUBS[:4]}])
def test_a_member_with_other_terms_or_peers_spoils_the_sum(odd):
    own = parts(100, 1)
    assert add_up([masked(hub, own[hub], **odd if hub == "a" else {}) for hub in HUBS]) is None


def test_a_sum_that_lacks_a_member_is_still_masked():
    own = parts(100, 1)
    assert add_up([masked(hub, own[hub]) for hub in HUBS[1:]]) is None


def test_the_manuals_test_vector():
    page = (Path(__file__).parents[2] / "docs/protocol.md").read_text(encoding="utf-8")
    given = dict(re.findall(r"^(\w[\w ']*?) {2,}([0-9a-f ]{32,})$", page, re.MULTILINE))
    secrets = {"a": bytes([1]) * 32, "b": bytes([2]) * 32}
    public = {hub: zmq.curve_public(z85.encode(secret)) for hub, secret in secrets.items()}
    assert z85.decode(public["b"]).hex() == given["b's public key"]
    expected = stream(secrets["a"], z85.decode(public["b"]), b"ask", 3)
    assert " ".join(f"{word:016x}" for word in expected) == given["stream"]
    for hub, kw in (("a", 1.5), ("b", -2.25)):
        masks = Masks(hub, z85.encode(secrets[hub]).decode(), lambda peer: public[peer].decode())
        words = to_words(Sums(np.array([[kw], [0.5]]), np.array([2.0**-40, 0]), 0))
        sent = np.frombuffer(masks.added_to(words.tobytes(), "ab", b"ask"), dtype=WORD)
        assert " ".join(f"{word:016x}" for word in sent[:3]) == given[f"{hub} sends"]
