"""A rolling market with real processes and sockets."""

import csv
import re
import threading
import time

import pytest
import yaml
from pytest import approx
from rolling_case import BATTERY, battery_case
from tiny_case import column, read_csv, write_steps
from typer.testing import CliRunner

import flexmarket
from coordinator.server.journal import read_entries
from flexmarket.cli import app
from flexmarket.privacy.audit import audit_transcript, transcript_path
from flexmarket.report.result_page import build_page


def invoke(*words):
    return CliRunner().invoke(app, list(map(str, words)))


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    """The second period's measurements come only after the first gate, a byte at a time."""
    folder = tmp_path_factory.mktemp("followed")
    case = battery_case(folder / "case")
    feed, seen = case / "operator/intraday/profiles.csv", []
    feed.write_text("step,load\n0,130\n1,130\n")

    def write():
        for letter in "2,70\n3,130\n":
            time.sleep(0.3)
            seen.append(len(read_csv(folder / "out/coordinator/rounds.csv", phase="gate")))
            with feed.open("a") as file:
                file.write(letter)

    writer = threading.Thread(target=write)

    def on_round(record):
        if record.phase == "certify" and not writer.ident:
            writer.start()

    given = {"rolling": 120, "follow": True, "record": True, "on_round": on_round}
    result = flexmarket.run(case, folder / "out", **given)
    writer.join()
    return result, seen


@pytest.mark.slow
def test_a_live_feed_drives_the_market(followed):
    result, gates_opened = followed
    assert result.converged and set(gates_opened) == {1}
    assert result.summary["system_cost"] == approx(3.5, abs=2e-3)
    assert result.table("coordinator/gates")["payment"] == approx([0.3, 0.5], abs=2e-3)


@pytest.mark.slow
def test_the_tables_that_grow_by_gate_agree_with_the_summary(followed):
    result = followed[0]
    assert result.table("coordinator/traffic")["bytes"].sum() == result.summary["bytes"]
    rounds = result.table("coordinator/rounds")["round"].tolist()
    assert rounds == list(range(1, result.summary["rounds"] + 1))
    assert result.table("coordinator/gates")["rounds"].sum() + 1 == len(rounds)


@pytest.mark.slow
def test_the_journal_holds_no_round_of_a_closed_gate(followed):
    entries = read_entries(followed[0].folder / "coordinator")
    assert sum(entry["entry"] == "replies" for entry in entries) == 1


@pytest.mark.slow
def test_the_audit_knows_the_gates(followed):
    audit = audit_transcript(transcript_path(followed[0].folder))
    assert not audit.findings
    assert audit.fields["coordinator", "hub", "gate_ask", "standing"][0] >= 3


@pytest.mark.slow
def test_the_report_shows_positions_and_prices_by_gate(followed):
    figures = {figure.name: figure.csv for figure in build_page(followed[0].folder).figures}
    assert {name: followed[0].figure(name).csv for name in figures} == figures
    for name, second_gate in (("gate-positions", [-10, 0]), ("gate-prices", [-0.03, 0.02])):
        header, *rows = csv.reader(figures[name].splitlines())
        cells = [row[2] for row in rows]
        assert header[2].startswith("Power: Gate 2") and cells[:2] == ["", ""]
        assert list(map(float, cells[2:])) == approx(second_gate, abs=2e-3)


@pytest.mark.slow
def test_a_feed_that_never_comes_ends_the_run_and_it_resumes(tmp_path):
    """A period lasts 1.2 s here. The hub's load changes while the market is down."""
    hubs = {"store": {"battery": BATTERY, "power": 5}}
    case = battery_case(tmp_path / "case", minutes=0.01, hubs=hubs)
    feed = case / "operator/intraday/profiles.csv"
    whole = feed.read_text()
    feed.write_text("".join(whole.splitlines(keepends=True)[:3]))
    words = ("run", case, "--out", tmp_path / "out", "--rolling", 0.02, "--follow")
    stopped = invoke(*words, "--solve-limit", 5)
    assert stopped.exit_code == 1 and "got no measurements for the next gate" in stopped.output
    first_gate = read_csv(tmp_path / "out/coordinator/gates.csv")
    feed.write_text(whole)
    write_steps(case / "hubs/store/series.csv", 4, power_load_kw=8)
    resumed = invoke(*words, "--resume", "--verbose")
    assert resumed.exit_code == 0, resumed.output
    assert re.findall(r"round +(\d+) +gate", resumed.output) == [
        str(int(first_gate[0]["rounds"]) + 1)
    ]
    assert read_csv(tmp_path / "out/coordinator/gates.csv")[:1] == first_gate
    assert column(tmp_path / "out/hubs/store/exchange.csv", "power_load_kw") == approx([5, 5, 8, 8])


def test_zones_hold_at_every_gate(tmp_path):
    small = BATTERY | {"capacity_kwh": 4, "initial_kwh": 2, "charge_kw": 2, "discharge_kw": 2}
    hubs = {f"h{n}": {"battery": small, "connection_kw": 10, "power": n} for n in range(5)}
    case = battery_case(tmp_path / "case", hubs=hubs)
    result = flexmarket.run(
        case, tmp_path / "out", rolling=120, zones=1, record=True, in_process=True
    )
    assert result.converged and not any(gate["hubs_missing"] for gate in result.summary["gates"])
    assert result.summary["system_cost"] == approx(3.5, abs=0.01)
    audit = audit_transcript(transcript_path(result.folder))
    assert not audit.findings and "rounded disclosures at a gate" in audit.masks.summary


def test_the_study_compares_gates_with_foresight(tmp_path):
    case = battery_case(tmp_path / "case")
    done = invoke(
        "study", "foresight", case, "--gates", 120, "--in-process", "--out", tmp_path / "out"
    )
    assert done.exit_code == 0, done.output
    table = tmp_path / "out/foresight/foresight.csv"
    assert column(table, "system_cost") == approx([30 * 0.14, 3.5, 3.5], abs=2e-3)
    assert column(table, "saving_kept_percent") == approx([0, 100, 100], abs=0.5)


@pytest.mark.parametrize(
    ("flags", "told"),
    [
        ("--rolling 20", "must be a multiple of the case's step of 15 minutes, not 20"),
        ("--rolling 0", "--rolling"),
        ("--follow", "needs --rolling"),
        ("--rolling 60 --network paper", "not --network paper"),
    ],
)
@pytest.mark.parametrize("command", ["run", "deploy"])
def test_flags_that_do_not_fit_are_refused_before_anything_is_written(
    tmp_path, command, flags, told
):
    done = invoke(command, "small", "--out", tmp_path / "out", *flags.split())
    assert done.exit_code and told in f"{done.output}{done.exception}"
    assert not list(tmp_path.iterdir())


def test_containers_get_the_flags(tmp_path):
    file = tmp_path / "compose.yml"
    words = ("deploy", "small", "--out", file, "--image", "x", "--rolling", 60, "--follow")
    assert invoke(*words, "--lead", 15, "--clock", "--clock-speed", 60).exit_code == 0
    commands = {
        name: {*service.get("command", ()), *service.get("entrypoint", ())}
        for name, service in yaml.safe_load(file.read_text())["services"].items()
    }
    assert all(
        "--rolling=60.0" in commands[one] for one in ("coordinator", "operator", "hub-res01")
    )
    assert {name for name in commands if "--follow" in commands[name]} == {"operator", "setup"}
    assert {"--lead=15.0", "--clock", "--clock-speed=60.0"} <= commands["coordinator"]
