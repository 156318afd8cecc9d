"""Two owners and a market, each in a directory of its own, over two delivery days."""

import json
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
from command_line import call_line
from pytest import approx
from tiny_case import read_csv, write_case, write_steps
from toy_market import free_port

import flexmarket
from agent_kit.inputs.settings import update_settings
from flexmarket.day_ahead import make_day_ahead

pytestmark = pytest.mark.slow

STEPS, MINUTES = 6, 240
OWNERS = {"school": "commercial", "flats": "residential"}
DAYS = {
    "2025-05-11T00:00:00+02:00": [0.06, 0.12, 0.05, 0.08, 0.16, 0.09],
    "2025-05-12T00:00:00+02:00": [0.11, 0.07, 0.15, 0.04, 0.10, 0.13],
}


@pytest.fixture
def start():
    processes = []

    def started(folder, line):
        command = [sys.executable, "-m", "flexmarket", *shlex.split(line)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        processes.append(subprocess.Popen(command, cwd=folder, text=True, **pipes))
        return processes[-1]

    yield started
    for process in processes:
        process.kill()
        process.communicate()


def command(folder, line):
    done = call_line(f"flexmarket {line}", folder)
    return done.stdout + done.stderr


def said(process):
    output = process.communicate(timeout=300)[0]
    assert process.returncode == 0, output
    return output


def test_only_keys_the_join_file_and_nominations_change_hands(tmp_path, start):
    market, address = tmp_path / "market", f"127.0.0.1:{free_port()}"
    connection = {"bus": 2, "node": 2, "connection_kw": 400, "connection_m3h": 50}
    case = write_case(
        market / "case",
        STEPS,
        MINUTES,
        forecast={"load": 600, "gas": 50},
        noise={"load_sigma": 0.1, "gas_sigma": 0.1},
        line={"r_ohm": 1, "x_ohm": 1},
        tables={"hubs": [{"hub": hub} | connection for hub in OWNERS]},
    )
    shutil.rmtree(case / "hubs")
    (case / "operator/nominations").mkdir()
    payments = []
    for number, (day, prices) in enumerate(DAYS.items(), 1):
        update_settings(case / "market.toml", {"start": day, "currency": "EUR"})
        write_steps(case / "operator/prices.csv", STEPS, power_price=prices, gas_price=0.4)
        command(market, f"invite case --address {address}")
        for hub, kind in OWNERS.items():
            home = tmp_path / hub
            home.mkdir(exist_ok=True)
            shutil.copy(market / "join.toml", home)
            if number == 1:
                command(home, f"init {hub} --hub {kind} --join join.toml")
                command(home, f"keys {hub}")
                shutil.copy(home / f"keys/{hub}.pub", market / "keys")
            else:
                update_settings(home / hub / "hub.toml", {"start": day})
            write_steps(home / hub / "prices.csv", STEPS, power_price=prices, gas_price=0.4)
            command(home, f"day-ahead {hub} --join join.toml")
            shutil.copy(home / hub / "nomination.csv", case / f"operator/nominations/{hub}.csv")
        command(market, "day-ahead case")

        hubs = [start(tmp_path / h, f"hub {h} --join join.toml --out result") for h in OWNERS]
        output = said(start(market, f"run case --keys keys --listen {address} --deadline 120"))
        result = flexmarket.read_result(market / f"results/case-{number}")
        whole = all_in_one(tmp_path, case, number)
        assert result.summary["operator_expense"] == whole.summary["operator_expense"]
        assert result.summary["hub_receipts"] == approx(whole.summary["hub_receipts"])
        for hub, process in zip(OWNERS, hubs, strict=True):
            own = whole.agent_summary(f"hubs/{hub}")
            assert own["payment"] > 0.1 and f"{hub} is paid {own['amount_due']:.2f}" in said(
                process
            )
            payments.append(own["payment"])

    kept = flexmarket.read_result(tmp_path / "school/result/hubs/school/earlier/001")
    assert kept.summary["payment"] == payments[0] != payments[2] and "devices" in kept.tables
    assert not list(market.rglob("hub.toml")) and not list(market.rglob("devices.csv"))
    assert [path.name for path in market.rglob("*.key")] == ["coordinator.key"]
    assert set(read_csv(case / "operator/nominations/school.csv")[0]) == {
        *("step", "p_kw", "gas_m3h", "day_start")
    }
    assert set(tomllib.loads((market / "join.toml").read_text())) == {
        *("format", "steps", "step_minutes", "start", "address", "coordinator_key"),
        "gas_lhv_kwh_m3",
    }

    known, cost = result.summary["known"], whole.summary["system_cost"]
    assert result.summary["system_cost"] is None and "An owner who wishes can send it" in output
    assert known["system_cost"] + known["paid_to_missing"] == approx(
        cost + whole.summary["hub_profit"]
    )

    def hand_over(hub, summary):
        (result.folder / "hubs" / hub).mkdir(parents=True, exist_ok=True)
        (result.folder / "hubs" / hub / "summary.json").write_text(json.dumps(summary))

    today = {
        hub: flexmarket.read_result(tmp_path / hub / "result/hubs" / hub).summary for hub in OWNERS
    }
    hand_over("flats", today["flats"])
    hand_over("school", kept.summary | {"round": today["school"]["round"]})
    assert "need the summary.json of school" in command(market, "summary results/case-2")
    hand_over("school", today["school"])
    command(market, "summary results/case-2")
    totals = flexmarket.read_result(result.folder).summary
    assert (totals["system_cost"], totals["gap"]) == (approx(cost), approx(whole.summary["gap"]))
    command(market, "report results/case-2")
    assert f"{cost:.2f} EUR" in (result.folder / "report.html").read_text()


def all_in_one(tmp_path, case, number):
    whole = shutil.copytree(case, tmp_path / f"whole{number}")
    shutil.rmtree(whole / "operator/nominations")
    for hub in OWNERS:
        shutil.copytree(tmp_path / hub / hub, whole / "hubs" / hub)
    make_day_ahead(whole)
    return flexmarket.run(whole, tmp_path / f"whole{number}-result", in_process=True)
