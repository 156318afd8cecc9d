"""What a rolling result claims about its cost, after gates that did not go as planned."""

import shutil

import pytest
from local_agents import LocalAgents
from pytest import approx
from rolling_case import QUIET, Disturbed, battery_case
from tiny_case import write_steps

from agent_kit.inputs.settings import update_settings
from agent_kit.runtime import debounce
from flexmarket.central.run import solve_central
from flexmarket.results.details import print_details
from flexmarket.results.summary import write_totals


def overloaded(folder, first_kw, shedding_cost=None):
    """The line takes 150 kW. The first period is 30 kW short in step 1, and more in step 0."""
    given = {"measured": {"load": [first_kw, 130, 70, 130]}, "line": {"rating_kva": 150}}
    case = battery_case(folder, noise=QUIET | {"correlation": 0}, **given)
    if shedding_cost is not None:
        costs = {"shedding_cost": shedding_cost}
        update_settings(case / "operator/operator.toml", costs, "last_resort")
    return case


@pytest.mark.parametrize(
    ("failing", "shedding_cost", "cost"),
    [
        ([0], None, 70 * 0.05 + 1.2 + 20 * 0.03 + 20 * 0.02 + 0.1),
        ([], None, 60 * 0.05 + 1.2 + 20 * 0.03 + 30 * 0.02 + 0.1),
        ([0], 1, 20 + 50 * 0.05 + 1.2 + 20 * 0.03 + 20 * 0.02 + 0.1),
        ([], 1, 10 + 50 * 0.05 + 1.2 + 20 * 0.03 + 30 * 0.02 + 0.1),
    ],
    ids=["failed gate", "limit not kept", "failed gate and shedding", "shedding"],
)
def test_the_next_gate_is_bounded_by_what_the_day_costs(tmp_path, failing, shedding_cost, cost):
    """Step 0 is 20 kW over the rating, of which the battery covers 10 unless the gate fails. The
    penalty on an overload is no cost, but shedding is."""
    case = overloaded(tmp_path / "case", 170, shedding_cost)
    gate = Disturbed(case, tmp_path / "out", failing=failing).clear(rolling=120)["gates"][1]
    assert (gate["system_cost"], gate["lower_bound"]) == approx((cost, cost), abs=0.01)


@pytest.mark.parametrize("market", ["gates", "whole day", "central"])
def test_a_last_resort_that_is_free_adds_nothing_to_the_bound(tmp_path, market):
    """Every shortage is shed. The battery takes 10 kWh of the surplus of 30, for a wear of 0.10."""
    case, out = overloaded(tmp_path / "case", 190, shedding_cost=0), tmp_path / "out"
    if market == "central":
        summary = solve_central(case, out)
    else:
        summary = LocalAgents(case, out).clear(rolling=120 if market == "gates" else None)
    last = (summary["gates"] or [summary])[-1]
    assert last["system_cost"] == approx(20 * 0.03 + 0.1, abs=0.005)
    assert 0 < last["lower_bound"] <= last["system_cost"] + 1e-4


def test_no_ceiling_is_claimed_for_a_missing_hub_that_may_have_changed_its_load(
    tmp_path, monkeypatch, capsys
):
    """It draws 10 kWh more in step 3. It pays the market 0.20 for them, and its supplier 1.00."""
    monkeypatch.setattr(debounce, "_UNCHANGED_S", 0)
    case, out = battery_case(tmp_path / "case", hubs={"home": {}}), tmp_path / "out"
    series = case / "hubs/home/series.csv"
    before = {2: lambda: write_steps(series, 4, power_load_kw=[0, 0, 0, 10])}
    assert Disturbed(case, out, before).clear(rolling=120)["system_cost"] == approx(5.4, abs=2e-3)
    shutil.rmtree(out / "hubs/home")
    print_details(write_totals(out, {}))
    said = capsys.readouterr().out
    assert "4.40 without the own costs of home, which were paid -0.20" in said
    assert "at most" not in said
