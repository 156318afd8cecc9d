"""Infeasible and stale input is explained to its owner, and to nobody else."""

import pytest
from local_agents import LocalAgents
from tiny_case import keep_schedule, scheduled_case, write_case, write_steps
from typer.testing import CliRunner

from flexmarket.case.checks import check_case
from flexmarket.cli import app
from protocol.errors import InputError

CAR = {"ev": "van7", "arrival_h": 0, "departure_h": 2, "arrival_kwh": 20, "departure_kwh": 30}
CAR |= {"capacity_kwh": 60, "charge_kw": 10, "charge_efficiency": 0.9}
HUB = {"power": 50, "heat": 30, "boiler": {"heat_kw": 40}, "evs": [CAR]}
REMAKE = "run `flexmarket day-ahead`"

HUB_FAULTS = [
    # Two hours at 9 kW bring it from 20 to 38 kWh.
    (
        {"evs": [CAR | {"departure_kwh": 45}]},
        "step 1: EV van7 must hold 45 kWh by its end and is 7 kWh short",
    ),
    ({"heat": [30, 30, 55]}, "step 2: the heat load is 15 kW short\n  heat comes from boiler"),
    ({"heat": [30, 39, 30], "connection_m3h": 4}, "step 1: the heat load is 3 kW short"),
    ({"cold": [0, 5, 0]}, "step 1: the cold load is 5 kW short\n  the hub has no device that"),
    ({"power": [50, 50, 230]}, "step 2: the power load is 30 kW short\n  the connection is 200 kW"),
]
THIN_PIPE = {"length_km": 2, "diameter_mm": 50, "friction": 0.02}
NETWORK_FAULTS = [
    (
        {"line": {"r_ohm": 10, "x_ohm": 0}, "bus": {"v_min_pu": 0.95}},
        {"load": [100, 900, 100]},  # V · (10 − V) = 9 at V = 9 kV
        "step 1: the voltage limit at bus 2 is 0.95 p.u. at least, but the value is 0.9 p.u.",
    ),
    (
        {"line": {"rating_kva": 200}},
        {"load": [100, 100, 900]},
        "step 2: the line limit at branch 1-2 is 200 kVA at most, but the value is 900",
    ),
    (
        {"pipe": THIN_PIPE, "node": {"pressure_min_bar_abs": 1.9}},
        {"gas": [100, 0, 0]},  # √(4 − 1.298e-4 · 100²)
        "step 0: the pressure limit at node 2 is 1.9 bar abs at least, but the value is 1.64",
    ),
    (
        {"line": {"r_ohm": 10, "x_ohm": 0}},
        {"load": [100, 5000, 100]},  # twice what the line can carry at any voltage
        "step 1: the AC power flow finds no solution",
    ),
]


def failed_run(case, out, agent):
    summary = LocalAgents(keep_schedule(case), out).clear()
    assert "step" not in str([summary["reason"], summary["drop_reasons"]])
    assert list(out.rglob("explanation.txt")) == [out / agent / "explanation.txt"]
    has_cleared = agent == "operator" and summary["system_cost"] is not None
    assert any((out / agent).glob("*.csv")) == has_cleared
    return summary, (out / agent / "explanation.txt").read_text(encoding="utf-8")


def failed_day_ahead(case):
    result = CliRunner().invoke(app, ["day-ahead", str(case)])
    assert result.exit_code == 1
    assert not list(case.rglob("day_ahead*.csv"))
    return result.output


@pytest.mark.parametrize(("change", "text"), HUB_FAULTS)
def test_day_ahead_names_a_hubs_shortfall(tmp_path, change, text):
    output = failed_day_ahead(write_case(tmp_path, 3, hubs={"fine": HUB, "shop": HUB | change}))
    assert f"hub shop: no schedule is feasible:\n  {text}" in output
    assert "fine" not in output


@pytest.mark.parametrize(("change", "text"), HUB_FAULTS)
def test_a_run_names_a_hubs_shortfall_and_goes_on_without_it(tmp_path, change, text):
    case = scheduled_case(tmp_path / "case", 3, hubs={"fine": HUB, "shop": HUB})
    write_case(case, 3, hubs={"fine": HUB, "shop": HUB | change})
    summary, explanation = failed_run(case, tmp_path / "out", "hubs/shop")
    assert (summary["status"], summary["hubs_dropped"]) == ("converged", ["shop"])
    assert text in explanation


