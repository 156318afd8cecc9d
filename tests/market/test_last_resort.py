"""Curtailment and shedding, what the market saves against them, and the one bill."""

import re

import numpy as np
import pytest
from command_line import call
from local_agents import LocalAgents
from pytest import approx
from tiny_case import CHP, column, read_csv, scheduled_case

import flexmarket
from agent_kit.inputs.settings import update_settings
from flexmarket.central.run import solve_central
from flexmarket.results.console import print_summary
from flexmarket.results.summary import write_totals

SOLVERS = {"market": lambda case, out: LocalAgents(case, out).clear(), "central": solve_central}
each_solver = pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)


def with_last_resort(case, **costs):
    update_settings(case / "operator/operator.toml", costs, "last_resort")
    return case


def overloaded(folder, over_kw, discomfort, costs=None, **more):
    """Step 1 passes the line's rating by `over_kw`. The shop can move 10 kW of its 50, at twice its
    discomfort per kWh, and shedding costs 1. Imbalance is free."""
    case = scheduled_case(
        folder,
        3,
        premium=0,
        forecast={"load": [100, 150 + over_kw, 100]},
        hubs={"shop": {"power": 50, "power_shift": {"share": 0.2, "discomfort_cost": discomfort}}},
        line={"rating_kva": 200} | more.pop("line", {}),
        **more,
    )
    return with_last_resort(case, **costs or {"shedding_cost": 1})


@each_solver
@pytest.mark.parametrize(
    ("over_kw", "discomfort", "moved_kw", "shed_kw", "cost", "bill"),
    [(6, 0.1, 6, 0, 1.2, 1.2), (6, 0.7, 0, 6, 6, 6), (30, 0.1, 10, 20, 22, 30)],
    ids=["by the hub", "by shedding", "by both"],
)
def test_the_cheaper_relief_is_taken(
    tmp_path, solve, over_kw, discomfort, moved_kw, shed_kw, cost, bill
):
    """With both, shedding sets the price. So the hub earns what the operator would have paid."""
    summary = solve(overloaded(tmp_path / "case", over_kw, discomfort), out := tmp_path / "out")
    assert summary["status"] == "converged" and summary["physics"]["passed"]
    assert column(out / "hubs/shop/exchange.csv", "p_kw")[1] == approx(50 - moved_kw, abs=0.02)
    uses = read_csv(out / "operator/last_resort.csv")
    assert {(row["step"], row["action"], row["bus"]) for row in uses} <= {("1", "shedding", "2")}
    assert sum(float(row["p_kw"]) for row in uses) == approx(shed_kw, abs=0.02)
    expected = {"system_cost": cost, "operator_bill": bill, "without_market": over_kw}
    assert {key: summary[key] for key in expected} == approx(expected, abs=0.03)
    assert summary["saving"] == summary["without_market"] - summary["operator_bill"]
    assert summary["avoided"]["shedding_kwh"] == approx(moved_kw, abs=0.02)
    assert cost - 0.1 < summary["lower_bound"] < cost + 0.01


@each_solver
def test_only_what_is_there_is_curtailed(tmp_path, solve):
    """The roof feeds in 80 kW and the plant 60, on a line of 20. The idle hub's connection would
    take 200 kW, but it has nothing to curtail."""
    case = scheduled_case(
        tmp_path / "case",
        1,
        premium=0,
        hubs={"roof": {"sun": 1000, "pv": {"capacity_kw": 80, "efficiency": 1}}, "idle": {}},
        line={"rating_kva": 20},
        tables={"generators": [{"name": "mill", "bus": 2, "p_kw": 60}]},
    )
    with_last_resort(case, curtailment_cost=0.3)
    summary = solve(case, out := tmp_path / "out")
    used = {r["element"]: float(r["p_kw"]) for r in read_csv(out / "operator/last_resort.csv")}
    given_up = 80 + column(out / "hubs/roof/exchange.csv", "p_kw")[0]
    assert summary["status"] == "converged" and summary["without_market"] == approx(36, abs=0.02)
    assert sum(used.values()) + given_up == approx(120, abs=0.05)
    assert "hub idle" not in used and used.get("hub roof", 0) <= 80.05 - given_up
    fed_kw = column(out / "operator/assets.csv", "p_kw", asset="mill")[0]
    assert fed_kw == approx(60 - used.get("plant mill", 0)) and fed_kw > -1e-6


