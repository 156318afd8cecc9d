"""Optima worked by hand for what moves energy in time."""

import pytest
from pytest import approx

BATTERY = {
    "capacity_kwh": 100,
    "initial_kwh": 50,
    "charge_kw": 10,
    "discharge_kw": 20,
    "charge_efficiency": 0.9,
    "discharge_efficiency": 0.8,
    "wear_cost": 0.01,
}
ONE_TO_ONE = {
    "power": {},
    "heat": {"electric_heater": {"power_kw": 150, "efficiency": 1}},
    "cold": {"heat_pump": {"power_kw": 150, "cooling_cop": 1}},
}
"""What serves each load with as many kW of power."""


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_a_battery_buys_low_and_sells_high(optimum, minutes):
    # In an hour 10 kW store 9 kWh, which give 7.2 kW: 1 − 2.16, and wear on 17.2 kWh.
    best, hours = optimum(2, minutes, price=[0.1, 0.3], battery=BATTERY), minutes / 60
    assert best["p_kw"] == approx([10, -7.2])
    assert best["battery.level"] == approx([50 + 9 * hours, 50])
    assert best["cost"] == approx(hours * (1 - 2.16 + 0.172))


@pytest.mark.parametrize(
    ("change", "minutes", "price", "drawn"),
    [
        ({"capacity_kwh": 54.5}, 60, [0.1, 0.3], [5, -3.6]),  # 4.5 kWh of room
        ({"capacity_kwh": 54.5}, 40, [0.1, 0.3], [7.5, -5.4]),  # the same, in less time
        ({"min_kwh": 45.5}, 60, [0.3, 0.1], [-3.6, 5]),
        ({"discharge_kw": 3.6}, 60, [0.1, 0.3], [5, -3.6]),
        ({}, 60, [0.1, 0.16], [0, 0]),  # 0.72 · 0.16 − 0.1 is less than the wear of 0.0172
    ],
)
def test_a_battery_keeps_its_limits(optimum, change, minutes, price, drawn):
    assert optimum(2, minutes, price=price, battery=BATTERY | change)["p_kw"] == approx(drawn)


@pytest.mark.parametrize("carrier", ["heat", "cold"])
def test_a_thermal_store_serves_the_dear_step(optimum, carrier):
    # 18 kW later take 18 / 0.72 = 25 kW now: 2.5 and wear on 43 kWh, in place of 5.4.
    store = {f"{carrier}_store": BATTERY | {"charge_kw": 40}}
    best = optimum(2, price=[0.1, 0.3], **{carrier: [0, 18]}, **store, **ONE_TO_ONE[carrier])
    assert best["p_kw"] == approx([25, 0])
    assert best[f"{carrier}_store.level"] == approx([72.5, 50])
    assert best["cost"] == approx(2.93)


@pytest.mark.parametrize("carrier", ["power", "heat", "cold"])
def test_no_store_burns_energy_at_a_negative_price(optimum, carrier):
    # Charging 10 kW and discharging 7.2 in both steps would draw 5.6 kWh more. In turns it is 2.8.
    store = {"battery" if carrier == "power" else f"{carrier}_store": BATTERY}
    best = optimum(2, price=-1, **{carrier: 30}, **store, **ONE_TO_ONE[carrier])
    (name,) = store
    assert best[f"{name}.charge"] * best[f"{name}.discharge"] == approx([0, 0])
    assert best["cost"] == approx(-62.8 + 0.172)


@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("carrier", ["power", "heat", "cold"])
def test_shifted_load_comes_back(optimum, carrier, minutes):
    # Step 0 could shed 20 kW, but step 1 takes only 10. That saves 2, for a discomfort of 0.2.
    shift = {f"{carrier}_shift": {"share": 0.2}, carrier: [100, 50]}
    best = optimum(2, minutes, price=[0.3, 0.1], **shift, **ONE_TO_ONE[carrier])
    assert best["p_kw"] == approx([90, 60])
    assert best["cost"] == approx(minutes / 60 * (35 - 2 + 0.2))


def test_load_stays_put_when_the_discomfort_outweighs_the_gain(optimum):
    shift = {"share": 0.2, "discomfort_cost": 0.11}  # twice that is more than the spread of 0.2
    assert optimum(2, power=50, price=[0.3, 0.1], power_shift=shift)["p_kw"] == approx([50, 50])
