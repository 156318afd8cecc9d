"""Each phase by itself, against agents whose equilibrium is known."""

from itertools import takewhile

import numpy as np
import pytest
from pytest import approx
from quadratic_agents import EXCHANGE, HUBS, MARKET, PRICE, SLOPE, QuadraticAgents

from coordinator.admm import phases
from coordinator.admm.attendance import HubLeftError
from coordinator.admm.rounds import Rounds
from coordinator.interface import Point, Start, WarmStart
from coordinator.methods import METHODS
from coordinator.options import Options
from protocol.rounds import Answer

ROUGH = {"relax_rounds": (1, 1), "plain_rounds": (1, 1)}


class Watched(QuadraticAgents):
    """`asked` has the operator's questions. It is strained in the next `strained` rounds."""

    def __init__(self):
        super().__init__()
        self.asked, self.asked_hubs, self.strained = [], [], 0

    def ask_hubs(self, questions):
        self.asked_hubs.append(questions)
        return super().ask_hubs(questions)

    def ask_operator(self, asked):
        self.asked.append(asked)
        exchange = super().ask_operator(asked).exchange
        self.strained -= 1
        return Answer("strained" if self.strained >= 0 else self.operator_status, exchange)

    def forget(self):
        self.asked, self.asked_hubs = [], []

    @property
    def phases(self):
        return [one.phase for one in self.asked]


def begun(method="standard", warm=None, **given):
    agents, options = Watched(), Options(method=method, **given)
    iteration = phases.begin(
        Rounds(agents, MARKET, options, Start()), options, METHODS[method], warm
    )
    return agents, iteration


def committed(**given):
    agents, iteration = begun(**given)
    relaxed = phases.relax(iteration)
    last = phases.commit(iteration)
    agents.forget()
    return agents, iteration, relaxed, last


def test_a_warm_start_takes_the_place_of_the_probe():
    cold, first = begun()
    assert cold.phases[:2] == ["open", "relax"]
    warm = WarmStart(Point(0 * EXCHANGE, PRICE), 3 * first.scale.price, np.array([2.0, 5.0]))
    agents, iteration = begun(warm=warm)
    assert agents.phases == ["open"]
    iteration.step("relax")
    asked = agents.asked_hubs[-1]["a"]
    assert asked.price == approx(PRICE[:1])
    assert asked.penalty[0, :, 0] == approx([6, 15] * first.scale.penalty[0, :, 0])


@pytest.mark.parametrize("method", ["standard", "accelerated"])
def test_relaxing_finds_the_prices_for_the_bound(method):
    agents, iteration = begun(method, tune={"relax_rounds": (40, 40)})
    agents.forget()
    terms = phases.relax(iteration)
    assert set(agents.phases) == {"relax"}
    assert terms.price == approx(PRICE, abs=1e-3)
    assert terms.target == approx(EXCHANGE, abs=0.1)


def relaxed_rounds(strained=0, **tune):
    agents, iteration = begun(tune=tune)
    agents.forget()
    agents.strained = strained
    phases.relax(iteration)
    return len(agents.asked)


def test_relaxing_ends_within_its_limits_once_the_sides_are_near():
    counts = [relaxed_rounds(relax_rounds=(2, 90), near=near) for near in (1e9, 1e-2, 1e-4)]
    assert 2 == counts[0] < counts[1] < counts[2] <= 90
    assert relaxed_rounds(relax_rounds=(1, 2), near=1e-12) == 2


def test_relaxing_ends_on_an_overloaded_network_only_once_that_is_accepted():
    assert relaxed_rounds(strained=3, relax_rounds=(1, 1)) == 4
    assert relaxed_rounds(strained=1000, relax_rounds=(3, 3)) == 8 + 3  # once it is accepted


@pytest.mark.parametrize("plain", [2, 5])
def test_all_commit_at_the_relaxed_solution_and_go_on_without_an_anchor(plain):
    tune = {"relax_rounds": (40, 40), "plain_rounds": (plain, plain)}
    agents, iteration = begun(tolerance=1e-30, tune=tune)
    phases.relax(iteration)
    agents.forget()
    last = phases.commit(iteration)
    for row, hub in enumerate(HUBS):
        asked = agents.asked_hubs[0][hub]
        assert (asked.phase, asked.round) == ("commit", agents.asked[0].round)
        assert asked.price[0] == approx(PRICE[row], abs=1e-3)
        assert asked.target[0] == approx(EXCHANGE[row], abs=0.1)
    assert len(list(takewhile("settle".__eq__, agents.phases[1:]))) == plain
    assert not any(one.anchored for one in agents.asked)
    assert last.hubs.quantity == approx(EXCHANGE, abs=0.1)


