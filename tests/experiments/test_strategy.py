"""Hubs that overstate their costs or withhold capacity, on markets worked by hand."""

import pytest
from command_line import call_line
from meter_history import write_history
from pytest import approx
from rolling_case import BATTERY
from tiny_case import read_csv, scheduled_case, write_case

import flexmarket
from agent_kit.inputs.settings import update_settings
from flexmarket.day_ahead import make_day_ahead

STUDY = "flexmarket study strategy case --nominations none"


def market(folder, **bidding):
    """The operator is 6 kW short and then 6 kW over. The battery can cover that at a wear of 0.005
    a kWh, which is then the price; the operator's other way costs 0.05."""
    hubs = {"store": {"battery": BATTERY, "bidding": bidding}}
    return scheduled_case(
        folder, 2, forecast={"load": 100}, measured={"load": [106, 94]}, hubs=hubs
    )


def congested(folder, **hubs):
    """The line is 6 kW over its rating in the first step, and no premium counts."""
    given = {"premium": 0, "forecast": {"load": 100}, "measured": {"load": [126, 100]}}
    return scheduled_case(folder, 2, line={"rating_kva": 120}, hubs=hubs, **given)


def cleared(case, **options):
    result = flexmarket.run(case, case.parent / "out", in_process=True, **options)
    assert result.converged, result.summary["reason"]
    return result


@pytest.mark.parametrize("markup", [1, 4])
def test_a_markup_changes_the_bids_and_not_the_true_costs(tmp_path, markup):
    result = cleared(market(tmp_path / "case", markup=markup))
    hub, true_cost = result.agent_summary("hubs/store"), 12 * 0.005
    assert result.table("coordinator/exchanges")["p_kw"] == approx([-6, 6], abs=0.01)
    assert hub["payment"] == approx(markup * true_cost, abs=4e-3)
    assert hub["cost_increase"] == approx(true_cost, abs=1e-4)
    assert hub["profit"] == approx((markup - 1) * true_cost, abs=4e-3)
    assert result.summary["system_cost"] == approx(true_cost, abs=1e-3)


def test_a_hub_that_asks_too_much_sells_nothing_and_the_gap_shows_it(tmp_path):
    summary = cleared(market(tmp_path / "case", markup=20)).summary
    assert summary["system_cost"] == approx(12 * 0.05, abs=1e-3)
    assert summary["lower_bound"] <= 12 * 0.005 + 1e-6


@pytest.mark.parametrize("rolling", [None, 120])
def test_withheld_capacity_raises_the_price_to_the_operators_own(tmp_path, rolling):
    result = cleared(market(tmp_path / "case", withhold=0.5), rolling=rolling)
    assert result.table("coordinator/exchanges")["p_kw"] == approx([-5, 5], abs=0.01)
    assert result.summary["hub_profit"] == approx(10 * (0.05 - 0.005), abs=5e-3)
    assert result.summary["lower_bound"] <= 12 * 0.005 + 1e-6  # it counts the whole battery


@pytest.mark.slow
def test_a_market_in_which_no_hub_can_move_saves_nothing(tmp_path):
    """On `small`, whose losses and pressures take the operator's own solve several steps."""
    call_line("flexmarket init case --from small", tmp_path)
    for path in tmp_path.glob("case/hubs/*/hub.toml"):
        update_settings(path, {"withhold": 1}, "bidding")
    make_day_ahead(tmp_path / "case")
    summary = cleared(tmp_path / "case").summary
    assert -0.005 * summary["operator_bill"] < summary["saving"] < 0.02


@pytest.mark.parametrize("line", ["markup = 0", "withhold = 1.5", "mark_down = 2"])
def test_a_faulty_value_is_named(tmp_path, line):
    path = market(tmp_path) / "hubs/store/hub.toml"
    path.write_text(path.read_text().replace("[bidding]", f"[bidding]\n{line}"))
    with pytest.raises(flexmarket.InputError, match=rf"hub.toml, row \d+.*{line.split()[0]}"):
        flexmarket.load_case(tmp_path)


def test_the_only_hub_behind_a_line_is_named_and_one_of_two_is_not(tmp_path):
    store = {"battery": BATTERY}
    alone = cleared(congested(tmp_path / "a/case", store=store))
    assert [limit["pivotal"] for limit in alone.congestion["limits"]] == [["store"]]
    assert "Without store, the limit at branch 1-2 cannot be kept" in alone.report().read_text()
    two = cleared(congested(tmp_path / "b/case", store=store, other=store))
    assert [limit["pivotal"] for limit in two.congestion["limits"]] == [[]]


