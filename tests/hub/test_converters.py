"""Optima worked by hand. Power costs 0.1 and gas 0.04 per kWh, unless the test says otherwise."""

import pytest
from pytest import approx
from tiny_case import CHP

BOILER = {"heat_kw": 200, "efficiency": 1}


def test_a_hub_without_devices_buys_its_load(optimum):
    best = optimum(2, 30, power=[10, 30], price=[0.1, 0.2])
    assert best["p_kw"] == approx([10, 30])
    assert best["gas_m3h"] == approx([0, 0])
    assert best["cost"] == approx(0.5 * (1 + 6))


@pytest.mark.parametrize(
    ("heat", "price", "power", "gas"),
    [
        # A kWh of the unit's power takes 0.1 of gas. Above that price it runs on the top edge,
        # below it on the bottom edges, as long as the heat keeps it on.
        (0, 0.3, 100, 25),  # corner A
        (50, 0.3, 90, 25),  # edge AB: 100 − 0.2 · 50
        (100, 0.3, 80, 25),  # corner B
        (75, 0.05, 55, 17.5),  # edge BC: 30 + (75 − 50)
        (50, 0.05, 30, 10),  # corner C
        (25, 0.05, 35, 10),  # edge CD: 40 − 0.2 · 25
        (0, 0.05, 0, 0),  # off
    ],
)
def test_a_chp_unit_stays_on_its_trapezoid(optimum, heat, price, power, gas):
    best = optimum(1, heat=heat, price=price, chp=CHP)
    assert best["p_kw"] == approx([-power])
    assert best["gas_m3h"] == approx([gas])
    assert best["cost"] == approx(0.4 * gas - price * power)


@pytest.mark.parametrize(
    ("price", "upkeep", "on", "cost"), [(0.08, 0, 0, 1), (0.09, 0, 1, 0.85), (0.09, 0.01, 0, 1)]
)
def test_a_chp_unit_is_on_or_off(optimum, price, upkeep, on, cost):
    # 25 kW of heat cost 1 from the boiler, and 4 − 35 · (price − upkeep) from the unit.
    # Half of corner C, which is not feasible, would beat both: 2 − 15 · 0.08 = 0.8.
    best = optimum(1, heat=25, price=price, chp=CHP | {"upkeep_cost": upkeep}, boiler=BOILER)
    assert best["chp.on"] == [on]
    assert best["cost"] == approx(cost)


def test_a_boiler_burns_by_heating_value_and_efficiency(optimum):
    # 72 kW / 0.9 = 80 kW of fuel, which at 8 kWh/m³ is 10 m³/h; for a quarter of an hour, 1.
    best = optimum(1, 15, heat=72, gas_lhv_kwh_m3=8, boiler={"heat_kw": 72, "efficiency": 0.9})
    assert best["gas_m3h"] == approx([10])
    assert best["cost"] == approx(1)


def test_a_heater_runs_when_power_is_cheaper_than_gas(optimum):
    # Its heat costs 0.025, then 0.125. So first it gives all its 24 kW, then nothing.
    heater = {"power_kw": 30, "efficiency": 0.8}
    best = optimum(2, heat=40, price=[0.02, 0.1], electric_heater=heater, boiler=BOILER)
    assert best["p_kw"] == approx([30, 0])
    assert best["boiler.heat_kw"] == approx([16, 40])
    assert best["cost"] == approx(0.6 + 0.64 + 1.6)


def test_a_chiller_turns_heat_into_cold(optimum):
    # 35 kW of cold take 50 kW of heat, on top of the load of 10.
    best = optimum(1, heat=10, cold=35, absorption_chiller={"cold_kw": 35}, boiler=BOILER)
    assert best["gas_m3h"] == approx([6])
    assert best["cost"] == approx(2.4)


def test_a_heat_pump_heats_or_cools(optimum):
    # Step 0. Heating, also for the chiller: (20 + 16) / 4 kW cost 0.9. Cooling: 8 / 5 kW and 20 kW
    # from the boiler cost 0.96. Both at once would cost 0.66.
    # Step 1. Heating: 10 kW, and 4 from the boiler, cost 1.16. Cooling: 0.4 + 0.16.
    best = optimum(
        2,
        heat=[20, 4],
        cold=[8, 20],
        heat_pump={"power_kw": 10, "heating_cop": 4, "cooling_cop": 5},
        absorption_chiller={"cold_kw": 50, "cop": 0.5},
        boiler=BOILER,
    )
    assert best["heat_pump.heating_kw"] == approx([9, 0])
    assert best["heat_pump.cooling_kw"] == approx([0, 4])
    assert best["cost"] == approx(0.9 + 0.56)


def test_a_heat_pump_keeps_one_mode_when_paid_to_draw(optimum):
    # Heating draws (20 + 16) / 4 = 9 kW and earns 0.9. Cooling at a COP of 1 draws 8 kW, and the
    # heat then costs 0.8. Both at once would draw 13 kW.
    best = optimum(
        1,
        heat=20,
        cold=8,
        price=-0.1,
        heat_pump={"power_kw": 20, "heating_cop": 4, "cooling_cop": 1},
        absorption_chiller={"cold_kw": 50, "cop": 0.5},
        boiler=BOILER,
    )
    assert best["heat_pump.cooling_kw"] == approx([0])
    assert best["cost"] == approx(-0.9)


def test_pv_follows_the_sun_and_is_curtailed_at_a_negative_price(optimum):
    # 100 · 0.9 · 500 / 1000 = 45; at 1200 W/m² it would be 108, above the capacity.
    best = optimum(4, sun=[0, 500, 1200, 500], price=[0.1, 0.1, 0.1, -0.1], pv={"capacity_kw": 100})
    assert best["p_kw"] == approx([0, -45, -100, 0])


def test_wind_follows_its_power_curve(optimum):
    # 7.5 m/s is halfway from cut-in at 3 to rated at 12; at 25 the turbine stops.
    best = optimum(6, breeze=[2, 3, 7.5, 12, 24.9, 25], wind={"capacity_kw": 100})
    assert best["p_kw"] == approx([0, 0, -50, -100, -100, 0])


def test_the_connections_limit_feed_in_and_gas(optimum):
    # The boiler gets 2 m³/h, so the dearer heater gives the other 10 kW. Of 100 kW of wind, that
    # leaves 90, and 60 fit through the connection. So the heater may as well give all 30.
    given = {"connection_kw": 60, "connection_m3h": 2, "heat": 30, "boiler": BOILER}
    heater, wind = {"power_kw": 50, "efficiency": 1}, {"capacity_kw": 100}
    best = optimum(2, breeze=[0, 12], electric_heater=heater, wind=wind, **given)
    assert best["p_kw"] == approx([10, -60])
    assert best["gas_m3h"] == approx([2, 0])
