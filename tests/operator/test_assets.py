"""The operator's optima, worked by hand. The external premiums are 0.05 per kWh and 0.2 per m³."""

import pytest
from pytest import approx
from tiny_case import LOSSLESS, cleared, column, scheduled_case

UNIT = {"name": "unit", "bus": 2, "node": 2, "max_kw": 100, "efficiency": 0.4, "premium": 0.01}
"""A kWh takes 0.25 m³, which cost 0.1 day-ahead."""
STORE = {"name": "store", "bus": 2, "capacity_kwh": 100, "initial_kwh": 50, "premium": 0.01}
STORE |= {"charge_kw": 10, "discharge_kw": 20, "charge_efficiency": 0.9}
STORE |= {"discharge_efficiency": 0.8}
HOLDER = {"name": "holder", "node": 2, "capacity_m3": 100, "initial_m3": 50, "premium": 0.05}
HOLDER |= {"charge_m3h": 20, "discharge_m3h": 20, "efficiency": 0.9}


def near(values, within=0.01):
    return approx(values, abs=within)


def test_the_external_networks_charge_their_premium_either_way(tmp_path):
    summary, out = cleared(
        tmp_path,
        2,
        30,
        premium=[0.05, 0.1],
        forecast={"load": 100, "gas": 20},
        measured={"load": [110, 80], "gas": [25, 18]},
    )
    assert column(out / "operator/external.csv", "p_kw") == near([110, 80])
    assert column(out / "operator/external.csv", "gas_m3h") == near([25, 18])
    assert column(out / "operator/balance.csv", "imbalance_kw") == near([10, -20])
    assert column(out / "operator/balance.csv", "imbalance_m3h") == near([5, -2])
    cost = 0.5 * (0.05 * 10 + 0.1 * 20 + 0.2 * 7)
    expense = {"components": 0, "external": cost, "hubs": 0, "total": cost}
    assert summary["operator_expense"] == near(expense, 1e-4)
    assert summary["system_cost"] == near(cost, 1e-4)


def test_day_ahead_assets_follow_the_prices(tmp_path):
    # The unit runs where power is dearer than its fuel. The store's 10 kW come back as 7.2, the
    # holder's 20 m³/h as 16.2.
    case = scheduled_case(
        tmp_path,
        2,
        price=[0.04, 0.3],
        gas_price=[0.2, 0.4],
        forecast={"load": 200, "gas": 30},
        tables={"gas_units": [UNIT], "stores": [STORE], "gas_stores": [HOLDER]},
    )
    table = case / "operator/day_ahead.csv"
    assert column(table, "unit.power_kw") == near([0, 100])
    assert column(table, "p_kw") == near([210, 200 - 100 - 7.2])
    assert column(table, "gas_m3h") == near([50, 30 + 25 - 16.2])


def test_a_gas_unit_is_committed_where_its_minimum_pays(tmp_path):
    # Its kWh costs 0.01 + 0.25 · 0.04 = 0.02 in premiums, against 0.05 outside. At its minimum of
    # 40 kW it costs 0.8, and 0.05 for each kW too many.
    #   20 kW short: 1.8 against 1, so off.   30 kW: 1.3 against 1.5.   150 kW: 2 + 2.5.
    summary, out = cleared(
        tmp_path,
        3,
        price=0.08,
        gas_premium=0.04,
        forecast={"load": 200},
        measured={"load": [220, 230, 350]},
        tables={"gas_units": [UNIT | {"min_kw": 40}]},
    )
    assert column(out / "operator/assets.csv", "p_kw") == near([0, 40, 100])
    assert column(out / "operator/external.csv", "gas_m3h") == near([0, 10, 25])
    assert summary["operator_expense"]["components"] == near(1.4)
    assert summary["system_cost"] == near(1 + 1.3 + 4.5)
    assert summary["lower_bound"] <= 6.8 + 1e-4


def test_a_gas_unit_earns_its_premium_for_running_less(tmp_path):
    summary, out = cleared(
        tmp_path,
        1,
        price=0.3,
        gas_premium=0.04,
        forecast={"load": 200},
        measured={"load": 170},
        tables={"gas_units": [UNIT]},
    )
    assert column(out / "operator/assets.csv", "p_kw") == near([70])
    assert summary["system_cost"] == near(30 * 0.02)


def test_a_gas_unit_gives_reactive_power_only_while_on(tmp_path):
    # At 9.5 kV, 10 Ω of reactance carry 9.5 · 0.5 / 10 = 0.475 Mvar. For the other 100 kvar the
    # unit runs at its minimum: 10 kW at 0.01, its gas at 0.05, and as much less import at 0.05.
    summary, out = cleared(
        tmp_path,
        2,
        price=0.08,
        forecast={"load": 400},
        measured={"load": [575, 450]},
        bus={"p_kw": 0, "q_kvar": 1, "v_min_pu": 0.95},
        line={"x_ohm": 10},
        tables={"gas_units": [UNIT | {"min_kw": 10, "max_kvar": 150}]},
    )
    assert column(out / "operator/assets.csv", "p_kw") == near([10, 0])
    first, second = column(out / "operator/assets.csv", "q_kvar")
    assert 95 < first < 150.01
    assert second == near(0)
    assert summary["system_cost"] == near(1.1)


