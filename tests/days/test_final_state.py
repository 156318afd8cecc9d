"""The fields by which a single day begins and ends in a stated state."""

import pytest
from command_line import call
from pytest import approx
from tiny_case import LOSSLESS, cleared, column, hub_model, write_case

from hub_agent.day_ahead import plan
from protocol.errors import InputError

STORE = LOSSLESS | {"capacity_kwh": 40, "initial_kwh": 10, "charge_kw": 10, "discharge_kw": 10}
HEATERS = {"electric_heater": {"power_kw": 50, "efficiency": 1}, "heat": 20, "price": 0.1}
BOILER = {"heat_kw": 50, "efficiency": 1, "min_kw": 5}
DEAR, CHEAP = 2.0, 0.4
"""Per m³, which is 0.2 and 0.04 per kWh, against the heater's 0.1."""


def planned(folder, steps, name, **given):
    model = hub_model(folder, steps, **given)
    return model.compiled.table(plan(model))[name].tolist()


def test_a_store_ends_at_its_final_level(tmp_path):
    given = {"price": [0.1, 0.3, 0.2], "battery": STORE | {"final_kwh": 25}}
    assert planned(tmp_path, 3, "battery.level", **given) == approx([20, 15, 25])


def test_the_operators_stores_keep_their_final_levels_through_a_market(tmp_path):
    holder = {"name": "holder", "node": 2, "capacity_m3": 10, "initial_m3": 5, "final_m3": 2}
    tables = {
        "stores": [{"name": "bank", "bus": 2, "premium": 0.01, "final_kwh": 0} | STORE],
        "gas_stores": [holder | {"charge_m3h": 3, "discharge_m3h": 3, "premium": 0.05}],
    }
    loads = {"forecast": {"load": 100, "gas": 20}, "measured": {"load": [90, 110, 90]}}
    _, out = cleared(tmp_path, 3, tables=tables, **loads)
    ends = column(out / "operator/assets.csv", "level", step=2)
    assert ends == approx([0, 2], abs=1e-4)


def test_a_final_level_that_is_out_of_reach_is_refused(tmp_path):
    store = {"name": "bank", "bus": 2, "premium": 0.01, "final_kwh": 35} | STORE
    done = call("day-ahead", write_case(tmp_path, 2, tables={"stores": [store]}))
    assert done.returncode == 2
    assert "stores.csv, row 2, field final_kwh: from 10, the store gets no nearer" in done.stderr
    assert "to 35 than 30 in 2 hours" in done.stderr


def test_a_vehicle_that_stays_on_ends_at_its_final_level(tmp_path):
    car = LOSSLESS | {"ev": "car", "arrival_h": 0, "departure_h": 4, "capacity_kwh": 60}
    car |= {"arrival_kwh": 20, "departure_kwh": 40, "charge_kw": 10}
    assert planned(tmp_path, 2, "car.level", evs=[car])[-1] == approx(30)
    level = planned(tmp_path, 2, "car.level", evs=[car | {"final_kwh": 22}], price=-0.1)
    assert level[-1] == approx(22)
    with pytest.raises(InputError, match="row 2, field final_kwh: is for a stay that ends after"):
        hub_model(tmp_path, 4, evs=[car | {"final_kwh": 22}])


@pytest.mark.parametrize(
    ("keys", "gas_price", "heat_kw"),
    [
        ({"min_up_h": 3, "initial_kw": 20, "initial_h": 1}, DEAR, [5, 5, 0, 0]),
        ({"min_up_h": 3, "initial_kw": 20}, DEAR, [0, 0, 0, 0]),
        ({"min_down_h": 3, "initial_kw": 0, "initial_h": 2}, CHEAP, [0, 20, 20, 20]),
        ({"min_down_h": 3, "initial_kw": 20, "initial_h": 0}, CHEAP, [20, 20, 20, 20]),
        ({"final_on_h": 1.5}, DEAR, [0, 0, 5, 5]),
        ({"final_off_h": 1}, CHEAP, [20, 20, 20, 0]),
        ({"final_kw": 18, "ramp_kw_h": 6}, DEAR, [0, 6, 12, 18]),
    ],
)
def test_a_unit_begins_and_ends_as_stated(tmp_path, keys, gas_price, heat_kw):
    given = HEATERS | {"boiler": BOILER | keys, "gas_price": gas_price}
    assert planned(tmp_path, 4, "boiler.heat_kw", **given) == approx(heat_kw, abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"initial_h": 1}, "initial_h needs initial_kw"),
        ({"final_kw": 2}, "final_kw must be 0, or from 5 to 50"),
        ({"final_on_h": 1, "final_off_h": 1}, "cannot also end off"),
        ({"final_off_h": 1, "final_kw": 9}, "final_kw must be 0"),
        ({"final_on_h": 1, "min_kw": 0}, "need a least output"),
    ],
)
def test_states_that_contradict_are_refused(tmp_path, keys, fault):
    with pytest.raises(InputError, match=fault):
        hub_model(tmp_path, 2, boiler=BOILER | keys)
