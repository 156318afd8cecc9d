"""A limit that cannot be kept: the market clears all the same, and names only that limit."""

import pytest
from command_line import call
from local_agents import LocalAgents
from pytest import approx
from tiny_case import column, read_csv, scheduled_case

from agent_kit.inputs.settings import update_settings
from flexmarket.casebuild.congested import congested_case
from flexmarket.casebuild.draft import write_case
from flexmarket.central.run import solve_central
from flexmarket.day_ahead import make_day_ahead
from flexmarket.report.result_page import build_page
from flexmarket.results.console import print_summary

SHOP = {"power": 50, "power_shift": {"share": 0.2, "discomfort_cost": 0.1}}
UNIT = {"name": "unit", "bus": 2, "node": 2, "max_kw": 5, "efficiency": 0.3, "premium": 0.1}
SOLVERS = {"market": lambda case, out: LocalAgents(case, out).clear(), "central": solve_central}
each_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


def short_by_15(folder):
    """Step 1 has 230 kW on a line of 200. The hub sheds 10 kW at most, and the unit gives 5."""
    return scheduled_case(
        folder,
        3,
        forecast={"load": 100},
        measured={"load": [100, 180, 100]},
        hubs={"shop": SHOP},
        line={"rating_kva": 200},
        tables={"gas_units": [UNIT]},
    )


def two_feeders(folder):
    """At step 1 the shop's line has 205 kW for its 200. The next in the file has 360 kW for its
    100, and nothing behind it can move."""
    line = {"from_bus": 1, "r_ohm": 0, "x_ohm": 0.01}
    buses = [{"bus": bus, "kv": 10, "p_kw": kw} for bus, kw in ((1, 0), (2, 1), (3, 360 / 155))]
    lines = [line | {"to_bus": 2, "rating_kva": 200}, line | {"to_bus": 3, "rating_kva": 100}]
    return scheduled_case(
        folder,
        3,
        premium=0,
        forecast={"load": [10, 155, 10]},
        hubs={"shop": SHOP},
        tables={"power/buses": buses, "power/branches": lines},
    )


def after(summary):
    return {one["element"]: one["after"] for one in summary["congestion"]["limits"]}


@each_solver
def test_the_breach_is_what_the_hub_and_the_unit_leave(tmp_path, solve, capsys):
    summary = solve(short_by_15(tmp_path / "case"), out := tmp_path / "out")
    assert summary["status"] == "infeasible" and not summary["physics"]["passed"]
    left = {"value": 215, "step": 1, "steps_broken": 1, "overload_h": 15}
    assert after(summary) == {"branch 1-2": approx(left, abs=0.1)}
    assert column(out / "hubs/shop/exchange.csv", "p_kw")[1] == approx(40, abs=0.01)
    assert summary["avoided"]["overload_kvah"] == approx(10, abs=0.1)
    assert summary["without_market"] is summary["saving"] is None
    assert "but the value is 215" in (out / "operator/explanation.txt").read_text()
    print_summary(summary)
    assert "Still broken: branch 1-2 reaches 215" in capsys.readouterr().out
    for folder in (out, out / "operator"):
        page = build_page(folder).html()
        assert "1 not kept" in page and "not a cleared market" not in page


@each_solver
def test_one_limit_is_kept_while_another_cannot_be(tmp_path, solve):
    """The shop moves 5 kWh, at a discomfort of 0.1 each way."""
    summary = solve(two_feeders(tmp_path / "case"), out := tmp_path / "out")
    assert summary["status"] == "infeasible"
    assert after(summary)["branch 1-2"]["value"] == approx(200, abs=0.05)
    assert after(summary)["branch 1-3"]["value"] == approx(360, abs=0.05)
    assert summary["system_cost"] == approx(1, abs=0.01)
    assert summary["operator_bill"] == approx(1, abs=0.02)
    assert summary["lower_bound"] == approx(1, abs=0.05)
    explanation = (out / "operator/explanation.txt").read_text()
    assert "branch 1-3" in explanation and "branch 1-2" not in explanation