@each_solver
def test_a_hub_is_shed_no_further_than_it_draws(tmp_path, solve):
    """Bus 2 has only the shop's 50 kW, behind a line of 5 kVA, and 3 kvar that nobody can shed."""
    case = scheduled_case(
        tmp_path / "case",
        1,
        premium=0,
        forecast={"load": 1},
        hubs={"shop": {"power": 50}},
        bus={"p_kw": 0, "q_kvar": 3},
        line={"rating_kva": 5},
    )
    summary = solve(with_last_resort(case, shedding_cost=1), tmp_path / "out")
    assert summary["status"] == "converged"
    assert summary["remaining"]["shedding_kwh"] == approx(50 - 4, abs=0.05)


@pytest.mark.parametrize("voltage", [{"v_min_pu": 1.01}, {"v_max_pu": 0.99}], ids=["low", "high"])
def test_load_is_shed_for_the_line_and_not_for_a_voltage_beyond_help(tmp_path, voltage):
    """Drawing less lessens the breach of the low voltage, and adds to that of the high one."""
    case = overloaded(tmp_path / "case", 30, 0.1, bus=voltage, line={"r_ohm": 0.1})
    summary = solve_central(case, tmp_path / "out")
    left = [
        one["element"] for one in summary["congestion"]["limits"] if one["after"]["steps_broken"]
    ]
    assert (summary["status"], left) == ("infeasible", ["bus 2"])
    assert summary["remaining"]["shedding_kwh"] == approx(20, abs=0.1)


def test_a_last_resort_that_cannot_keep_the_limit_gives_no_saving(tmp_path):
    case = overloaded(tmp_path / "case", 6, 0.1, {"curtailment_cost": 0.25})
    summary = solve_central(case, tmp_path / "out")
    assert summary["status"] == "converged" and summary["without_market"] is None
    assert summary["avoided"]["overload_kvah"] == approx(6, abs=0.01)


@pytest.mark.parametrize(("over_kw", "cost"), [(6, 1.2), (12, 2 + 2 * 1000)])
def test_shedding_far_above_the_price_cap_still_comes_last_and_resumes(tmp_path, over_kw, cost):
    def stop(record):
        if record.phase == "commit":
            raise KeyboardInterrupt

    case = overloaded(tmp_path / "case", over_kw, 0.1, {"shedding_cost": 1000})
    with pytest.raises(KeyboardInterrupt):
        flexmarket.run(case, tmp_path / "out", in_process=True, on_round=stop)
    result = flexmarket.run(case, tmp_path / "out", in_process=True, resume=True)
    assert result.converged and result.summary["cleared_again"] == ""
    assert result.summary["system_cost"] == approx(cost, rel=0.01)


def test_gas_is_shed_by_its_heating_value(tmp_path):
    case = scheduled_case(
        tmp_path / "case",
        1,
        forecast={"gas": 30},
        gas_premium=0,
        gas_network={"import_max_m3h": 25},
    )
    summary = LocalAgents(with_last_resort(case, shedding_cost=2), tmp_path / "out").clear()
    assert summary["remaining"]["shedding_kwh"] == approx(50, abs=0.05)
    assert summary["operator_bill"] == approx(100, abs=0.1)


def test_at_gates_the_operator_alone_has_the_same_foresight(tmp_path):
    """The load at step 1 comes unannounced. Had the operator known, it would have filled its store
    and shed nothing."""
    store = {"name": "bank", "bus": 2, "capacity_kwh": 20, "initial_kwh": 0, "premium": 0.01}
    store |= {"charge_kw": 20, "discharge_kw": 20, "charge_efficiency": 1}
    case = scheduled_case(
        tmp_path / "case",
        2,
        premium=0,
        forecast={"load": 100},
        measured={"load": [100, 210]},
        line={"rating_kva": 200},
        tables={"stores": [store | {"discharge_efficiency": 1}]},
    )
    with_last_resort(case, shedding_cost=1)
    whole = LocalAgents(case, tmp_path / "whole").clear()
    gates = LocalAgents(case, tmp_path / "gates", rolling=60).clear(rolling=60)
    assert whole["without_market"] == approx(0.2, abs=0.01)
    assert gates["without_market"] == approx(10, abs=0.01) and gates["saving"] == approx(
        0, abs=0.01
    )


