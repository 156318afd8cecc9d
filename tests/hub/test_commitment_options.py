"""Start-up cost, minimum times, ramp limit and standing loss, each with an optimum worked by hand.

A heater competes with a boiler for 10 kW of heat over four steps. The boiler's heat costs 0.04 per
kWh, which makes 1.60 in four hours.
"""

import pytest
from pytest import approx
from tiny_case import CHP, LOSSLESS, cleared, column, hub_model

from flexmarket.central.run import solve_central
from protocol.errors import InputError

ON_OFF = {"min_kw": 10, "initial_kw": 0}


@pytest.mark.parametrize(
    ("options", "minutes", "price", "output", "cost"),
    [
        (ON_OFF, 60, [1, 5, 1, 5], [10, 0, 10, 0], 1.6 - 0.6),
        # Staying on loses 0.10, which is less than a second start.
        (ON_OFF | {"start_cost": 0.2}, 60, [1, 5, 1, 5], [10, 10, 10, 0], 1.6 - 0.5 + 0.2),
        (ON_OFF | {"start_cost": 0.2}, 30, [1, 5, 1, 5], [10, 10, 10, 0], 0.8 - 0.25 + 0.2),
        (ON_OFF | {"start_cost": 0.6}, 60, [1, 5, 1, 5], [0, 0, 0, 0], 1.6),
        ({"min_kw": 10, "start_cost": 0.6}, 60, [1, 5, 1, 5], [10, 10, 10, 0], 1.6 - 0.5),
        (ON_OFF | {"min_up_h": 2}, 60, [6, 1, 5, 6], [0, 10, 10, 0], 1.6 - 0.3 + 0.1),
        (ON_OFF | {"min_up_h": 0.75}, 30, [6, 1, 5, 6], [0, 10, 10, 0], 0.8 - 0.15 + 0.05),
        (ON_OFF | {"min_down_h": 2}, 60, [1, 5, 1, 6], [10, 10, 10, 0], 1.6 - 0.6 + 0.1),
        ({"ramp_kw_h": 4, "initial_kw": 0}, 60, [1, 1, 1, 1], [4, 8, 10, 10], 1.6 - 0.03 * 32),
        ({"ramp_kw_h": 8, "initial_kw": 0}, 30, [1, 1, 1, 1], [4, 8, 10, 10], 0.8 - 0.03 * 16),
        # A kW more in the second step gains 2 · 0.03, and loses 0.08 in the third.
        ({"ramp_kw_h": 4}, 60, [1, 1, 12, 12], [8, 4, 0, 0], 1.6 - 0.03 * 12),
        # It starts at, and stops from, its least output.
        (ON_OFF | {"min_kw": 6, "ramp_kw_h": 2}, 60, [1, 1, 1, 90], [6, 8, 6, 0], 1.6 - 0.6),
    ],
)
def test_a_heater(optimum, options, minutes, price, output, cost):
    best = optimum(
        4,
        minutes,
        price=[cents / 100 for cents in price],
        heat=10,
        boiler={"heat_kw": 10, "efficiency": 1},
        electric_heater={"power_kw": 10, "efficiency": 1} | options,
    )
    assert best["electric_heater.power_kw"] == approx(output, abs=1e-6)
    assert best["cost"] == approx(cost)


def test_a_chp_unit_stays_on_at_its_least_power_to_save_a_start(optimum):
    # Its power costs 0.10. It gains 100 · 0.1 twice, and loses 40 · 0.05 in between.
    best = optimum(3, price=[0.2, 0.05, 0.2], chp=CHP | {"start_cost": 3, "initial_kw": 0})
    assert best["p_kw"] == approx([-100, -40, -100])
    assert best["cost"] == approx(-20 + 2 + 3)


def test_a_heat_pump_ramps_by_the_power_that_it_draws(optimum):
    pump = {"power_kw": 10, "heating_cop": 4, "ramp_kw_h": 2, "initial_kw": 1}
    best = optimum(2, heat=40, heat_pump=pump, boiler={"heat_kw": 40, "efficiency": 1})
    assert best["heat_pump.heating_kw"] == approx([3, 5])


