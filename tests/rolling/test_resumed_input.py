"""Which changes to its input a run that is resumed notices, and which it lets pass."""

import csv
import hashlib
import shutil
from pathlib import Path

import openpyxl
import pytest
from command_line import call
from pytest import approx
from rolling_case import battery_case
from tiny_case import busy_case, write_steps

import flexmarket
from agent_kit.inputs.settings import update_settings
from agent_kit.runtime import debounce
from agent_kit.runtime.journal import Journal
from flexmarket.local.assembly import HubSetup, OperatorSetup
from flexmarket.local.fingerprints import AgentInput
from protocol.keys import new_key_pair
from protocol.masks import Masks

RELEASE = Path(__file__).parents[1] / "release/e9abc73"


def as_workbook(path, author="one"):
    book = openpyxl.Workbook()
    for row in csv.reader(path.read_text().splitlines()):
        book.active.append(row)
    book.properties.creator = author
    book.save(path.with_suffix(".xlsx"))
    path.unlink()


def stop_after_first_gate(case, out):
    def on_round(record):
        if record.phase == "certify":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        flexmarket.run(case, out, rolling=120, in_process=True, on_round=on_round)


def resume(case, out):
    return call("run", case, "--out", out, "--rolling", 120, "--in-process", "--resume")


@pytest.fixture(scope="module")
def busy(tmp_path_factory):
    return busy_case(tmp_path_factory.mktemp("busy") / "case")


@pytest.mark.parametrize("agent", ["operator", "hubs/home"])
def test_every_file_counts_that_an_agent_looks_for(busy, tmp_path, monkeypatch, agent):
    folder, sought, exists = busy / agent, set(), Path.exists
    setup = OperatorSetup(folder) if agent == "operator" else HubSetup("home", folder)
    monkeypatch.setattr(Path, "exists", lambda path, **how: sought.add(path) or exists(path, **how))
    setup.build(tmp_path, Masks(setup.name, new_key_pair().secret, str), False)
    names = {path.relative_to(folder).as_posix() for path in sought if folder in path.parents}
    names -= {f"power/{name}" for name in names}  # a table in the wrong folder is only refused
    names -= {"day_ahead.json", "mqtt.toml"}  # no figure of the market depends on these
    assert "prices.csv" in names and names <= {*setup.input.lasting, *setup.input.changing}


@pytest.mark.parametrize("file", ["hubs/store/prices", "operator/premiums"])
def test_a_changed_workbook_is_refused_until_its_values_are_put_back(tmp_path, file):
    case, out = battery_case(tmp_path / "case"), tmp_path / "out"
    table = case / f"{file}.csv"
    text = table.read_text()
    as_workbook(table)
    stop_after_first_gate(case, out)
    table.write_text(text.replace(",0.", ",1."))
    as_workbook(table)
    refused = resume(case, out)
    assert refused.returncode == 2
    assert f"{file}.xlsx: has changed since this run began" in refused.stderr
    table.write_text(text)
    as_workbook(table, author="another")
    assert resume(case, out).returncode == 0
    assert flexmarket.read_result(out).summary["system_cost"] == approx(3.5, abs=2e-3)


def test_other_settings_of_a_hub_cost_it_the_gates_and_hold_up_no_resume(tmp_path, monkeypatch):
    """The battery keeps its position of the first gate, and charges in step 3."""
    monkeypatch.setattr(debounce, "_UNCHANGED_S", 0)
    case, out = battery_case(tmp_path / "case"), tmp_path / "out"
    stop_after_first_gate(case, out)
    update_settings(case / "hubs/store/hub.toml", {"wear_cost": 1}, "battery")
    done = resume(case, out)
    assert done.returncode == 0 and "hub.toml has changed" in done.stdout + done.stderr
    assert flexmarket.read_result(out).summary["system_cost"] == approx(4, abs=2e-3)


