"""The example of docs/own-optimiser.md, beside the same battery as our device."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from command_line import call_line
from pytest import approx
from rolling_case import battery_case
from toy_market import free_port, in_thread

import flexmarket
from coordinator.options import Options
from flexmarket.local.launcher import run_market
from flexmarket.optimiser import HubInput, Terms
from hub_agent.devices.registry import named_optimisers, use_device_files
from protocol.keys import make_key_files

ROOT = Path(__file__).parents[2]
EXAMPLE = ROOT / "examples/qp_battery.py"
PAGE = (ROOT / "docs/own-optimiser.md").read_text(encoding="utf-8")


def battery(own, kw=10, wear_cost=0.005, **more):
    """The same battery, with the example as its optimiser or as our device."""
    keys = {"capacity_kwh": 2 * kw, "initial_kwh": kw, "wear_cost": wear_cost}
    if own:
        return more | {
            "optimiser": keys | {"type": "QpBattery", "power_kw": kw, "efficiency": 0.95}
        }
    keys |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    return more | {"battery": keys | {"charge_kw": kw, "discharge_kw": kw}}


def twin(folder, own, on_zones=False, file=EXAMPLE):
    """The day-ahead prices make it worth a battery's while to plan a cycle."""
    use_device_files([file])
    hubs = {"store": battery(own)}
    if on_zones:
        quiet = {"connection_kw": 10, "privacy": {"cost_noise": 0}}
        hubs = {"store": battery(own, 4, **quiet)}
        hubs |= {f"h{n}": battery(False, 2, 0.002 * n, **quiet) for n in range(1, 5)}
    return battery_case(folder, price=[0.1, 0.085, 0.11, 0.127], hubs=hubs)


def assert_same_money(ours, theirs, own):
    assert ours.converged and not ours.summary["hubs_dropped"]
    assert ours.summary["operator_expense"] == approx(theirs.summary["operator_expense"], abs=5e-3)
    expected = theirs.agent_summary("hubs/store")
    assert expected["payment"] > 0.1 and expected["day_ahead_cost"] < -0.05
    for key in ("day_ahead_cost", "payment", "cost_increase", "profit"):
        assert own[key] == approx(expected[key], abs=5e-3), key


@pytest.mark.parametrize("market", [{}, {"rolling": 60}, {"zones": 1}], ids=str)
def test_the_example_costs_and_earns_what_our_battery_does(tmp_path, market):
    def cleared(own):
        case = twin(tmp_path / f"case-{own}", own, "zones" in market)
        return flexmarket.run(case, tmp_path / f"{own}", in_process=True, devices=EXAMPLE, **market)

    example, device = cleared(True), cleared(False)
    assert_same_money(example, device, example.agent_summary("hubs/store"))
    assert not any(gate["hubs_missing"] for gate in example.summary["gates"] or ())
    for key in ("system_cost", "lower_bound"):
        assert example.summary[key] == approx(device.summary[key], abs=5e-3), key


@pytest.mark.parametrize("kw", [2, 50, 5000])
@pytest.mark.parametrize("initial_h", [0, 1, 2], ids=["empty", "half", "full"])
def test_the_example_finds_a_schedule_wherever_its_last_one_left_it(kw, initial_h):
    """Without a penalty it runs into its limits, and puts off its charging to the last step."""
    use_device_files([EXAMPLE])
    keys = battery(True, kw)["optimiser"] | {"initial_kwh": initial_h * kw}
    example = named_optimisers()["QpBattery"](HubInput(48, 0.5, kw, 0, keys, {}))
    rng, agreed = np.random.default_rng(kw), None
    for past in range(48):
        price, target = rng.uniform(0.05, 0.15, (2, 48)), rng.normal(0, kw, (2, 48))
        penalty = np.full((2, 48), rng.choice([0, 0, 1e-3, 1, 100]) / kw)
        agreed = example.respond(Terms(price, target, penalty, past, agreed))
    gained = 0.5 * (0.95 * agreed.series["charge"] - agreed.series["discharge"] / 0.95)
    level = initial_h + gained.cumsum() / kw
    assert level == approx(level.clip(0, 2), abs=1e-5) and level[-1] == approx(initial_h, abs=1e-5)
    assert np.ptp(level) > 1


DYING = """
import os
from pathlib import Path

def _respond(self, terms, honest=QpBattery.respond):
    if terms.delivered and terms.committed and not Path("died").exists():
        Path("died").touch()
        os._exit(9)
    return honest(self, terms)

QpBattery.respond = _respond
"""


@pytest.mark.slow
def test_as_a_process_of_its_own_it_rejoins_its_gate_after_a_crash(tmp_path):
    device = flexmarket.run(
        twin(tmp_path / "twin", False), tmp_path / "device", in_process=True, rolling=120
    )
    (tmp_path / "dying.py").write_text(EXAMPLE.read_text() + DYING)
    case = twin(tmp_path / "case", True, file=tmp_path / "dying.py")
    address = f"127.0.0.1:{free_port()}"
    use_device_files([])  # the market does not have the owner's file
    for name in ("coordinator", "store"):
        make_key_files(tmp_path / "keys", name)
    remote = {"remote": ["store"], "keys_dir": tmp_path / "keys", "listen": address}
    market = in_thread(run_market, case, tmp_path / "out", Options(rolling=120), **remote)
    line = f"flexmarket hub case/hubs/store --devices dying.py --out own --connect {address}"
    words = [sys.executable, "-m", *line.split()]
    codes = [subprocess.run(words, cwd=tmp_path, timeout=120).returncode for _ in range(2)]
    assert not any(gate["hubs_missing"] for gate in market.result(120)["gates"])
    assert codes == [9, 0] and '"rejoined"' in (tmp_path / "own/logs/store.jsonl").read_text()
    own = flexmarket.read_result(tmp_path / "own/hubs/store").summary
    assert_same_money(flexmarket.read_result(tmp_path / "out"), device, own)


def test_the_schedule_of_a_hub_with_devices_depends_on_no_code(tmp_path):
    stored = json.loads((twin(tmp_path, False) / "hubs/store/day_ahead.json").read_text())
    assert stored["inputs"].keys() == {"hub.toml", "series.csv", "prices.csv", "evs.csv"}


@pytest.mark.slow
def test_the_commands_of_the_page_clear_a_market(tmp_path):
    (tmp_path / "examples").symlink_to(EXAMPLE.parent)
    for language, text in re.findall(r"```(sh|toml)\n(.*?)```", PAGE, re.S):
        if language == "toml":
            (tmp_path / "mine/hubs/res01/hub.toml").write_text(text)
        for line in text.splitlines() if language == "sh" else ():
            if line.startswith("flexmarket"):
                call_line(line, tmp_path)
            else:
                subprocess.run(shlex.split(line), cwd=tmp_path, check=True)
    result = flexmarket.read_result(tmp_path / "results/mine-1")
    assert result.converged and result.agent_summary("hubs/res01")["payment"] > 0.1
