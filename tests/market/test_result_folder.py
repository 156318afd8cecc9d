"""What `flexmarket run` leaves behind."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest
from command_line import call
from tiny_case import busy_case, keep_schedule, read_csv, scheduled_case, write_case

COLUMNS = {
    "coordinator/rounds.csv": "round phase primal_power dual_power primal_gas dual_gas rho_power"
    " rho_gas messages bytes seconds",
    "coordinator/exchanges.csv": "step hub p_kw gas_m3h p_price gas_price",
    "operator/buses.csv": "step bus p_kw q_kvar v_pu",
    "operator/external.csv": "step p_kw q_kvar gas_m3h",
    "operator/gas_nodes.csv": "step node gas_m3h pressure_bar",
    "hubs/home/storage.csv": "step device charge_kw discharge_kw energy_kwh",
}
FIELDS = (
    "format status rounds residual system_cost lower_bound gap operator_expense losses_kwh"
    " hubs_dropped messages bytes wall_s versions seed options"
)


def run(case, out, *flags):
    command = [sys.executable, "-m", "flexmarket", "run", case, "--out", out, *flags]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, check=False)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    done = run(busy_case(folder / "case"), folder / "out")
    assert done.returncode == 0, done.stderr
    return folder / "out"


def test_the_promised_files_and_fields_are_there(out):
    summary = json.loads((out / "summary.json").read_text())
    assert summary.keys() >= set(FIELDS.split())
    assert summary["operator_expense"].keys() == {"components", "external", "hubs", "total"}
    for name, columns in COLUMNS.items():
        rows = read_csv(out / name)
        assert rows[0].keys() >= set(columns.split()), name
        assert "rounds" in name or {row["step"] for row in rows} == set("0123"), name
    rounds = read_csv(out / "coordinator/rounds.csv")
    assert len(rounds) == summary["rounds"]
    last = [row for row in rounds if row["phase"] == "settle"][-1]
    residual = sum(float(last[name]) for name in last if name.startswith(("primal", "dual")))
    assert summary["residual"] == pytest.approx(residual)
    assert residual <= 1e-3
    own = json.loads((out / "hubs/plant/summary.json").read_text())
    assert own.keys() >= {"payment", "cost_increase", "profit"}
    pids = {
        json.loads((out / "logs" / f"{agent}.jsonl").read_text().splitlines()[-1])["pid"]
        for agent in ("coordinator", "operator", "home", "plant")
    }
    assert len(pids) == 4


def test_the_manual_names_every_table_and_field(out):
    page = (Path(__file__).parents[2] / "docs/results.md").read_text(encoding="utf-8")
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page))))
    for path in out.rglob("*.csv"):
        assert path.name in page
        header = path.read_text().splitlines()[0].split(",")
        assert path.name == "traffic.csv" or named.issuperset(header), path
    for path in out.rglob("summary.json"):
        assert named >= json.loads(path.read_text()).keys(), path


def test_a_shortfall_is_shown_to_the_owner_and_stays_off_the_wire(tmp_path):
    car = {"ev": "van7", "arrival_h": 0, "departure_h": 2, "arrival_kwh": 20, "departure_kwh": 30}
    car |= {"capacity_kwh": 60, "charge_kw": 10, "charge_efficiency": 0.9}
    case = scheduled_case(tmp_path / "case", 3, hubs={"shop": {"evs": [car]}})
    write_case(keep_schedule(case), 3, hubs={"shop": {"evs": [car | {"departure_kwh": 45}]}})
    out = tmp_path / "out"
    done = call("run", case, "--out", out, "--record", "--in-process")
    assert "shop found no feasible schedule" in done.stdout
    assert "EV van7 must hold 45 kWh by its end and is 7 kWh short" in done.stdout + done.stderr
    assert json.loads((out / "summary.json").read_text())["hubs_dropped"] == ["shop"]
    files = {p.relative_to(out).as_posix(): p.read_bytes() for p in out.rglob("*") if p.is_file()}
    assert any("transcript" in name and b"infeasible" in data for name, data in files.items())
    knowing = {name for name, data in files.items() if b"van7" in data}
    assert knowing == {"hubs/shop/explanation.txt", "logs/shop.jsonl"}