def test_make_whole_is_in_the_bill_and_in_the_amount_due(tmp_path, capsys):
    """Only the CHP unit can relieve the 10 kW. It runs at 40 kW at least, so the line is then
    below its rating and the price is 0."""
    plant = {"power": 60, "chp": CHP | {"upkeep_cost": 0.05}}
    case = scheduled_case(
        tmp_path / "case",
        1,
        premium=0,
        gas_premium=0,
        forecast={"load": 150},
        hubs={"plant": plant},
        line={"rating_kva": 200},
    )
    summary = LocalAgents(with_last_resort(case, shedding_cost=5), out := tmp_path / "out").clear()
    assert summary["make_whole"] > 1 and summary["operator_bill"] == approx(2, abs=0.01)
    assert column(out / "bill.csv", "due").sum() == approx(summary["operator_bill"])
    own = flexmarket.read_result(out).agent_summary("hubs/plant")
    assert own["amount_due"] == approx(column(out / "bill.csv", "due", hub="plant")[0])
    assert own["amount_due"] == approx(2, abs=0.01)
    print_summary(summary, verbose=True)
    assert re.search(r"0\.00 │ +2\.00 │ +2\.00 │", capsys.readouterr().out)

    (out / "hubs/plant/summary.json").unlink()
    summary = write_totals(out, {})
    assert summary["operator_bill"] is summary["saving"] is None
    assert read_csv(out / "bill.csv", hub="plant")[0]["make_whole"] == ""
    print_summary(summary)
    assert "Bill    at least 0.00" in capsys.readouterr().out


def test_relief_of_lines_in_series_is_counted_once(tmp_path):
    line = {"r_ohm": 0, "x_ohm": 0.01}
    case = scheduled_case(
        tmp_path / "case",
        3,
        premium=0,
        forecast={"load": [100, 156, 100]},
        hubs={"shop": {"power": 50, "power_shift": {"share": 0.2, "discomfort_cost": 0.1}}},
        tables={
            "power/buses": [{"bus": n, "kv": 10, "p_kw": int(n == 2)} for n in (1, 2, 3)],
            "power/branches": [
                line | {"from_bus": 1, "to_bus": 3, "rating_kva": 203},
                line | {"from_bus": 3, "to_bus": 2, "rating_kva": 200},
            ],
        },
    )
    summary = LocalAgents(case, out := tmp_path / "out").clear()
    found = summary["congestion"]
    assert [one["cost"] for one in found["limits"]] == approx([0.8, 0.4], abs=0.02)
    assert found["cost"] == approx(column(out / "operator/relief.csv", "cost").sum())
    assert found["cost"] == approx(summary["operator_bill"], abs=0.01)


def test_pandapower_confirms_a_day_with_curtailment(tmp_path):
    """Its network is built from the case and last_resort.csv, not from the operator's flows."""
    pp = pytest.importorskip("pandapower")
    case = scheduled_case(
        tmp_path / "case",
        2,
        forecast={"load": [50, 100], "irradiance_w_m2": 1000},
        measured={"irradiance_w_m2": 1000},
        hubs={"shop": {"power": 20}},
        bus={"q_kvar": 0.3, "v_max_pu": 1.02},
        line={"r_ohm": 4, "x_ohm": 2},
        tables={"pv": [{"name": "park", "bus": 2, "capacity_kw": 900, "efficiency": 1}]},
    )
    LocalAgents(with_last_resort(case, curtailment_cost=0.2), out := tmp_path / "out").clear()
    curtailed_kw = column(out / "operator/last_resort.csv", "p_kw", element="plant park")
    assert len(curtailed_kw) == 2
    for step, load_kw in enumerate((50, 100)):
        net = pp.create_empty_network()
        slack, bus = pp.create_buses(net, 2, 10)
        pp.create_ext_grid(net, slack)
        pp.create_line_from_parameters(net, slack, bus, 1, 4, 2, 0, 1)
        pp.create_load(net, bus, (load_kw + 20) / 1e3, 0.3 * load_kw / 1e3)
        pp.create_sgen(net, bus, (900 - curtailed_kw[step]) / 1e3)
        pp.runpp(net, numba=False)
        assert net.res_bus.vm_pu[bus] == approx(1.02, abs=1e-4)
        imported_kw = column(out / "operator/external.csv", "p_kw")[step]
        assert 1e3 * net.res_ext_grid.p_mw[0] == approx(imported_kw, abs=0.05)


def test_init_states_the_last_resort_and_can_leave_imbalance_free(tmp_path):
    words = "--hubs", 1, "--step-minutes", 240, "--congestion-only"
    done = call("init", case := tmp_path / "case", *words)
    assert done.returncode == 0
    for text in (done.stdout, (case / "README.md").read_text()):
        assert "curtails generation at 0.25 and sheds load at 3" in text and "no premium" in text
    assert "[last_resort]" in (case / "operator/operator.toml").read_text()
    assert not np.any(column(case / "operator/premiums.csv", "power_premium"))
    result = flexmarket.run(case, out=tmp_path / "out", in_process=True)
    assert result.converged and result.summary["operator_expense"]["external"] == 0
