"""Commitments that the relaxation alone gets wrong."""

from local_agents import LocalAgents
from pytest import approx
from tiny_case import LOSSLESS, busy_case, cleared, column

UNIT = {"name": "unit", "bus": 2, "node": 2, "efficiency": 0.4, "premium": 0.01}


def test_a_unit_is_switched_on_when_the_hubs_turn_out_too_weak(tmp_path):
    # The line is 6 kW short. The hub, whose connection suggests more, can give 2 kW, and the unit
    # no less than 80. So the unit must run, however dear that is beside 4 kW.
    battery = {"capacity_kwh": 20, "initial_kwh": 10, "charge_kw": 2, "discharge_kw": 2} | LOSSLESS
    _, out = cleared(
        tmp_path,
        2,
        price=0.05,
        forecast={"load": 400},
        measured={"load": [506, 380]},
        line={"rating_kva": 500},
        premium=0.02,
        hubs={"weak": {"battery": battery | {"wear_cost": 0.001}}},
        tables={"gas_units": [UNIT | {"min_kw": 80, "max_kw": 200}]},
    )
    assert column(out / "operator/assets.csv", "p_kw") == approx([80, 0], abs=0.01)


def test_a_loose_tolerance_still_gives_a_balanced_schedule(tmp_path):
    case = busy_case(tmp_path / "case")
    summary = LocalAgents(case, tmp_path / "out").clear(tolerance=1000)
    assert summary["status"] == "converged"
    assert summary["physics"]["import_mismatch_kw"] <= 1
    assert summary["lower_bound"] <= summary["system_cost"] + 1e-3
