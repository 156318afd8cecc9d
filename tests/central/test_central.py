import json
import signal
import subprocess
import sys

import pytest
from command_line import call
from local_agents import LocalAgents
from tiny_case import LOSSLESS, busy_case, column, keep_schedule, scheduled_case, write_steps

from flexmarket.central.run import solve_central
from protocol.errors import InputError

COMMAND = [sys.executable, "-m", "flexmarket"]


def shifting_case(folder, **given):
    """Half-hour steps, 30 kW short and then 30 kW long. The hub's battery moves 10 kW."""
    battery = {"capacity_kwh": 40, "initial_kwh": 20, "charge_kw": 10, "discharge_kw": 10}
    hub = {"power": 50, "battery": battery | LOSSLESS | {"wear_cost": 0.01}}
    series = {"forecast": {"load": 100}, "measured": {"load": [130, 70]}}
    return scheduled_case(folder, 2, 30, hubs={"home": hub}, **series | given)


def test_cost_prices_and_payments_are_those_worked_by_hand(tmp_path):
    out = tmp_path / "out"
    summary = solve_central(shifting_case(tmp_path / "case"), out)
    assert summary["status"] == "converged"
    # 10 kWh from outside at 0.05 and 5 kWh of wear at 0.01, in each step.
    assert summary["system_cost"] == pytest.approx(1.1, abs=1e-5)
    assert summary["lower_bound"] == pytest.approx(1.1, abs=1e-4)
    assert summary["central"]["searched_bound"] == pytest.approx(1.1, abs=1e-4)
    exchanges = out / "coordinator" / "exchanges.csv"
    assert column(exchanges, "p_kw") == pytest.approx([40, 60])
    assert column(exchanges, "p_price") == pytest.approx([0.05, -0.05])
    assert summary["hub_receipts"] == pytest.approx(0.5)
    assert summary["operator_expense"]["hubs"] == pytest.approx(0.5)
    assert summary["hub_profit"] == pytest.approx(0.4)


def test_a_hub_that_is_off_keeps_its_schedule(tmp_path):
    summary = solve_central(shifting_case(tmp_path / "case"), tmp_path / "out", study_case=3)
    assert summary["system_cost"] == pytest.approx(1.5, abs=1e-5)


def test_no_store_burns_a_surplus_by_running_both_ways(tmp_path):
    store = {"name": "bank", "bus": 2, "capacity_kwh": 40, "initial_kwh": 20, "premium": 0}
    store |= {"charge_kw": 50, "discharge_kw": 50}
    store |= {"charge_efficiency": 0.5, "discharge_efficiency": 0.5}
    series = {"forecast": {"load": 100}, "measured": {"load": 70}}
    case = scheduled_case(tmp_path / "case", 1, tables={"stores": [store]}, **series)
    summary = solve_central(case, tmp_path / "out")
    assert summary["status"] == "converged"
    assert summary["system_cost"] == pytest.approx(30 * 0.05, abs=1e-5)
    assert summary["central"]["searched_bound"] == pytest.approx(30 * 0.05, rel=0.005)


def test_it_writes_the_files_that_a_run_writes(tmp_path):
    case = busy_case(tmp_path / "case")
    market = LocalAgents(case, tmp_path / "run").clear()
    central = solve_central(case, tmp_path / "central")

    def headers(folder):
        tables = folder.rglob("*.csv")
        return {path.relative_to(folder): path.read_text().splitlines()[0] for path in tables}

    assert central["status"] == "converged" and central["physics"]["passed"]
    assert headers(tmp_path / "central") == headers(tmp_path / "run")
    assert market.keys() <= central.keys()
    assert central["central"]["searched_bound"] == pytest.approx(central["system_cost"], rel=0.005)
    assert central["central"]["seconds"].keys() >= {"build", "linearise", "search", "correct"}


def test_an_earlier_result_is_replaced_only_when_asked(tmp_path):
    case, out = shifting_case(tmp_path / "case"), tmp_path / "out"
    solve_central(case, out)
    with pytest.raises(InputError, match="--overwrite"):
        solve_central(case, out, study_case=1)
    assert json.loads((out / "summary.json").read_text())["options"]["study_case"] == 5
    assert solve_central(case, out, study_case=1, overwrite=True)["options"]["study_case"] == 1


@pytest.mark.parametrize("network", ["linearised", "paper"])
def test_an_overloaded_line_is_named(tmp_path, network):
    case = shifting_case(tmp_path / "case", line={"rating_kva": 160})
    notices = []
    summary = solve_central(case, tmp_path / "out", network=network, on_notice=notices.append)
    assert summary["status"] == "infeasible" and summary["system_cost"] is not None
    assert "step 0: the line limit at branch 1-2 is 160 kVA" in notices[0]
    assert "170 kVA" in notices[0]


def test_a_hub_that_cannot_meet_its_load_says_so(tmp_path):
    case = scheduled_case(tmp_path / "case", 2, hubs={"home": {"power": 50}})
    write_steps(case / "hubs" / "home" / "series.csv", 2, power_load_kw=[50, 230])
    keep_schedule(case)
    notices = []
    summary = solve_central(case, tmp_path / "out", on_notice=notices.append)
    assert summary["status"] == "infeasible"
    assert notices[0].startswith("home: no schedule is feasible") and "30 kW" in notices[0]


def test_the_command_exits_0_only_at_the_gap(tmp_path):
    case = busy_case(tmp_path / "case")
    assert call("central", case, "--out", tmp_path / "done").returncode == 0
    late = call("central", case, "--out", tmp_path / "late", "--time-limit", 1e-6)
    assert late.returncode == 1 and "time limit" in late.stdout
    assert json.loads((tmp_path / "late" / "summary.json").read_text())["status"] == "round_limit"


@pytest.mark.parametrize(
    "words",
    [
        ("central", "small", "--network", "exact"),
        ("run", "small", "--network", "exact"),
        ("operator", "nowhere", "--network", "exact"),
        ("central", "small", "--gap", "nan"),
        ("central", "small", "--time-limit", "0"),
    ],
)
def test_a_bad_flag_is_refused_before_anything_is_written(tmp_path, words):
    result = call(*words, "--out", tmp_path / "out")
    assert result.returncode == 2
    assert ("linearised or paper" if "exact" in words else "must be") in result.stderr
    assert not (tmp_path / "out").exists()


def test_ctrl_c_stops_the_solver(tmp_path):
    words = [*COMMAND, "central", "small", "--gap", "0", "--out", str(tmp_path)]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "stage search\n" in process.stderr
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "aborted"
    assert not list(tmp_path.rglob("buses.csv"))


def test_adding_up_again_loses_nothing(tmp_path):
    out = tmp_path / "out"
    before = solve_central(shifting_case(tmp_path / "case"), out)
    assert call("summary", out).returncode == 0
    assert json.loads((out / "summary.json").read_bytes()) == before