@pytest.mark.slow
@each_solver
def test_no_limit_is_broken_to_lessen_the_breach_of_others(tmp_path, solve):
    """Wind lifts buses 2 and 3, each beyond help. Drawing more at bus 4 would lower both, but the
    line to bus 4 takes only 5 kW more."""
    limits = {1: 1.1, 2: 1.01, 3: 1.01, 4: 1.1}
    line = {"r_ohm": 0.01, "x_ohm": 0.01}
    case = scheduled_case(
        tmp_path / "case",
        2,
        premium=0,
        forecast={"load": [1, 0]},
        hubs={"shop": SHOP},
        tables={
            "power/buses": [{"bus": bus, "kv": 10, "v_max_pu": v} for bus, v in limits.items()],
            "power/branches": [
                {"from_bus": 1, "to_bus": 2, "r_ohm": 5, "x_ohm": 1},
                line | {"from_bus": 2, "to_bus": 3, "r_ohm": 5},
                line | {"from_bus": 2, "to_bus": 4, "rating_kva": 55},
            ],
            "generators": [{"name": "mill", "bus": 3, "p_kw": 600, "profile": "load"}],
            "hubs": [
                {"hub": "shop", "bus": 4, "node": 2, "power_factor": 1}
                | {"connection_kw": 200, "connection_m3h": 50}
            ],
        },
    )
    summary = solve(case, out := tmp_path / "out")
    assert set(after(summary)) == {"bus 2", "bus 3"}
    assert column(out / "hubs/shop/exchange.csv", "p_kw")[0] == approx(55, abs=0.05)


@pytest.mark.slow
def test_gates_trade_although_a_limit_is_broken(tmp_path):
    agents = LocalAgents(two_feeders(tmp_path / "case"), out := tmp_path / "out", rolling=60)
    summary = agents.clear(rolling=60)
    assert [gate["status"] for gate in summary["gates"]] == ["infeasible"] * 2 + ["converged"]
    assert summary["status"] == "infeasible" and "did not clear" not in summary["reason"]
    assert after(summary)["branch 1-2"]["steps_broken"] == 0
    paid = sum(float(row["payment"]) for row in read_csv(out / "coordinator/trades.csv"))
    assert paid == approx(summary["operator_expense"]["hubs"]) and paid > 0.5


def test_an_ignored_limit_is_named_and_fails_no_run(tmp_path):
    case = two_feeders(tmp_path / "case")
    assert call("run", case, "--in-process", "--out", tmp_path / "broken").returncode == 1
    settings = case / "operator/operator.toml"
    update_settings(settings, {"ignored_limits": ["branch 3-1"]})
    done = call("check", case)
    assert done.returncode == 2 and "operator.toml" in done.stderr
    assert "ignored_limits" in done.stderr and "no element 'branch 3-1'" in done.stderr

    update_settings(settings, {"ignored_limits": ["branch 1-3"]})
    done = call("run", case, "--in-process", "--out", tmp_path / "out")
    assert done.returncode == 0
    assert (
        "all kept. Relieved: branch 1-2. Broken, but listed as ignored: branch 1-3." in done.stdout
    )


@pytest.mark.slow
def test_the_market_finds_the_overload_of_the_central_solve(tmp_path):
    """The vans' energy does not fit under the rating, whenever they charge."""
    draft = congested_case(60)
    draft.last_resort = None
    write_case(case := tmp_path / "case", draft)
    branches = case / "operator/power/branches.csv"
    branches.write_text(branches.read_text().replace(",300,", ",200,"))
    make_day_ahead(case)
    market, central = (solve(case, tmp_path / name) for name, solve in SOLVERS.items())
    assert after(market)["bus 6"]["steps_broken"] == after(central)["bus 6"]["steps_broken"] == 0
    assert market["avoided"]["overload_kvah"] > 0
    left = market["remaining"]["overload_kvah"]
    assert left == approx(central["remaining"]["overload_kvah"], rel=0.01)