@pytest.mark.parametrize(("minutes", "loss"), [(60, 0.1), (30, 0.19)])
def test_a_store_loses_a_tenth_in_each_step(optimum, minutes, loss):
    battery = {"capacity_kwh": 50, "initial_kwh": 0, "charge_kw": 10, "discharge_kw": 8.1}
    battery |= LOSSLESS | {"standing_loss": loss}
    best = optimum(3, minutes, price=[0.1, 0.95, 1.1], power=[0, 0, 8.1], battery=battery)
    assert best["p_kw"] == approx([10, 0, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"boiler": {"heat_kw": 9, "start_cost": 1}}, "need a least output"),
        ({"boiler": {"heat_kw": 9, "min_kw": 10}}, "min_kw is above"),
        ({"chp": CHP | {"initial_kw": 10}}, "initial_kw must be 0, or from 30 to 100"),
        (
            {
                "battery": {"capacity_kwh": 9, "initial_kwh": 9, "charge_kw": 1, "discharge_kw": 1}
                | {"standing_loss": 0.5}
            },
            "more than charging can make up",
        ),
    ],
)
def test_options_that_cannot_work_are_refused(tmp_path, given, complaint):
    with pytest.raises(InputError, match=complaint):
        hub_model(tmp_path, 2, **given)


def both_costs(folder, steps, **given):
    summary, out = cleared(folder, steps, **given)
    central = solve_central(folder / "case", folder / "central", gap=1e-6)
    assert central["status"] == "converged"
    return [summary["system_cost"], central["system_cost"]], out


@pytest.mark.parametrize(
    ("options", "output", "cost"),
    [
        ({"start_cost": 0.5}, [40, 0, 40], 0.8 + 2 * 0.5),
        ({"start_cost": 1.5}, [40, 20, 40], 0.8 + 1.2 + 1.5),
        ({"min_down_h": 2}, [40, 20, 40], 0.8 + 1.2),
        ({"min_up_h": 2}, [40, 20, 40], 0.8 + 1.2),
        ({"ramp_kw_h": 30}, [30, 0, 30], 0.6 + 20 * 0.05),
    ],
)
def test_the_operators_gas_unit(tmp_path, options, output, cost):
    """The operator is 40 kW short in the first and third hour. The unit's premium is 0.01 and the
    grid's 0.05, so staying on at 20 kW in between costs 1.20."""
    unit = {"name": "engine", "bus": 2, "node": 2, "min_kw": 20, "max_kw": 50, "initial_kw": 0}
    costs, out = both_costs(
        tmp_path,
        3,
        price=0.05,
        gas_premium=0,
        forecast={"load": 100},
        measured={"load": [140, 100, 140]},
        tables={"gas_units": [unit | {"efficiency": 0.4, "premium": 0.01} | options]},
    )
    assert costs == approx([cost, cost], abs=2e-3)
    assert column(out / "operator/assets.csv", "p_kw") == approx(output, abs=0.02)


def test_the_operators_store_loses_what_it_holds(tmp_path):
    """30 kWh are over in the first hour and missing in the second. A tenth is lost on the way, and
    comes from the grid: 57 · 0.01 + 3 · 0.05."""
    store = {"name": "bank", "bus": 2, "premium": 0.01, "capacity_kwh": 50, "initial_kwh": 0}
    store |= LOSSLESS | {"charge_kw": 30, "discharge_kw": 30, "standing_loss": 0.1}
    loads = {"forecast": {"load": 100}, "measured": {"load": [70, 130]}}
    costs, _ = both_costs(tmp_path, 2, tables={"stores": [store]}, **loads)
    assert costs == approx([0.72, 0.72], abs=2e-3)


def test_a_hubs_minimum_up_time_holds_in_the_market(tmp_path):
    """The grid charges 0.05 for each of 60 kWh of imbalance. The heater saves it 20 in the first
    two hours and adds 10 in the third, and each of its 30 kWh costs 0.01 more than the boiler's."""
    heater = {"power_kw": 10, "efficiency": 1, "min_up_h": 3} | ON_OFF
    hub = {"heat": 10, "boiler": {"heat_kw": 10, "efficiency": 1}, "electric_heater": heater}
    costs, out = both_costs(
        tmp_path,
        4,
        price=0.05,
        gas_premium=0,
        hubs={"shop": hub},
        forecast={"load": 100},
        measured={"load": [90, 70, 100, 120]},
    )
    assert costs == approx([2.8, 2.8], abs=2e-3)
    assert column(out / "hubs/shop/exchange.csv", "p_kw") == approx([10, 10, 10, 0], abs=1e-3)
