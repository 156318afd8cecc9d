"""The gap in money, and a run whose bounds cannot all be computed."""

import pytest
from local_agents import LocalAgents
from pytest import approx
from rolling_case import battery_case
from tiny_case import busy_case, cleared

from agent_kit.solvers.presolve import InfeasibleError, SolverError
from flexmarket.central import solve
from flexmarket.central.run import solve_central
from flexmarket.report.result_page import build_page
from flexmarket.result import read_result
from flexmarket.results.console import print_summary
from flexmarket.results.gap import gap_of
from flexmarket.results.summary import write_totals
from operator_agent import bound as operator_bound
from operator_agent.limits import FlowError
from protocol.result_format import read_explanation, read_summary, write_summary

FAULTS = [SolverError("HiGHS ended with: Unknown"), InfeasibleError()]


def shown(out, capsys):
    print_summary(read_summary(out), verbose=True)
    return capsys.readouterr().out, build_page(out).html()


def failing(function, error, calls):
    """It raises the error in the calls of these numbers, from 1."""
    count = 0

    def call(*given):
        nonlocal count
        count += 1
        if count in calls:
            raise error
        return function(*given)

    return call


def with_operator_bound(out, bound):
    write_summary(out / "operator", read_summary(out / "operator") | {"bound": bound})
    return write_totals(out, {})


@pytest.mark.parametrize(
    ("short_kw", "bound", "amount", "words"),
    [
        (100, 4.9, 0.1, "gap 0.10 (2.00%)"),
        (0, -0.03, 0.03, "gap 0.03,"),
        (1, 0.04, 0.01, "gap 0.01,"),  # a cost of 0.05, on an energy bill of 100
        (100, -5, 10, "gap 10.00,"),
    ],
)
def test_the_gap_is_money_and_a_share_only_of_a_cost_that_is_not_near_zero(
    tmp_path, capsys, short_kw, bound, amount, words
):
    out = cleared(tmp_path, 1, forecast={"load": 1000}, measured={"load": 1000 + short_kw})[1]
    summary = with_operator_bound(out, bound)
    assert summary["gap_amount"] == approx(amount, abs=1e-3)
    assert summary["negligible_cost"] == approx(0.1)
    printed, page = shown(out, capsys)
    assert words in printed
    assert ("% of the cost" in page) == ("%" in words)
    totals = read_result(out).compare(out).frame().index
    assert "Gap ($)" in totals and ("Gap (%)" in totals) == ("%" in words)


def test_a_summary_of_an_earlier_release_has_its_gap_in_money_too():
    assert str(gap_of({"system_cost": 50, "lower_bound": 49, "gap": 0.02})) == "1.00 (2.00%)"
    assert str(gap_of({"system_cost": 1e-4, "lower_bound": -1.57e-4, "gap": 2.57})) == "0.00"
    gates = [
        {"system_cost": 2, "lower_bound": 1, "gap": 0.5},
        {"system_cost": None, "lower_bound": None, "gap": None},
        {"system_cost": 100, "lower_bound": 97, "gap": 0.03},
    ]
    assert str(gap_of({"lower_bound": None, "gap": 0.5, "gates": gates})) == "3.00 (3.00%)"


def clear_twice(tmp_path, monkeypatch, who, error, calls, **options):
    """The summaries without the fault and with it, which must trade alike."""
    case, rolling = battery_case(tmp_path / "case"), options.get("rolling")
    sound = LocalAgents(case, tmp_path / "sound", rolling=rolling).clear(**options)
    agents = LocalAgents(case, tmp_path / "out", rolling=rolling)
    if who == "operator":
        owner, name = operator_bound, "Envelope"
        calls = {2 * call - 1 for call in calls}  # one for each network
    else:
        owner, name = agents.hub(who).optimiser, "bound"
    monkeypatch.setattr(owner, name, failing(getattr(owner, name), error, calls))
    summary = agents.clear(**options)
    assert (summary["status"], summary["hubs_dropped"]) == ("converged", [])
    for key in ("system_cost", "hub_profit", "make_whole", "rounds"):
        assert summary[key] == sound[key]
    assert sound["not_computed"] == {}
    return sound, summary


