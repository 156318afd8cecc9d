"""The cost that equation (1) leaves out, worked by hand for one hour."""

import pytest
from local_agents import LocalAgents
from pytest import approx
from tiny_case import column, scheduled_case

from flexmarket.central.run import solve_central
from protocol.result_format import read_summary

UNIT = {"name": "unit", "bus": 2, "node": 2, "max_kw": 100, "efficiency": 0.4, "premium": 0.01}


def solved(folder, solver, full_cost, **given):
    case = scheduled_case(folder / "case", 1, gas_premium=0.04, **given)
    settings, out = case / "operator/operator.toml", folder / "out"
    settings.write_text("full_cost = true\n" * full_cost + settings.read_text())
    summary = LocalAgents(case, out).clear() if solver == "run" else solve_central(case, out)
    assert summary["status"] == "converged", summary["reason"]
    assert summary["lower_bound"] == approx(summary["system_cost"], abs=0.01)
    return summary["system_cost"], read_summary(out / "operator")["uncounted_cost"], out


@pytest.mark.parametrize("solver", ["run", "central"])
@pytest.mark.parametrize(
    ("full_cost", "unit_kw", "cost", "uncounted"),
    [
        (False, 50, 50 * (0.01 + 0.25 * 0.04), 50 * 0.25 * 0.4),
        (True, 0, 50 * (0.05 + 0.06), 0),  # 5.5, against 6 in all with the unit
    ],
)
def test_fuel_decides_between_a_unit_and_the_import(
    tmp_path, solver, full_cost, unit_kw, cost, uncounted
):
    """The load is 50 kW above its forecast. The import costs 0.06 and a premium of 0.05. The unit
    asks 0.01, but burns 0.25 m³ a kWh, at 0.4 and a premium of 0.04."""
    given = {"price": 0.06, "measured": {"load": 50}, "tables": {"gas_units": [UNIT]}}
    *costs, out = solved(tmp_path, solver, full_cost, **given)
    assert costs == approx([cost, uncounted], abs=1e-3)
    assert column(out / "operator/assets.csv", "p_kw") == approx([unit_kw], abs=0.01)


@pytest.mark.parametrize("solver", ["run", "central"])
@pytest.mark.parametrize("full_cost", [False, True])
def test_a_hubs_energy_is_counted_once(tmp_path, solver, full_cost):
    """The load is 50 kW above its forecast, and the hub moves 20 kW of heating to 2 m³/h of gas.
    In all, 30 kWh more are bought at 0.03 + 0.05, and 2 m³ at 0.4 + 0.04."""
    hub = {"heat": 20, "boiler": {"heat_kw": 20, "efficiency": 1}}
    hub |= {"electric_heater": {"power_kw": 20, "efficiency": 1}}
    given = {"price": 0.03, "measured": {"load": 50}, "hubs": {"home": hub}}
    cost, uncounted, out = solved(tmp_path, solver, full_cost, **given)
    assert cost + uncounted == approx(30 * 0.08 + 2 * 0.44, abs=1e-3)
    assert uncounted == approx(0 if full_cost else 50 * 0.03, abs=1e-3)
    assert read_summary(out / "operator")["imbalance_cost"] == approx(50 * 0.03)