@pytest.mark.slow
def test_the_study_finds_the_best_markup_and_who_pays_for_it(tmp_path):
    market(tmp_path / "case")
    call_line(f"{STUDY} --markups 2,8,20 --out out", tmp_path)
    (row,) = read_csv(tmp_path / "out/strategy/strategy.csv")
    assert (row["hub"], row["pivotal"], row["best_markup"]) == ("store", "no", "8")
    figures = [float(row[key]) for key in ("gain", "operator_loses", "system_loses")]
    assert figures == approx([7 * 0.06, 7 * 0.06, 0], abs=0.01)
    assert float(row["withhold_gain"]) == approx(0.45, abs=0.01)
    (too_much,) = read_csv(tmp_path / "out/strategy/bids.csv", value=20)
    assert float(too_much["system_loses"]) == approx(0.6 - 0.06, abs=2e-3)


@pytest.mark.slow
def test_the_study_names_a_hub_that_is_needed_because_the_other_can_do_nothing(tmp_path):
    congested(tmp_path / "case", store={"battery": BATTERY}, idle={})
    call_line(f"{STUDY} --markups none --withholds 0.9 --out out", tmp_path)
    rows = read_csv(tmp_path / "out/strategy/strategy.csv")
    assert {row["hub"]: row["pivotal"] for row in rows} == {"store": "yes", "idle": "no"}
    assert read_csv(tmp_path / "out/strategy/bids.csv", hub="store")[0]["status"] == "infeasible"
    assert "cannot be kept without store" in (tmp_path / "out/strategy/report.html").read_text()


@pytest.mark.slow
def test_the_study_knows_a_markup_that_the_case_has_and_what_it_cannot_tell(tmp_path):
    market(tmp_path / "case", markup=4)
    call_line(f"{STUDY} --markups 1,2 --withholds none --out a", tmp_path)
    (row,) = read_csv(tmp_path / "a/strategy/strategy.csv")
    (truthful,) = read_csv(tmp_path / "a/strategy/bids.csv", value=1)
    assert row["best_markup"] == "4" and float(truthful["profit"]) == approx(0, abs=4e-3)

    (path,) = tmp_path.glob("a/runs/*dropout*/summary.json")
    path.write_text(path.read_text().replace('"converged"', '"round_limit"', 1))
    call_line(f"{STUDY} --markups 1,2 --withholds none --out a", tmp_path)
    assert read_csv(tmp_path / "a/strategy/strategy.csv")[0]["pivotal"] == "unknown"


@pytest.mark.slow
def test_the_study_tells_what_an_invented_load_earns_with_and_without_screening(tmp_path):
    """The line is 6 kW over in the first step. The battery relieves that at 0.01 a kWh, and at most
    by 10 kW; shedding costs 1. The shed draws 20 kW, and its meter has shown up to 30 kW. It sells
    back all that it invents: 10 kW within that range, or 19 kW with the screening's margin."""
    hubs = {"store": {"battery": BATTERY}, "shed": {"power": 20, "connection_kw": 60}}
    given = {"premium": 0, "forecast": {"load": [106, 0]}, "line": {"rating_kva": 120}}
    case = write_case(tmp_path / "case", 2, hubs=hubs, **given)
    update_settings(case / "operator/operator.toml", {"shedding_cost": 1.0}, "last_resort")
    write_history(case / "operator/history/shed.csv", [20, 30])
    make_day_ahead(case)
    sweeps = "--bidders shed --markups none --withholds none"
    call_line(f"flexmarket study strategy case {sweeps} --out out", tmp_path)
    rows = {row["nominates"]: row for row in read_csv(tmp_path / "out/strategy/nominations.csv")}
    for level, kwh in (("usual", 10), ("limit", 19)):
        figures = [rows[level][key] for key in ("invented_kwh", "unsold_kwh")]
        assert list(map(float, figures)) == approx([kwh, 0], abs=0.05)
        money = [rows[level][key] for key in ("gain", "operator_loses", "screened_gain")]
        assert list(map(float, money)) == approx([0.01 * kwh] * 3, rel=0.1)
        assert rows[level]["screening"] == "passes"
    gross = rows["connection"]
    assert float(gross["invented_kwh"]) == approx(80) and float(gross["gain"]) > 0.3
    assert (gross["screening"], float(gross["screened_gain"])) == ("refuses", approx(0, abs=1e-4))
