"""A hub that cannot or will not take part is left out, and the others clear as without it."""

import numpy as np
import pytest
from local_agents import LocalAgents
from tiny_case import busy_case

from protocol.rounds import Answer

CONNECTION_KW = 200
"""Of the hub `home`. A reply beyond it would be refused outright."""


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return busy_case(tmp_path_factory.mktemp("case"))


def cleared(case, out, change, **options):
    """`change` gets each question to the hub `home` and its true answer."""
    agents = LocalAgents(case, out)
    honest = agents.hubs["home"].answer
    agents.hubs["home"].answer = lambda question: change(question, honest(question))
    return agents.clear(**options)


def noisy(kw, status=lambda _: "ok"):
    def change(question, answer):
        if question.phase == "open":
            return answer
        noise = np.random.default_rng(question.round).uniform(-kw, kw, answer.exchange.shape)
        within = (answer.exchange + noise * [[1], [0]]).clip(-CONNECTION_KW, CONNECTION_KW)
        return Answer(status(question.round), within)

    return change


def failing_in(phase):
    return lambda question, answer: Answer("failed") if question.phase == phase else answer


BLOCKED = "kept the market from converging"
FAULTS = {
    "another plan": (lambda _, a: Answer("ok", a.exchange + 0.5), "another day-ahead exchange"),
    "infeasible": (lambda *_: Answer("infeasible"), "found no feasible schedule"),
    **{
        f"fails in {phase}": (failing_in(phase), "could not answer")
        for phase in ("relax", "commit", "settle", "certify")
    },
    "wild": (noisy(150), BLOCKED),
    "unsteady by 1 kW": (noisy(1), BLOCKED),
    "unsteady by 20 W": (noisy(0.02), BLOCKED),
    "always adjusting": (lambda _, answer: Answer("adjusting", answer.exchange), BLOCKED),
    "any status": (noisy(5, lambda number: ("ok", "adjusting")[number % 2]), BLOCKED),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_it_is_named_and_left_out(case, tmp_path, fault):
    change, why = FAULTS[fault]
    without = cleared(case, tmp_path / "without", failing_in("open"))
    summary = cleared(case, tmp_path / "with", change)
    assert (summary["status"], summary["hubs_dropped"]) == ("converged", ["home"])
    assert why in summary["drop_reasons"]["home"]
    assert summary["system_cost"] == without["system_cost"]


def test_so_it_is_where_hubs_may_not_move(case, tmp_path):
    summary = cleared(case, tmp_path, noisy(50), study_case=2)
    assert (summary["status"], summary["hubs_dropped"]) == ("converged", ["home"])


def test_at_the_round_limit_it_is_named(case, tmp_path):
    summary = cleared(case, tmp_path, noisy(50), max_rounds=30, tune={"relax_rounds": (15, 15)})
    assert (summary["status"], summary["rounds"]) == ("round_limit", 30)
    assert "the replies of home fit no least-cost schedule" in summary["reason"]


def test_the_rounds_that_begin_again_without_it_count_toward_the_limit(case, tmp_path):
    needed = cleared(case, tmp_path / "free", failing_in("settle"))["rounds"]
    summary = cleared(case, tmp_path / "limited", failing_in("settle"), max_rounds=needed - 5)
    assert summary["status"] == "round_limit" and summary["rounds"] <= needed - 5
    assert "began again when a hub was left out" in summary["reason"]


@pytest.mark.parametrize("method", ["accelerated", "standard", "linear", "log"])
@pytest.mark.slow
def test_an_honest_hub_stays_however_long_the_market_takes(case, tmp_path, method):
    summary = LocalAgents(case, tmp_path).clear(method=method, tolerance=1e-30, max_rounds=250)
    assert (summary["status"], summary["hubs_dropped"]) == ("round_limit", [])