def test_an_import_of_vehicles_between_gates_is_traded(tmp_path, monkeypatch):
    """The car takes 5 kWh in step 3, at a price of 0.10, a premium of 0.02 and a wear of 0.01."""
    monkeypatch.setattr(debounce, "_UNCHANGED_S", 0)
    case, out = battery_case(tmp_path / "case"), tmp_path / "out"
    hub = case / "hubs/store"
    (hub / "evs.csv").write_text(
        "ev,arrival_h,departure_h,arrival_kwh,departure_kwh,capacity_kwh,charge_kw\n"
    )
    stop_after_first_gate(case, out)
    (tmp_path / "cars.csv").write_text(
        "plug_in,plug_out,kWh\n2024-05-10 03:00,2024-05-10 04:00,5\n"
    )
    imported = call("import", "ev", tmp_path / "cars.csv", "--into", hub)
    assert imported.returncode == 0 and list(hub.glob("backups/*/*.csv")), imported.stderr
    assert resume(case, out).returncode == 0
    summary = flexmarket.read_result(out).summary
    assert not any(gate["hubs_missing"] for gate in summary["gates"])
    assert summary["system_cost"] == approx(3.5 + 5 * 0.13, abs=0.01)


def test_what_no_agent_reads_changes_nothing(busy, tmp_path):
    case = shutil.copytree(busy, tmp_path / "case")
    hub, operator = AgentInput.of_hub(case / "hubs/home"), AgentInput.of_operator(case / "operator")
    before = hub.fingerprints(), operator.fingerprints()
    others = ["backups/001/prices.csv", "history/home.csv", "meter export.csv", "mqtt.toml"]
    others += ["~$prices.xlsx", ".~lock.prices.csv#", ".#hub.toml", "prices.xlsx", "receipts.txt"]
    for folder, settings in ((hub.folder, "hub.toml"), (operator.folder, "operator.toml")):
        for name in others:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text("1")
        (folder / settings).write_text(f"# checked\n{(folder / settings).read_text()}")
        prices = folder / "prices.csv"
        prices.write_text(prices.read_text(), encoding="utf-8-sig", newline="\n")
    assert (hub.fingerprints(), operator.fingerprints()) == before


def test_a_nomination_counts_only_beside_offers(tmp_path):
    (tmp_path / "nomination.csv").write_text("1")
    assert not AgentInput.of_hub(tmp_path).files()
    (tmp_path / "offers.csv").write_text("1")
    assert AgentInput.of_hub(tmp_path).files().keys() == {"nomination.csv", "offers.csv"}


def test_a_table_that_comes_or_goes_is_a_change(busy, tmp_path):
    given = AgentInput.of_operator(shutil.copytree(busy / "operator", tmp_path / "operator"))
    before = given.fingerprints()[1]
    (given.folder / "pv.csv").unlink()
    write_steps(given.folder / "intraday/profiles.csv", 4, load=1)
    as_workbook(given.folder / "intraday/profiles.csv")
    changed = [path.relative_to(given.folder).as_posix() for path in given.changed_since(before)]
    assert changed == ["intraday/profiles.xlsx", "pv.csv"]


def test_a_journal_of_an_earlier_release_knows_its_input_among_later_backups(tmp_path):
    folder = shutil.copytree(RELEASE / "case/hubs/plant", tmp_path / "plant")
    result = shutil.copytree(RELEASE / "cut_off/hubs/plant", tmp_path / "out/hubs/plant")
    given, stored = AgentInput.of_hub(folder), Journal(result).last.fingerprint
    shutil.copytree(RELEASE / "case/hubs/plant", folder / "backups/001")
    write_steps(folder / "series.csv", 4, power_load_kw=1)
    assert given.updated(stored, tmp_path / "out") == given.fingerprints()[1]
    write_steps(folder / "prices.csv", 4, power_price=1)
    assert given.updated(stored, tmp_path / "out") == stored


def test_so_does_one_that_began_with_backups(tmp_path):
    """The first format was the digest of the options, and of each file's name and content."""
    for name in ("backups/001/evs.csv", "backups/002/evs.csv", "hub.toml", "notes.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("x")
    stored = hashlib.sha256(b" gatesbackups/001/evs.csvxhub.tomlxnotes.csvx").hexdigest()
    given = AgentInput.of_hub(tmp_path)
    assert given.updated(stored, tmp_path / "out") == given.fingerprints()[1]