@pytest.mark.parametrize("rolling", [None, 240])
@pytest.mark.parametrize(
    ("who", "error"),
    [(who, error) for who in ("operator", "store") for error in FAULTS]
    + [("operator", FlowError("the flow did not converge"))],
)
@pytest.mark.slow
def test_a_bound_that_fails_is_missing(tmp_path, monkeypatch, capsys, who, error, rolling):
    sound, summary = clear_twice(tmp_path, monkeypatch, who, error, {1}, rolling=rolling)
    assert summary["lower_bound"] is summary["gap"] is summary["gap_amount"] is None
    assert summary["not_computed"] == {"lower_bound": [who]}
    assert summary["lost_opportunity"] == approx(sound["lost_opportunity"], abs=1e-6)
    own = tmp_path / "out" / (who if who == "operator" else f"hubs/{who}")
    assert read_summary(own)["bound"] is None
    assert "its lower bound could not be computed" in read_explanation(own)
    for text in shown(tmp_path / "out", capsys):
        assert "the gap, is missing" in text and f"{who} could not compute it" in text


@pytest.mark.parametrize("rolling", [None, 240])
@pytest.mark.parametrize("error", FAULTS)
def test_a_lost_opportunity_that_fails_leaves_the_bound(
    tmp_path, monkeypatch, capsys, error, rolling
):
    sound, summary = clear_twice(tmp_path, monkeypatch, "store", error, {2}, rolling=rolling)
    assert summary["lost_opportunity"] is None
    assert summary["lower_bound"] == sound["lower_bound"] is not None
    assert read_summary(tmp_path / "out/hubs/store")["bound"] is not None
    for text in shown(tmp_path / "out", capsys):
        assert "The lost opportunity is missing: store could not compute it." in text


@pytest.mark.parametrize("who", ["operator", "store"])
@pytest.mark.slow
def test_the_other_gates_keep_their_bounds(tmp_path, monkeypatch, capsys, who):
    sound, summary = clear_twice(tmp_path, monkeypatch, who, FAULTS[0], {2}, rolling=60)
    assert sound["gap_amount"] == max(gate["gap_amount"] for gate in sound["gates"])
    assert summary["gap"] is summary["gap_amount"] is None
    expected = [gate["lower_bound"] for gate in sound["gates"]]
    expected[1] = None
    assert [gate["lower_bound"] for gate in summary["gates"]] == expected
    assert not any(gate["hubs_missing"] for gate in summary["gates"])
    for text in shown(tmp_path / "out", capsys):
        assert f"is missing at gate 2: {who} could not compute it." in text


@pytest.mark.parametrize("error", FAULTS)
def test_central_stands_without_its_unproven_part(tmp_path, monkeypatch, capsys, error):
    case = busy_case(tmp_path / "case")
    sound = solve_central(case, tmp_path / "sound")
    monkeypatch.setattr(solve.WholeMarket, "_least", failing(None, error, {1}))
    summary = solve_central(case, tmp_path / "out")
    assert summary["status"] == "converged" and sound["not_computed"] == {}
    assert summary["lower_bound"] == sound["lower_bound"]
    assert summary["unproven"] is summary["unproven_at_most"] is None
    for text in shown(tmp_path / "out", capsys):
        assert "The unproven part of the bound is missing: central could not" in text


def test_central_keeps_a_schedule_for_which_it_has_no_bound(tmp_path, monkeypatch):
    search = solve.solve_once
    monkeypatch.setattr(solve, "solve_once", lambda *given: (search(*given)[0], -float("inf")))
    monkeypatch.setattr(solve.WholeMarket, "_least", failing(None, FAULTS[0], range(100)))
    summary = solve_central(battery_case(tmp_path / "case"), tmp_path / "out")
    assert summary["status"] == "round_limit" and summary["physics"]["passed"]
    assert summary["lower_bound"] is summary["central"]["searched_bound"] is None
    assert summary["not_computed"]["lower_bound"] == ["central"]