@pytest.mark.parametrize(("network", "series", "text"), NETWORK_FAULTS[:-1])
def test_day_ahead_keeps_the_plan_and_names_the_limit(tmp_path, network, series, text):
    case = write_case(tmp_path, 3, forecast=series, **network)
    result = CliRunner().invoke(app, ["day-ahead", str(case)])
    assert result.exit_code == 0
    assert f"for the market to relieve:\n  {text}" in result.output
    check_case(case)


def test_day_ahead_has_no_plan_without_a_power_flow(tmp_path):
    network, series, text = NETWORK_FAULTS[-1]
    assert text in failed_day_ahead(write_case(tmp_path, 3, forecast=series, **network))


@pytest.mark.parametrize(("network", "series", "text"), NETWORK_FAULTS)
def test_a_run_names_the_limit(tmp_path, network, series, text):
    case = scheduled_case(tmp_path / "case", 3, measured=series, **network)
    summary, explanation = failed_run(case, tmp_path / "out", "operator")
    assert summary["status"] == "infeasible"
    assert (summary["system_cost"] is None) == ("no solution" in text)
    assert summary["rounds"] < 100  # a sixth of the round limit
    assert text[: text.find(", but")] in explanation


@pytest.mark.parametrize(("load", "status"), [(158, "converged"), (175, "infeasible")])
def test_a_limit_that_only_the_hubs_could_keep(tmp_path, load, status):
    # The hub draws 50 kW and can shed 10, so the line carries up to 160 kW of other load.
    case = scheduled_case(
        tmp_path / "case",
        3,
        forecast={"load": 100},
        measured={"load": [load, 100, 100]},
        hubs={"shop": {"power": 50, "power_shift": {"share": 0.2, "discomfort_cost": 0.1}}},
        line={"rating_kva": 200},
    )
    summary = LocalAgents(case, tmp_path / "out").clear()
    assert summary["status"] == status
    if status == "infeasible":
        assert summary["rounds"] < 100
        explanation = (tmp_path / "out/operator/explanation.txt").read_text()
        assert "step 0: the line limit at branch 1-2 is 200 kVA at most" in explanation


UNIT = {"name": "unit", "bus": 2, "node": 2, "max_kw": 100, "efficiency": 0.9, "premium": 0.1}
BASE = {"hubs": {"shop": HUB}, "forecast": {"load": 200}, "tables": {"gas_units": [UNIT]}}


@pytest.mark.parametrize(
    ("change", "agent", "text"),
    [
        ({"hubs": {"shop": HUB | {"power": 60}}}, "hubs/shop", "it breaks balance[power,"),
        ({"hubs": {"shop": HUB | {"pv": {"capacity_kw": 5}}}}, "hubs/shop", "no column 'pv.power"),
        ({"tables": {"gas_units": [UNIT | {"max_kw": 80}]}}, "operator", "device[unit].power_kw"),
        ({"forecast": {"load": [200, 200, 250]}}, "operator", "the forecast needs 200 kW"),
        ({"forecast": {"load": 200, "gas": 9}}, "operator", "m³/h, but the forecast needs"),
    ],
)
def test_a_run_refuses_a_schedule_that_no_longer_fits(tmp_path, change, agent, text):
    case = scheduled_case(tmp_path / "case", 3, **BASE)
    write_case(case, 3, **BASE | change)
    summary, explanation = failed_run(case, tmp_path / "out", agent)
    ending = ("aborted", []) if agent == "operator" else ("converged", ["shop"])
    assert (summary["status"], summary["hubs_dropped"]) == ending
    assert text in explanation
    assert REMAKE in explanation


@pytest.mark.parametrize(
    ("spoil", "text"),
    [
        (lambda case: (case / "hubs/shop/day_ahead.csv").unlink(), "no day-ahead schedule yet"),
        (lambda case: (case / "operator/gas_units.csv").unlink(), "the case no longer has this"),
        (lambda case: write_case(case, 4, **BASE), "has 3 rows"),
        (
            lambda case: write_steps(case / "hubs/shop/day_ahead.csv", 3, p_kw=1, gas_m3h=1),
            "it differs from operator/day_ahead_hubs.csv",
        ),
    ],
)
def test_check_finds_stale_files(tmp_path, spoil, text):
    spoil(scheduled_case(tmp_path, 3, **BASE))
    with pytest.raises(InputError) as raised:
        check_case(tmp_path)
    assert text in str(raised.value)
    assert REMAKE in str(raised.value)
