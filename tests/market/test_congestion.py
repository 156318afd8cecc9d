"""Overloads before and after the market, who relieved them and at what cost, worked by hand."""

import pytest
from local_agents import LocalAgents
from pytest import approx
from tiny_case import LOSSLESS, cleared, column, read_csv

import flexmarket
from flexmarket.casebuild.congested import congested_case
from flexmarket.casebuild.draft import write_case
from flexmarket.central.run import solve_central
from flexmarket.day_ahead import make_day_ahead
from flexmarket.report.result_page import build_page
from flexmarket.results.console import print_summary


def shifting(share, cost=0.1):
    return {"power": 100, "power_shift": {"share": share, "discomfort_cost": cost}}


def paid(out, hub, step):
    (row,) = read_csv(out / "hubs" / hub / "exchange.csv", step=step)
    return float(row["p_price"]) * (float(row["day_ahead_p_kw"]) - float(row["p_kw"]))


@pytest.fixture(scope="module")
def two_hubs(tmp_path_factory):
    """Step 0 has 325 kW day-ahead and 330 kW in fact, on a line of 300. The cheap hub sheds all
    that it can, 10 kW, and the dear one the other 20."""
    return cleared(
        tmp_path_factory.mktemp("two"),
        3,
        forecast={"load": [125, 50, 50]},
        measured={"load": [130, 50, 50]},
        hubs={"cheap": shifting(0.1, 0.02), "dear": shifting(0.3)},
        line={"rating_kva": 300},
    )


def test_the_limit_is_shown_before_and_after(two_hubs):
    summary, out = two_hubs
    (limit,) = summary["congestion"]["limits"]
    assert (limit["element"], limit["limit"], limit["unit"]) == ("branch 1-2", 300, "kVA")
    for stage, kva in (("day_ahead", 325), ("before", 330), ("after", 300)):
        expected = {"value": kva, "step": 0, "overload_h": kva - 300}
        assert limit[stage] == approx(expected | {"steps_broken": int(kva > 300)}, abs=0.2)
    assert column(out / "operator/congestion.csv", "before") == approx([330, 250, 250], abs=0.01)


def test_the_hubs_share_the_relief_and_cost_what_they_are_paid(two_hubs):
    summary, out = two_hubs
    dear, cheap = summary["congestion"]["limits"][0]["relieved_by"]
    assert (dear["provider"], cheap["provider"]) == ("dear", "cheap")
    assert (dear["share"], dear["kwh"]) == approx((2 / 3, 20), rel=0.01)
    assert (cheap["share"], cheap["kwh"]) == approx((1 / 3, 10), rel=0.01)
    assert dear["cost"] == approx(sum(paid(out, "dear", step) for step in range(3)), rel=0.01)
    total = summary["operator_expense"]["hubs"]
    assert summary["congestion"]["cost"] == approx(total, rel=0.01)
    assert total > 30 * 0.1  # the dear hub's discomfort sets the price


def test_the_console_the_report_and_the_api_show_it(two_hubs, capsys):
    summary, out = two_hubs
    print_summary(summary, verbose=True)
    printed = capsys.readouterr().out
    assert "branch 1-2, at most 300 kVA: 330 before, 300 kVA after" in printed
    cost = f"{summary['congestion']['cost']:.2f}"
    for text in (printed, build_page(out).html(), build_page(out / "operator").html()):
        assert "dear (67%), cheap (33%)" in text and cost in text
    result = flexmarket.read_result(out)
    assert result.congestion == summary["congestion"]
    assert result.table("operator/relief")["provider"].tolist() == ["dear", "cheap"]


def test_only_the_needed_part_of_a_move_counts(tmp_path):
    # The unit is cheaper than the external grid, so it covers all 40 kW. The line needed 10.
    unit = {"name": "unit", "bus": 2, "node": 2, "max_kw": 100, "efficiency": 0.3, "premium": 0.01}
    summary, _ = cleared(
        tmp_path,
        1,
        gas_premium=0.01,
        forecast={"load": 100},
        measured={"load": 140},
        line={"rating_kva": 130},
        tables={"gas_units": [unit]},
    )
    assert summary["operator_expense"]["components"] == approx(0.4, rel=0.01)
    (one,) = summary["congestion"]["limits"][0]["relieved_by"]
    assert one["provider_kind"] == "gas_unit"
    assert (one["kwh"], one["cost"]) == approx((10, 0.1), rel=0.01)


def test_a_move_that_relieves_two_limits_is_paid_once(tmp_path):
    store = {"name": "bank", "bus": 2, "capacity_kwh": 80, "initial_kwh": 40, "premium": 0.06}
    summary, _ = cleared(
        tmp_path,
        2,
        measured={"load": [120, 0]},
        line={"rating_kva": 100},
        power_network={"import_max_kw": 100},
        tables={
            "stores": [store | LOSSLESS | {"charge_kw": 30, "discharge_kw": 30, "wear_cost": 1}]
        },
    )
    found = summary["congestion"]
    assert [one["cost"] for one in found["limits"]] == approx([20 * 0.06 / 2] * 2, rel=0.01)
    assert found["cost"] == approx(20 * 0.06, rel=0.01)


def test_a_pressure_is_relieved_in_gas(tmp_path):
    # 4 − 1.298e-4 · flow² is 1.9² at 54.8 m³/h.
    holder = {"name": "holder", "node": 2, "capacity_m3": 40, "initial_m3": 20, "premium": 0.3}
    summary, _ = cleared(
        tmp_path,
        2,
        measured={"gas": [60, 0]},
        pipe={"length_km": 2, "diameter_mm": 50, "friction": 0.02},
        node={"pressure_min_bar_abs": 1.9},
        tables={"gas_stores": [holder | {"charge_m3h": 10, "discharge_m3h": 10}]},
    )
    (one,) = summary["congestion"]["limits"][0]["relieved_by"]
    assert (one["kwh"], one["m3"], one["cost"]) == approx((0, 5.2, 5.2 * 0.3), rel=0.05)


def test_a_load_that_has_no_flow_without_the_market(tmp_path):
    # The line carries 2,500 kW at most, and 900 within the voltage limit.
    unit = {"name": "unit", "bus": 2, "node": 2, "max_kw": 3000, "efficiency": 0.3, "premium": 0.1}
    summary, _ = cleared(
        tmp_path,
        1,
        measured={"load": 2600},
        line={"r_ohm": 10, "x_ohm": 0},
        tables={"gas_units": [unit]},
    )
    (limit,) = summary["congestion"]["limits"]
    assert limit["before"]["value"] < 0.75
    assert limit["relieved_by"][0]["provider"] == "unit"


def test_a_network_with_room_has_no_congestion(tmp_path):
    summary, out = cleared(tmp_path, 2, measured={"load": 50}, line={"rating_kva": 100})
    assert summary["congestion"] == {"cost": 0, "limits": []}
    assert "Congestion" not in build_page(out).html()


@pytest.mark.slow
def test_the_bundled_case_clears_as_the_central_solve_does(tmp_path):
    write_case(case := tmp_path / "case", congested_case(60))
    assert "overloads for the market" in make_day_ahead(case)[0]
    market = LocalAgents(case, tmp_path / "market").clear()
    central = solve_central(case, tmp_path / "central", gap=0.001)
    assert market["system_cost"] == approx(central["system_cost"], rel=0.01)
    for summary in (market, central):
        limits = summary["congestion"]["limits"]
        first = {one["element"]: one["relieved_by"][0]["provider"] for one in limits}
        assert first == {"branch 2-3": "depot", "bus 6": "farm"}
        assert not any(one["after"]["steps_broken"] for one in limits)
