"""Named devices, a hub's own carriers, and the two examples of docs/devices.md."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from command_line import call_line
from pytest import approx
from tiny_case import LOSSLESS, cleared, hub_model, write_case, write_steps

import flexmarket
from agent_kit.runtime.errors import CannotAnswerError
from hub_agent.day_ahead import plan
from hub_agent.devices.registry import use_device_files
from protocol.errors import InputError

PAGE = (Path(__file__).parents[2] / "docs/devices.md").read_text(encoding="utf-8")
HYDROGEN, WELL = map(tomllib.loads, re.findall(r"```toml\n(.*?)```", PAGE, re.S))
PUMP = re.search(r"```python\n(.*?)```", PAGE, re.S)[1]
SWING = {"price": [0.1, 0.11], "forecast": {"load": 100}, "measured": {"load": [130, 70]}}
"""A hub that needs 20 kWh plans them for the cheaper first hour, and the market moves them to the
second for 0.20. The grid covers the other 10 kW in each hour for 1.00, and sets the prices."""


def command(folder, line, code=0):
    return call_line(line, folder, code).stderr


def assert_the_swing_is_cleared(folder, flags, devices, drawn):
    command(folder, f"flexmarket central mine --gap 1e-6 {flags}")
    for name in ("mine-1", "mine-central-1"):
        result = flexmarket.read_result(folder / "results" / name)
        assert result.summary["system_cost"] == approx(1.2, abs=2e-3)
        assert result.agent_summary("hubs/farm")["payment"] == approx(2.0, abs=0.02)
        assert result.table("hubs/farm/exchange")["p_kw"] == approx([0, 20], abs=0.01)
        rows = result.table("hubs/farm/devices").where(step=0).rows()
        assert [(row["device"], row["kind"], row["label"]) for row in rows] == devices
    command(folder, "flexmarket report results/mine-1 --figures figures")
    for figure, labels in drawn.items():
        svg = (folder / "figures" / f"{figure}.svg").read_text()
        assert all(f">{label}<" in svg for label in labels) and ">EVs<" not in svg


def test_an_electrolyser_from_data_alone(tmp_path):
    hub = {key: HYDROGEN[key] for key in ("carriers", "devices")}
    case = write_case(tmp_path / "mine", 2, hubs={"farm": hub}, **SWING)
    write_steps(case / "hubs/farm/series.csv", 2, hydrogen_load_kw=[0, 14])
    command(tmp_path, "flexmarket day-ahead mine")
    command(tmp_path, "flexmarket run mine --in-process")
    devices = [("electrolyser", "converter", "electrolyser"), ("tank", "store", "tank")]
    drawn = {"technologies": ["electrolyser"], "hub-farm": ["electrolyser"]}
    assert_the_swing_is_cleared(tmp_path, "", devices, drawn)
    result = flexmarket.read_result(tmp_path / "results/mine-1")
    tank = result.table("hubs/farm/devices").where(device="tank")
    assert tank["day_ahead_hydrogen_kw"] == approx([-14, 14])
    assert set(result.table("hubs/farm/storage")["device"]) == {"tank"}
    assert "Hydrogen balance" in (tmp_path / "figures/hub-farm.svg").read_text()


@pytest.fixture
def pump_case(tmp_path):
    (tmp_path / "pump.py").write_text(PUMP)
    return write_case(tmp_path / "mine", 2, hubs={"farm": WELL, "idle": {}}, **SWING)


def test_a_device_from_an_outside_file(pump_case, tmp_path):
    for line in re.search(r"```sh\n(.*?)```", PAGE, re.S)[1].splitlines():
        command(tmp_path, line)
    drawn = {"technologies": ["Water pump"], "hub-farm": ["Water pump (well)"]}
    assert_the_swing_is_cleared(
        tmp_path, "--devices pump.py", [("well", "pump", "Water pump")], drawn
    )

    case = flexmarket.load_case(pump_case, devices=[tmp_path / "pump.py"])
    result = flexmarket.run(case, tmp_path / "api", in_process=True)
    assert result.summary["system_cost"] == approx(1.2, abs=2e-3)
    command(tmp_path, "flexmarket deploy mine --image ours:1 --devices pump.py")
    services = yaml.safe_load((tmp_path / "docker-compose.yml").read_text())["services"]
    given = {name for name, service in services.items() if "pump.py" in str(service["volumes"])}
    named = {name for name, one in services.items() if "--devices=/devices/1.py" in one["command"]}
    assert given == named == {"setup", "hub-farm"}


def test_a_file_that_fails_only_in_the_process_of_its_hub_is_named(pump_case, tmp_path):
    """`python -m` lets the launcher import from the current folder, but not the hubs."""
    command(tmp_path, "flexmarket day-ahead mine --devices pump.py")
    (tmp_path / "beside.py").touch()
    (tmp_path / "pump.py").write_text(f"import beside\n{PUMP}")
    line = "flexmarket run mine --devices pump.py --out out"
    words = [sys.executable, "-m", *line.split()]
    done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    why = "pump.py, row 1: ModuleNotFoundError: No module named 'beside'"
    assert done.returncode == 2 and why in done.stderr, done.stderr
    assert why in (tmp_path / "out/logs/farm.jsonl").read_text()


def test_a_case_alone_runs_no_code(pump_case, tmp_path):
    for folder in (tmp_path, pump_case, pump_case / "hubs/farm"):
        (folder / "pump.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')\n{PUMP}")
    said = command(tmp_path, "flexmarket day-ahead mine", 2)
    assert re.search(r"hub.toml, row \d+, field devices.well.type: 'pump' is not known", said)
    assert "--devices FILE.py" in said and not (tmp_path / "ran").exists()


def test_an_installed_kind_needs_no_flag(pump_case, tmp_path):
    info = tmp_path / "pump-1.dist-info"  # `python -m` searches the working directory
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: pump\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[flexmarket.devices]\npump = pump:Pump\n")
    words = [sys.executable, "-m", "flexmarket", "day-ahead", "mine"]
    subprocess.run(words, cwd=tmp_path, check=True, timeout=300)
    assert "well.on" in (pump_case / "hubs/farm/day_ahead.csv").read_text()


BINARY = "range(site.steps), within=pyo.Binary"
RETURN = "        return Flows("


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("pyo.Binary", "pyo.Integers, bounds=(0, 3)", "on must be continuous or pyo.Binary"),
        ("pyo.Binary", "pyo.NonNegativeReals", "on needs a finite lower and upper bound"),
        (BINARY, "range(site.steps), bounds=(-1, 1)", "lower bound must be at least 0"),
        (BINARY, "range(1, site.steps + 1), within=pyo.Binary", "must be indexed by steps"),
        (RETURN, f"        block.size = pyo.Var(bounds=(0, 1))\n{RETURN}", "size must be indexed"),
        (RETURN, f"        block.on[0].fix(1)\n{RETURN}", "on is fixed"),
        (
            RETURN,
            f"        block.o = pyo.Objective(expr=block.on[0])\n{RETURN}",
            "go in Flows.cost",
        ),
        ("sum(block.on.values())", "block.on[0] * block.on[1]", "runs must be linear"),
        ('"power"', '"steam"', "'steam' is no carrier of this hub"),
        ("block.on, -", "block.on[0], -", "whole variables of the block"),
        ("-self.power_kw", "[1, 2, 3]", "a finite number, or an array by step"),
        (RETURN, "        return dict(", "must return Flows"),
        ("self.hours", "self.days", r"fails in line 18: AttributeError"),
        ('kind = "pump"', "", "needs a `kind`"),
        ('kind = "pump"', 'kind = "battery"', "already taken by flexmarket"),
        ("def build", "def built", "needs a method `build`"),
        ("class Pump(Device):", "class Pump(Device)", r"pump.py, row 7: SyntaxError"),
        ("hours: float", "days: float", "field devices.well.hours: unknown key"),
    ],
)
def test_a_broken_rule_is_named(tmp_path, old, new, complaint):
    assert old in PUMP
    (tmp_path / "pump.py").write_text(PUMP.replace(old, new))
    with pytest.raises(InputError, match=complaint):
        use_device_files([tmp_path / "pump.py"])
        hub_model(tmp_path, 2, **WELL)


def test_a_device_reads_a_series_and_its_level_makes_it_no_store(tmp_path):
    (tmp_path / "kinds.py").write_text(
        "import pyomo.environ as pyo\n"
        "from flexmarket.devices import Device, Flows\n"
        "class Collector(Device):\n"
        "    kind = 'collector'\n"
        "    def columns(self): return ['wind_m_s']\n"
        "    def build(self, block, site):\n"
        "        block.level = pyo.Var(range(site.steps), bounds=(0, 1))\n"
        "        kw = site.series['wind_m_s']\n"
        "        return Flows([('power', block.level, kw)], [(block.level, 0.02 * kw)])\n"
    )
    use_device_files([tmp_path / "kinds.py"])
    hub = {"breeze": [3, 7], "devices": {"roof": {"type": "collector"}}}
    _, out = cleared(tmp_path, 2, hubs={"farm": hub})
    result = flexmarket.read_result(out)
    assert result.table("hubs/farm/devices")["power_kw"] == approx([3, 7], abs=1e-3)
    assert result.agent_summary("hubs/farm")["day_ahead_cost"] == approx(-10 * 0.08)
    assert result.table("hubs/farm/storage").rows() == []


def test_a_device_that_cannot_keep_its_own_constraints_is_named(tmp_path):
    (tmp_path / "pump.py").write_text(PUMP)
    use_device_files([tmp_path / "pump.py"])
    well = WELL["devices"]["well"] | {"hours": 3}
    with pytest.raises(CannotAnswerError, match="the device well cannot keep its own constraints"):
        plan(hub_model(tmp_path, 2, devices={"well": well}, boiler={"heat_kw": 5}))


def test_two_half_batteries_cost_what_one_whole_does(tmp_path):
    whole = {"capacity_kwh": 40, "initial_kwh": 10, "charge_kw": 16, "discharge_kw": 12}
    half = {"type": "battery"} | {key: value / 2 for key, value in whole.items()}
    day = {"price": [0.1, 0.3, 0.05, 0.2], "forecast": {"load": 100}}
    day["measured"] = {"load": [160, 60, 150, 50]}
    figures = []
    for name, hub in (("one", {"battery": whole}), ("two", {"devices": {"a": half, "b": half}})):
        _, out = cleared(tmp_path / name, 4, hubs={"home": hub}, premium=0.2, **day)
        own = flexmarket.read_result(out).agent_summary("hubs/home")
        figures.append([own["day_ahead_cost"], own["cost_increase"], own["payment"]])
    # Day-ahead it sells 12 kW at 0.30 and at 0.20, and buys 16 kW at 0.05 and the rest at 0.10.
    bought = 24 / 0.95**2
    assert figures[0][0] == approx(-6 + 0.8 + 0.1 * (bought - 16) + 0.005 * (24 + bought))
    assert figures[0][1] > 1
    assert figures[1] == approx(figures[0], abs=2e-3)


def test_gas_counts_by_its_heating_value_in_a_converter_and_a_store(optimum):
    cell = {"type": "converter", "input": "gas", "input_kw": 100, "outputs": {"power": 0.5}}
    tank = {"type": "store", "carrier": "gas", "capacity_kwh": 100, "initial_kwh": 0} | LOSSLESS
    devices = {"cell": cell, "tank": tank | {"charge_kw": 100, "discharge_kw": 100}}
    best = optimum(2, price=[0, 0.3], gas_price=[0.4, 2], devices=devices)
    assert (best["gas_m3h"], best["p_kw"]) == (approx([10, 0]), approx([0, -50]))


CONVERTER = {"type": "converter", "input": "power", "input_kw": 5, "outputs": {"heat": 1}}
SHIFT = {"type": "shift", "carrier": "power", "share": 0.6}


@pytest.mark.parametrize(
    ("given", "complaint"),
    [
        ({"devices": {"a": CONVERTER | {"outputs": {"haet": 1}}}}, "outputs.haet: .* 'heat'"),
        ({"devices": {"a": CONVERTER | {"input": "heat"}}}, "heat stands twice"),
        ({"devices": {"a": CONVERTER | {"outputs": {"heat": 40}}}}, "write 40 % as 0.4"),
        ({"devices": {"a": CONVERTER | {"outputs": {"gas": 2}}}}, "gives more than it can"),
        ({"devices": {"a": CONVERTER | {"outputs": {"heat": 1, "Heat": 3}}}}, "a carrier twice"),
        ({"devices": {"a": {"heat_kw": 5}}}, "devices.a.type: needs a value"),
        ({"devices": {"a": {"type": "boilr"}}}, "did you mean 'boiler'"),
        ({"devices": {"a": CONVERTER | {"label": 3}}}, "devices.a.label: must be text"),
        ({"devices": {"type": "boiler"}}, r"must be a section \[devices.NAME\]"),
        ({"devices": 3}, r"field devices: must be a \[section\]"),
        ({"devices": {"a": CONVERTER, "A": CONVERTER}}, "another device has this name"),
        ({"devices": {"pv": CONVERTER}, "pv": {"capacity_kw": 1}}, "another device has this name"),
        ({"devices": {"=a": CONVERTER}}, "is not a name"),
        ({"devices": {"a": SHIFT, "b": SHIFT}}, "add up to 1.2 of its load"),
        ({"carriers": ["heat"]}, "every hub has heat"),
        ({"carriers": ["h 2"]}, "is no carrier's name"),
    ],
)
def test_a_mistake_in_a_named_device_is_named(tmp_path, given, complaint):
    with pytest.raises(InputError, match=complaint):
        hub_model(tmp_path, 2, **given)


def test_a_short_section_takes_a_label_too(tmp_path):
    store = {"capacity_kwh": 9, "initial_kwh": 1, "charge_kw": 3, "discharge_kw": 3}
    model = hub_model(tmp_path, 2, heat_store=store | {"label": "Tank"}, battery=store)
    assert model.data.labels == {"battery": "Battery", "heat_store": "Tank"}
    with pytest.raises(InputError, match=r"row \d+, field heat_store.label: must be text"):
        hub_model(tmp_path, 2, heat_store=store | {"label": 3})
