"""The algorithm alone, against agents whose equilibrium can be worked by hand."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from quadratic_agents import HUBS, MARKET, NEED, SLOPE, QuadraticAgents

from coordinator.admm.clearing import PhasedAdmm
from coordinator.admm.scaling import scale_of
from coordinator.interface import Start
from coordinator.methods import METHODS, Method, Point, find_method
from coordinator.methods.anderson import Anderson
from coordinator.options import Options
from coordinator.tuning import Tuning
from flexmarket.studies import methods
from flexmarket.studies.plans import Request


def clear(agents, market, options):
    return PhasedAdmm(options, find_method(options.method)).clear(agents, market, Start())


@pytest.mark.parametrize("method", METHODS)
def test_each_method_finds_the_equilibrium(method):
    outcome = clear(QuadraticAgents(), MARKET, Options(method=method))
    assert outcome.status == "converged"
    near = 0.2 if method == "linear" else 0.02  # at its high ρ the anchor is set further off
    assert outcome.exchange == pytest.approx(-np.multiply.outer([0.5, 0.25, 0.25], NEED), abs=near)
    assert outcome.price[0] == pytest.approx(np.array([[0.04, -0.02], [0.04, 0.08]]), abs=1e-3)


@pytest.mark.parametrize("rho", [0.01, 0.1, 10, 100])
def test_the_default_recovers_from_any_first_penalty(rho):
    outcome = clear(QuadraticAgents(), MARKET, Options(rho=rho, max_rounds=100))
    assert outcome.status == "converged"
    assert outcome.exchange[0] == pytest.approx(-NEED / 2, abs=0.1)


def test_the_residuals_are_plain_two_norms_in_the_papers_units():
    agents = QuadraticAgents()
    clear(agents, MARKET, Options(method="standard", max_rounds=3))
    (_, answers), (_, z) = agents.seen[-2:]
    x = np.concatenate([answers[name].exchange for name in HUBS])
    # Each side's marginal price, from its own costs: the operator's is one for all hubs.
    asked = agents.seen[-1][0]
    operator_price = asked.price + asked.penalty * (asked.target - z)
    assert np.ptp(operator_price, axis=0) == pytest.approx(0, abs=1e-12)
    apart, record = -SLOPE * x - operator_price, agents.records[-1]
    assert record.primal_power == pytest.approx(math.hypot(*(x - z)[:, 0].flat))
    assert record.primal_gas == pytest.approx(math.hypot(*(x - z)[:, 1].flat))
    assert record.dual_power == pytest.approx(math.hypot(*apart[:, 0].flat))
    assert record.dual_gas == pytest.approx(math.hypot(*apart[:, 1].flat))


def test_every_exchange_counts_as_a_round():
    agents = QuadraticAgents()
    outcome = clear(agents, MARKET, Options())
    assert [record.round for record in agents.records] == list(range(1, outcome.rounds + 1))
    phases = " ".join(record.phase for record in agents.records)
    assert re.fullmatch(r"open( relax)+ commit( settle)+ certify", phases)


@pytest.mark.parametrize("limit", [2, 12, 13, 14, 15, 16, 40])
def test_no_run_stops_on_a_model_that_still_changes_or_passes_its_limit(limit):
    outcome = clear(QuadraticAgents(operator_status="adjusting"), MARKET, Options(max_rounds=limit))
    assert outcome.status == "round_limit"
    assert outcome.rounds <= limit


@pytest.mark.parametrize(("in_certify", "stands"), [("strained", True), ("failed", False)])
def test_an_operator_that_stays_strained_is_cleared_all_the_same(in_certify, stands):
    """One of protocol 2 fails its check, so nothing is traded."""

    class Strained(QuadraticAgents):
        def ask_all(self, questions, question):
            answers, own = super().ask_all(questions, question)
            return answers, replace(own, status=in_certify) if question.phase == "certify" else own

    outcome = clear(Strained(operator_status="strained"), MARKET, Options())
    assert (outcome.status, outcome.is_traded) == ("infeasible", stands)
    assert outcome.residual <= 1e-3 and outcome.rounds < 40


def test_the_result_does_not_depend_on_when_a_hub_left():
    early, late = (clear(QuadraticAgents(("a", at)), MARKET, Options()) for at in (1, 9))
    assert early.dropped == late.dropped == ("a",)
    assert np.array_equal(early.exchange, late.exchange)
    assert early.exchange == pytest.approx(-np.multiply.outer([0, 0.5, 0.5], NEED), abs=0.02)


@pytest.mark.parametrize(
    ("method", "primal", "dual", "rho"),
    [
        ("standard", 100, 1, 2),
        ("linear", 9, 1, 2),
        ("linear", 20, 1, 40),
        ("linear", 1, 20, 0.1),
        ("log", 1, 9, 2),
        ("log", math.e**3 / 1.5, 1, 2 * 2.5),  # 1 + 0.5 · ln(1.5 · ratio) = 2.5
        ("log", 1, math.e**3 / 1.5, 2 / 2.5),
    ],
)
def test_the_penalty_rules(method, primal, dual, rho):
    start = Point(*np.zeros((2, 3, 2, 2)))
    scale = scale_of(MARKET.connection, MARKET.price_level, Tuning())
    rule = METHODS[method](Options(gamma=0.5, sigma=1.5), scale, start)
    assert rule.adapt(2, primal, dual) == pytest.approx(rho)


def after_one_round(kind, primal, dual, method):
    """ρ by carrier. The answers differ by 3 kW and 3 m³/h, and by 0.1 in price, at one place."""
    start, apart = Point(*np.zeros((2, 3, 2, 2))), np.zeros((3, 2, 2))
    apart[0, :, 0] = 1
    rule = kind(
        Options(method=method), scale_of(MARKET.connection, MARKET.price_level, Tuning()), start
    )
    rule.note_stopping_residuals(np.array(primal), np.array(dual))
    rule.learn(Point(3 * apart, 0.1 * apart), start, True)
    return rule.rho.tolist()


@pytest.mark.parametrize(
    ("method", "primal", "dual", "rho"),
    [
        ("log", [math.e**6, 1], [1, math.e**4], [1.03, 1 / 1.02]),  # γ = 0.005
        ("log", [10, 1], [1, 10], [1, 1]),
        ("linear", [30, 1], [1, 20], [30, 0.05]),
        ("linear", [1e300, 1e-3], [1e-300, 1e3], [100, 0.01]),
        ("linear", [1, 0], [0, 1], [1, 1]),
    ],
)
def test_the_papers_rules_follow_the_stopping_rules_residuals(method, primal, dual, rho):
    assert after_one_round(METHODS[method], primal, dual, method=method) == pytest.approx(rho)


def test_a_method_of_ones_own_gets_scaled_residuals_and_its_gamma():
    seen = []

    class Own(Method):
        def adapt(self, rho, primal, dual):
            seen.extend((primal, dual, self.options.gamma))
            return rho

    after_one_round(Own, [7, 7], [7, 7], method="own.py:Own")
    assert seen == pytest.approx([3 / 100, 0.1 / (4 * 0.1), 0.1, 3 / 10, 0.1 / (4 * 0.4), 0.1])


def test_log_steps_from_the_recorded_residuals():
    agents = QuadraticAgents()
    clear(agents, MARKET, Options(method="log", gamma=0.1))
    first, second = [one for one in agents.records if one.phase == "settle"][:2]
    ratio = first.primal_power / first.dual_power
    assert ratio > 10
    assert second.rho_power == pytest.approx(first.rho_power * (1 + 0.1 * math.log(ratio)))


def test_a_study_gives_each_method_its_own_gamma():
    runs = methods.plan(Request(Path(), methods=("log", "accelerated")))
    assert [run.options.gamma for run in runs] == [0.005, 0.1]


def test_the_penalty_keeps_to_its_bounds():
    agents = QuadraticAgents()
    clear(agents, MARKET, Options(method="linear", threshold=1, rho_min=0.9, rho_max=1.1))
    used = [record.rho_power for record in agents.records if record.rho_power]
    assert 0.9 <= min(used) < max(used) <= 1.1


def test_a_blend_cancels_opposite_mismatches():
    anderson, zero, one = (
        Anderson(Tuning(anderson_memory=3)),
        np.zeros((1, 2, 1)),
        np.ones((1, 2, 1)),
    )
    anderson.blend(Point(3 * one, zero), Point(zero, 10 * one), one)
    blend = anderson.blend(Point(-one, zero), Point(zero, 2 * one), one)
    assert blend.price == pytest.approx(
        4 * one, abs=0.01
    )  # a quarter of the first, the rest second


@pytest.mark.parametrize("name", ["fast", "nowhere.py:Rule", f"{__file__}:QuadraticAgents"])
def test_an_unknown_method_is_refused(name):
    with pytest.raises(ValueError, match=r"choose one of|no file|no subclass"):
        find_method(name)
