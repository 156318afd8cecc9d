"""What a hub will not answer, whatever the coordinator asks."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from zone_case import FAR, HUBS, NEAR, STEPS

from agent_kit.inputs.settings import update_settings
from hub_agent.agent import Hub
from hub_agent.masking import MaskingHub, Owner
from hub_agent.optimisers.choice import read_optimiser
from protocol.rounds import Question
from protocol.zones import MaskedQuestion

ZERO = np.zeros((1, 2, STEPS))
OPEN = MaskedQuestion(1, "open", 5, ("h00",), zones=2)
RELAX = MaskedQuestion(
    2, "relax", 5, tuple(NEAR), ZERO + 0.03, None, ZERO + 1e-3, gas_hubs=tuple(NEAR), shift=ZERO
)
FINAL = replace(RELAX, phase="final")


@pytest.fixture
def hub(zone_case, tmp_path):
    def build(most_zones=None, check_peer=HUBS.index, key="", **privacy):
        folder = shutil.copytree(zone_case / "hubs/h00", tmp_path / "h00", dirs_exist_ok=True)
        update_settings(folder / "hub.toml", privacy, "privacy")
        own = Hub("h00", read_optimiser(folder), tmp_path)
        owner = Owner("h00", own.data, check_peer, own.explain, most_zones, noise_secret=key)
        return MaskingHub(own, owner)

    return build


@pytest.fixture
def refusal(tmp_path):
    def ask(hub, *questions):
        for question in questions[:-1]:
            assert hub.answer(question).status == "ok"
        answer = hub.answer(questions[-1])
        assert (answer.status, answer.exchange) == ("failed", None)
        assert getattr(answer, "words", None) is None
        return (tmp_path / "explanation.txt").read_text()

    return ask


@pytest.mark.parametrize("insist", [{"require_masking": True}, {"most_zones": 2}])
@pytest.mark.parametrize("phase", ["open", "relax", "commit", "settle", "certify"])
def test_a_hub_that_insists_refuses_an_unmasked_question(hub, refusal, insist, phase):
    plain = Question(3, phase, 5, ("h00",), ZERO, ZERO, ZERO + 1e-3, ZERO)
    assert "requires masking" in refusal(hub(**insist), OPEN, RELAX, plain)


def test_a_hub_that_does_not_insist_joins_the_open_market(hub):
    assert hub().answer(Question(1, "open", 5, ("h00",))).exchange.shape == ZERO.shape


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"hubs": tuple(NEAR[:4])}, "its zone has 4 hubs, and least_zone is 5"),
        ({"hubs": ("h00", *["h01"] * 4)}, "no hub twice"),
        ({"hubs": tuple(FAR)}, "must name it"),
        ({"gas_hubs": ("h00", "h01", *FAR)}, "2 hubs with gas"),
        ({"hubs": (*NEAR, "made-up")}, "public key of made-up"),
        ({"shift": None}, "incomplete"),
    ],
)
def test_a_zone_that_would_show_too_much(hub, refusal, changes, said):
    assert said in refusal(hub(), OPEN, replace(RELAX, **changes))


def test_the_owners_own_limits(hub, refusal):
    assert "least_zone is 7" in refusal(hub(least_zone=7), OPEN, RELAX)
    assert "--zones allows 1" in refusal(hub(most_zones=1), OPEN)


def test_two_sums_that_differ_by_a_member(hub, refusal):
    smaller = replace(RELAX, hubs=tuple(NEAR[:5]))
    assert "without a new `open`" in refusal(hub(), OPEN, RELAX, smaller)


def test_disclosures_are_rounded_and_counted_over_opens_and_restarts(hub, refusal):
    disclose, first = replace(RELAX, disclose=True), hub(most_disclosures=2)
    assert first.answer(OPEN).disclosures == 2
    assert first.answer(RELAX).exchange is None
    power, gas = first.answer(disclose).exchange[0]
    assert power == pytest.approx(power.round()) and gas == pytest.approx(gas.round(1))
    restarted = hub(most_disclosures=2)
    restarted.restore(first.snapshot())
    assert "most_disclosures allows 2" in refusal(restarted, OPEN, disclose, OPEN, disclose)


def test_the_final_schedule_cannot_serve_as_a_disclosure(hub, refusal):
    assert "has given its final schedule" in refusal(hub(), OPEN, RELAX, FINAL, RELAX)
    again = (OPEN, RELAX, FINAL) * 3
    assert "most_disclosures allows 0" in refusal(hub(most_disclosures=0), *again)


def test_a_cost_factor_stays_within_the_noise_and_follows_the_secret(hub):
    def factors(**privacy):
        noise = hub(**privacy).noise
        return np.array([noise.cost_factor(f"device{n}") for n in range(200)])

    assert (factors(cost_noise=0) == 1).all()
    wide = factors(cost_noise=0.2)
    assert 0.8 <= wide.min() < 0.82 and 1.18 < wide.max() <= 1.2
    assert (wide == factors(cost_noise=0.2)).all()
    assert (wide != factors(cost_noise=0.2, noise_secret="ours")).all()


@pytest.mark.parametrize(
    ("secret", "stands_alone"),
    [("", False), ("a", False), ("ab" * 20, False), ("7f3c9e01b45d28a6" * 2, True)],
)
def test_the_noise_follows_from_the_key_unless_the_owners_secret_is_long(hub, secret, stands_alone):
    one, other = (hub(key=key, noise_secret=secret).noise.cost_factor("chp") for key in "12")
    assert (one == other) == stands_alone