@pytest.mark.parametrize("minutes", [15, 60])
def test_stores_carry_a_surplus_to_a_shortage(tmp_path, minutes):
    # Power: 10 kW in, 7.2 out, 2.8 from outside. Gas: 10 m³/h in, 8.1 out, 1.9 from outside.
    summary, out = cleared(
        tmp_path,
        2,
        minutes,
        forecast={"load": 100, "gas": 30},
        measured={"load": [110, 90], "gas": [20, 40]},
        tables={"stores": [STORE], "gas_stores": [HOLDER]},
    )
    assets, hours = out / "operator/assets.csv", minutes / 60
    assert column(assets, "p_kw", asset="store") == near([7.2, -10])
    assert column(assets, "level", asset="store") == near([50 - 9 * hours, 50])
    assert column(assets, "gas_m3h", asset="holder") == near([-10, 8.1])
    assert column(assets, "level", asset="holder") == near([50 + 9 * hours, 50])
    expense = summary["operator_expense"]
    assert expense["components"] == near(hours * (0.01 * 17.2 + 0.05 * 18.1), 1e-3)
    assert expense["external"] == near(hours * (0.05 * 2.8 + 0.2 * 1.9), 1e-3)


def test_a_store_does_not_burn_a_surplus(tmp_path):
    # Charging 10 kW while discharging 7.2 would get rid of 2.8 kW for nothing.
    summary, out = cleared(
        tmp_path,
        1,
        forecast={"load": 100},
        measured={"load": 50},
        tables={"stores": [STORE | {"premium": 0}]},
    )
    assert column(out / "operator/assets.csv", "charge") == near([0], 1e-5)
    assert summary["system_cost"] == near(2.5)


def test_pv_and_wind_follow_the_weather(tmp_path):
    # PV was to give 45 kW and wind 50.
    summary, out = cleared(
        tmp_path,
        2,
        forecast={"load": 200, "irradiance_w_m2": 500, "wind_m_s": 7.5},
        measured={"irradiance_w_m2": [250, 500], "wind_m_s": [12, 26]},
        tables={
            "pv": [{"name": "roof", "bus": 2, "capacity_kw": 100}],
            "wind": [{"name": "mill", "bus": 2, "capacity_kw": 100}],
        },
    )
    assert column(out / "operator/assets.csv", "p_kw", asset="roof") == near([22.5, 45])
    assert column(out / "operator/assets.csv", "p_kw", asset="mill") == near([100, 0])
    assert column(out / "operator/external.csv", "day_ahead_p_kw") == near([105, 105])
    assert summary["system_cost"] == near(0.05 * (27.5 + 50))


def test_a_hub_draws_reactive_power_by_its_power_factor(tmp_path):
    hub = {"hub": "shop", "bus": 2, "connection_kw": 200, "power_factor": 0.8}
    hubs = {"shop": {"power": 80, "connection_m3h": 0}}
    _, out = cleared(tmp_path, 1, hubs=hubs, tables={"hubs": [hub]})
    assert column(out / "operator/buses.csv", "q_kvar", bus=2) == near([60])


@pytest.mark.parametrize(
    ("study_case", "components", "external", "hubs", "cost"),
    [
        (1, 0, 10, 0, 10),
        (2, 0.2, 9, 0, 9.2),
        (3, 0.2, 8, 1, 8.4),
        (4, 0.2, 7, 2, 7.8),
        (5, 0.2, 6, 3, 7.4),
    ],
)
def test_each_study_case_adds_its_technology(
    tmp_path, study_case, components, external, hubs, cost
):
    # 100 kWh are short and then left over. Each technology moves 10, which saves 1 outside and
    # costs 0.2 (the operator's store), 0.2 (shifted load), 0.4 (battery) or 0.6 (car).
    # The external premium stays the marginal one, so a hub is paid 0.05 either way.
    rates = {"capacity_kwh": 100, "charge_kw": 10, "discharge_kw": 10} | LOSSLESS
    car = {"ev": "car", "arrival_h": 0, "departure_h": 2, "arrival_kwh": 50, "departure_kwh": 50}
    hub = {
        "power": 50,
        "power_shift": {"share": 0.2, "discomfort_cost": 0.01},
        "battery": rates | {"initial_kwh": 50, "wear_cost": 0.02},
        "evs": [car | rates | {"wear_cost": 0.03}],
    }
    summary, _ = cleared(
        tmp_path,
        2,
        study_case=study_case,
        forecast={"load": 200},
        measured={"load": [300, 100]},
        hubs={"shop": hub},
        tables={"stores": [STORE | rates | {"wear_cost": 0.01}]},
    )
    expense = {"components": components, "external": external, "hubs": hubs}
    assert summary["operator_expense"] == near(expense | {"total": sum(expense.values())}, 0.06)
    assert summary["system_cost"] == near(cost)
    assert cost - 0.1 <= summary["lower_bound"] <= cost + 1e-4
