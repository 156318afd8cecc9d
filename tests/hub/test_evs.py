"""Optima worked by hand for a car of 10 kW that has no losses or wear, unless the test says so."""

import pytest
from pytest import approx
from tiny_case import LOSSLESS


def stay(arrival_h, departure_h, arrival_kwh, departure_kwh, **more):
    times = {"ev": "car", "arrival_h": arrival_h, "departure_h": departure_h}
    levels = {"arrival_kwh": arrival_kwh, "departure_kwh": departure_kwh, "capacity_kwh": 60}
    return times | levels | {"charge_kw": 10} | LOSSLESS | more


def test_a_car_charges_in_the_cheapest_steps_of_its_stay(optimum):
    # 12 kWh at 80 % are 15 from the socket: 10 at 0.1, then 5 at 0.2. Steps 0 and 4 are cheaper.
    car = stay(1, 4, 20, 32, charge_efficiency=0.8)
    best = optimum(5, price=[0.01, 0.2, 0.1, 0.3, 0.01], evs=[car])
    assert best["p_kw"] == approx([0, 5, 10, 0, 0])
    assert best["car.level"][1:4] == approx([24, 32, 32])
    assert best["cost"] == approx(2)


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_a_car_costs_the_same_at_any_step_length(optimum, minutes):
    # It is there for half of the cheap hour: 5 kWh at 0.1, and the other 7 at 0.3.
    per_hour = 60 // minutes
    price = [0.1] * per_hour + [0.3] * per_hour
    assert optimum(2 * per_hour, minutes, price=price, evs=[stay(0.5, 2, 20, 32)])[
        "cost"
    ] == approx(2.6)


def test_a_part_of_a_step_gives_that_part_of_the_power(optimum):
    best = optimum(3, price=[0.1, 0.3, 0.1], evs=[stay(0.75, 2.4, 20, 30)])
    assert best["p_kw"] == approx([2.5, 3.5, 4])


def test_a_stay_within_one_step(optimum):
    assert optimum(2, price=-0.1, evs=[stay(1.2, 1.5, 20, 21)])["p_kw"] == approx([0, 3])


@pytest.mark.parametrize(
    ("more", "drawn", "cost"),
    [
        ({}, [0, 0], 0),
        # Selling 8 kWh drains 10, which come back at 0.1: 1 − 4, and wear on 18 kWh.
        ({"discharge_kw": 10, "discharge_efficiency": 0.8, "wear_cost": 0.01}, [-8, 10], -2.82),
        ({"discharge_kw": 10, "min_kwh": 16}, [-4, 4], -1.6),
        ({"discharge_kw": 3}, [-3, 3], -1.2),
    ],
)
def test_vehicle_to_grid(optimum, more, drawn, cost):
    best = optimum(2, price=[0.5, 0.1], evs=[stay(0, 2, 20, 20, **more)])
    assert best["p_kw"] == approx(drawn)
    assert best["cost"] == approx(cost)


def test_a_full_car_burns_no_energy_at_a_negative_price(optimum):
    # The last 2 kWh take 4 from the socket. Discharging 1.5 kW alongside would make it 10 − 1.5.
    car = stay(0, 1, 58, 58, discharge_kw=10, charge_efficiency=0.5, discharge_efficiency=0.5)
    assert optimum(1, price=-1, evs=[car])["p_kw"] == approx([4])


def test_a_stay_from_the_evening_before_starts_at_hour_0(optimum):
    best = optimum(3, price=[0.2, 0.1, 0.01], evs=[stay(-6, 2, 20, 35)])
    assert best["p_kw"] == approx([5, 10, 0])


def test_a_stay_into_the_next_morning_makes_its_share_of_the_way(optimum):
    # 2 of its 8 hours lie in the horizon, so a quarter of the 24 kWh is due.
    best = optimum(3, price=[0.01, 0.2, 0.1], evs=[stay(1, 9, 20, 44)])
    assert best["p_kw"] == approx([0, 0, 6])


def test_a_stay_across_both_ends(optimum):
    # From hour 0 there are 8 hours left, of which 2 are in the horizon.
    assert optimum(2, price=[0.1, 0.2], evs=[stay(-4, 8, 20, 44)])["p_kw"] == approx([6, 0])


def test_each_stay_starts_from_its_own_level(optimum):
    # Cheap charge from the morning is of no use in the evening, when half of 16 kWh is due.
    best = optimum(4, price=[0.1, 0.1, 0.3, 0.2], evs=[stay(-6, 1, 40, 45), stay(2, 6, 10, 26)])
    assert best["p_kw"] == approx([5, 0, 0, 8])
    assert best["car.level"][[0, 2, 3]] == approx([45, 10, 18])


def test_cars_share_the_connection(optimum):
    cars = [stay(0, 2, 20, 30), stay(0, 2, 20, 30, ev="van")]
    assert optimum(2, price=[0.1, 0.2], connection_kw=14, evs=cars)["p_kw"] == approx([14, 6])