@pytest.mark.parametrize("method", ["standard", "accelerated"])
def test_settling_ends_when_both_sides_agree(method):
    agents, iteration, _, last = committed(method=method, tolerance=1e-5, tune=ROUGH)
    assert last.residual > 0.01
    phases.settle(iteration, last)
    assert set(agents.phases) == {"settle"} and agents.asked[0].anchored
    (_, answers), (_, operator) = agents.seen[-2:]
    assert np.concatenate([answers[hub].exchange for hub in HUBS]) == approx(operator, abs=1e-5)


def test_settling_asks_nothing_if_they_agree_already():
    agents, iteration, _, last = committed(tolerance=1e3)
    assert phases.settle(iteration, last) is last and not agents.asked


def test_settling_leaves_a_round_to_certify_in():
    agents, iteration, _, last = committed(tolerance=1e-30, max_rounds=30, tune=ROUGH)
    phases.settle(iteration, last)
    assert agents.asked[-1].round == 29


def settled(**tune):
    """Where the anchor was set, and the end."""
    _, iteration, _, last = committed(method="accelerated", tolerance=1e-6, tune=ROUGH | tune)
    return last.hubs, phases.settle(iteration, last).hubs, iteration.scale.penalty


@pytest.mark.parametrize("anchor", [0.5, 4])
def test_the_anchor_adds_its_slope_to_each_hubs_own(anchor):
    start, end, unit = settled(anchor=anchor, anchor_moves=())
    pull = anchor * unit * (end.quantity - start.quantity)
    assert abs(pull).max() > 1e-4
    assert end.price == approx(-SLOPE * end.quantity - pull, abs=1e-7)


def test_an_anchor_that_moves_ends_nearer_to_the_equilibrium():
    standing, moving = (settled(anchor_moves=moves)[1] for moves in ((), (2, 4, 6, 8)))
    assert abs(moving.price - PRICE).max() < abs(standing.price - PRICE).max() / 2


def test_certifying_tells_each_agent_its_exchange_and_both_prices():
    agents, iteration, relaxed, last = committed(tolerance=1e3, tune=ROUGH)
    outcome = phases.certify(iteration.rounds, last, relaxed)
    (asked,), (to_hubs,) = agents.asked, agents.asked_hubs
    assert (outcome.status, outcome.final_round) == ("converged", asked.round)
    assert abs(last.hubs.quantity - last.operator.quantity).max() > 1e-3
    assert abs(relaxed.price - last.operator.price).max() > 1e-4
    told = {"target": last.hubs.quantity, "price": last.operator.price}
    for name, values in (told | {"bound_price": relaxed.price}).items():
        assert np.array_equal(getattr(asked, name), values)
        assert np.array_equal(getattr(to_hubs["b"], name), values[1:2])
    assert np.array_equal([outcome.exchange, outcome.price], list(told.values()))


@pytest.mark.parametrize(
    ("tolerance", "operator", "status", "reason"),
    [
        (1e-30, "ok", "round_limit", "the stopping rule was not met"),
        (1e3, "failed", "aborted", "the final check failed for operator"),
    ],
)
def test_a_schedule_that_does_not_pass_is_stored_all_the_same(tolerance, operator, status, reason):
    agents, iteration, relaxed, last = committed(tolerance=tolerance, tune=ROUGH)
    agents.operator_status = operator
    outcome = phases.certify(iteration.rounds, last, relaxed)
    assert (outcome.status, agents.phases) == (status, ["certify"]) and reason in outcome.reason
    assert np.array_equal(outcome.exchange, last.hubs.quantity)


def test_a_hub_that_does_not_certify_undoes_the_clearing():
    agents, iteration, relaxed, last = committed(tolerance=1e3)
    agents.leaves = ("c", agents.records[-1].round + 1)
    with pytest.raises(HubLeftError):
        phases.certify(iteration.rounds, last, relaxed)
    assert iteration.rounds.outcome("aborted").dropped == ("c",)
