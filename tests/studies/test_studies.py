"""Every study on a 24-step `small`, through the command line, in one folder of shared runs."""

import csv
import json
import shutil
import statistics
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
from small_variants import Variant
from typer.testing import CliRunner

from coordinator.options import Options
from coordinator.server.transcript import read_transcript
from flexmarket.case.checks import check_case
from flexmarket.cli import app
from flexmarket.studies.plans import Run
from flexmarket.studies.relay import Link
from flexmarket.studies.store import case_digest, open_store
from protocol.errors import InputError

pytestmark = pytest.mark.slow

COMPARE = Path(__file__).parents[2] / "benchmarks" / "compare.py"


class Lab:
    def __init__(self, folder):
        self.folder = folder
        self.case, self.out = Variant().write(folder / "case"), folder / "case-studies"

    def call(self, name, *flags, case=None, out=None, in_process=True):
        arguments = ["study", name, case or self.case, "--out", out or self.out, *flags]
        arguments += ["--in-process" if in_process else "--processes"]
        with patch("flexmarket.local.signals.interrupt_on_signals"):  # pytest keeps its handlers
            return CliRunner().invoke(app, list(map(str, arguments)))

    def study(self, name, *flags, code=0, **given):
        result = self.call(name, "--overwrite", *flags, **given)
        assert result.exit_code == code, (result.output, result.exception)
        assert f"Study: {name}" in (self.out / name / "report.html").read_text()
        return result.output

    def table(self, name):
        with (self.out / name).open(newline="") as file:
            return list(csv.DictReader(file))

    def summaries(self, name):
        folders = (self.out / row["folder"] for row in self.table(f"{name}/runs.csv"))
        return [json.loads((folder / "summary.json").read_text()) for folder in folders]


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    return Lab(tmp_path_factory.mktemp("studies"))


def column(rows, name):
    return [float(row[name]) for row in rows]


def test_cases_give_the_saving_of_each_technology(lab):
    lab.study("cases")
    summaries, costs = lab.summaries("cases"), lab.table("cases/costs.csv")
    assert [one["options"]["study_case"] for one in summaries] == [1, 2, 3, 4, 5]
    totals = [one["operator_expense"]["total"] for one in summaries]
    assert column(costs, "operator_expense") == pytest.approx(totals)
    assert column(costs, "hubs")[:2] == pytest.approx([0, 0], abs=1e-3)
    *steps, whole = lab.table("cases/savings.csv")
    assert (whole["from_case"], whole["to_case"]) == ("2", "5")
    saved = float(whole["operator_expense_saved_percent"])
    assert saved == pytest.approx(100 * (1 - totals[4] / totals[1])) and saved > 0
    left = np.prod(1 - np.array(column(steps[1:], "operator_expense_saved_percent")) / 100)
    assert left == pytest.approx(1 - saved / 100)


def test_seeds_compare_each_draw_with_its_own_base(lab):
    lab.study("seeds", "--seeds", "0,1")
    cost = {
        (one["seed"], one["options"]["study_case"]): one["system_cost"]
        for one in lab.summaries("seeds")
    }
    assert cost[0, 2] != cost[1, 2]
    saved = [100 * (1 - cost[seed, 5] / cost[seed, 2]) for seed in (0, 1)]
    [row] = [row for row in lab.table("seeds/spread.csv") if row["saving_in"] == "system cost"]
    figures = [float(row[name]) for name in ("seeds", "least", "most", "deviation")]
    assert figures == pytest.approx([2, min(saved), max(saved), statistics.stdev(saved)])


def test_a_method_that_misses_the_rule_is_a_row(lab):
    lab.study("methods", "--methods", "accelerated")
    [fast] = lab.summaries("methods")
    limit = fast["rounds"]
    output = lab.study(
        "methods", "--methods", "standard,accelerated", "--max-rounds", limit, code=1
    )
    assert "2 runs, 1 of them still to make" in output
    slow, again = lab.table("methods/methods.csv")
    assert (slow["status"], slow["system_cost"]) == ("round_limit", "")
    reached = lab.summaries("methods")[0]["rounds_to"]
    assert [slow[f"rounds_to_{at}"] for at in reached] == [str(n or "") for n in reached.values()]
    assert 0 < int(again["rounds_to_10"]) <= int(again["rounds_to_0.01"]) < limit
    assert (again["status"], again["rounds_change_percent"]) == ("converged", "")
    assert "1 of 2 runs did not clear" in (lab.out / "methods/report.html").read_text()
    *_, times = lab.table("methods/time.csv")
    phases = sum(float(times[f"{name}_s"]) for name in ("relax", "commit", "settle", "certify"))
    assert 0 < phases < fast["wall_s"]
    assert all(float(times[f"{whom}_s"]) > 0 for whom in ("hubs", "operator", "both"))
    shorter = lab.call(
        "methods", "--methods", "accelerated", "--max-rounds", limit - 1, "--dry-run"
    )
    assert shorter.output == "to make accelerated\n"


def test_penalty_starts_each_run_from_its_weight(lab):
    lab.study("penalty", "--rhos", "1,10")
    assert [one["options"]["rho"] for one in lab.summaries("penalty")] == [1, 10]
    rows = lab.table("penalty/penalty.csv")
    costs = np.array(column(rows, "system_cost"))
    above = column(rows, "above_least_cost_percent")
    assert above == pytest.approx(100 * (costs / costs.min() - 1), abs=1e-6)


def test_prices_move_the_premiums_and_nothing_else(lab):
    before = case_digest(lab.case)
    lab.study("prices", "--changes", "20")
    assert case_digest(lab.case) == before
    dear = lab.out / "variants" / "premiums+20"
    old, new = (check_case(folder).operator for folder in (lab.case, dear))
    assert new.premiums == pytest.approx(1.2 * old.premiums)
    for a, b in zip(*([*one.gas_units, *one.all_stores] for one in (old, new)), strict=True):
        assert b.model_dump() == pytest.approx(a.model_dump() | {"premium": 1.2 * a.premium})
    changed = {
        path.name
        for path in lab.case.rglob("*.*")
        if path.suffix != ".json"
        if path.read_bytes() != (dear / path.relative_to(lab.case)).read_bytes()
    }
    assert changed == {"premiums.csv", "gas_units.csv", "stores.csv", "gas_stores.csv"}
    assert 5 < column(lab.table("prices/prices.csv"), "system_cost_change_percent")[1] < 25


def test_communication_adds_up(lab):
    sweeps = ("--methods", "accelerated", "--hubs", "2", "--links", "5:1", "--simulate", "none")
    lab.study("communication", *sweeps)
    base, fewer, slow = lab.summaries("communication")
    agents = lab.table("communication/agents.csv")
    assert sum(column(agents, "bytes_to") + column(agents, "bytes_from")) == base["bytes"]
    hubs = lab.table("communication/hubs.csv")
    assert column(hubs, "hubs") == [2, 3]
    assert column(hubs, "bytes") == [fewer["bytes"], base["bytes"]]
    for size in column(hubs, "bytes_per_hub_and_round"):  # four vectors of 2 × 24 floats
        assert size == pytest.approx(4 * 2 * 24 * 8, rel=0.2)
    sizes = column(lab.table("communication/tolerances.csv"), "bytes")
    assert sizes == sorted(sizes) and sizes[0] < sizes[-1] == base["bytes"]
    assert (slow["rounds"], slow["system_cost"]) == (base["rounds"], base["system_cost"])
    for row in lab.table("communication/wire.csv"):
        assert int(row["socket_bytes"]) == int(row["payload"]) < int(row["total"])
    hub = lab.table("communication/disclosure.csv")[0]
    stays = (lab.case / "hubs" / hub["hub"] / "evs.csv").read_text().count("\n") - 1
    assert (int(hub["vehicle_stays"]), int(hub["price_values"])) == (stays, 2 * 24)


def test_the_socket_count_agrees_with_the_bytes_on_loopback(lab):
    """The sizes are those of ZeroMQ's RFCs 26 and 37. The delay leaves time for heartbeats."""
    with open_store(lab.case, lab.out) as store:
        one = store.make(Run("", Options(), record=True, relay=Link(20)))
    seen = json.loads((one.folder / "relay.json").read_text())
    frames = list(read_transcript(one.folder / "coordinator" / "transcript.bin"))

    def framed(size):
        return size + (2 if size < 256 else 9)

    def metadata(**properties):
        return sum(1 + len(name) + 4 + size for name, size in properties.items())

    handshakes = {  # the greeting, then WELCOME and READY, or HELLO and INITIATE
        "to_agent": 64 + framed(168) + framed(30 + metadata(Socket_Type=6, Identity=0)),
        "from_agent": 64 + framed(200) + framed(257 + metadata(Socket_Type=6, Identity=17)),
    }
    ping, pong = framed(33 + 7), framed(33 + 5)
    for direction, handshake in handshakes.items():
        rows = [row for row in one.rows("coordinator/traffic.csv") if row["direction"] == direction]
        relay = seen[direction]
        assert relay["frames"] == sum(column(rows, "messages") + column(rows, "heartbeats"))
        assert relay["payload"] == sum(column(rows, "bytes") + column(rows, "heartbeat_bytes"))
        ours = sum(framed(33 + len(f.data)) for f in frames if f.direction == direction)
        beats = relay["total"] - ours - 4 * handshake
        assert beats == relay["zmq_heartbeats"] > 0
        assert any((beats - n * ping) % pong == 0 for n in range(beats // ping + 1))


def test_a_study_goes_on_after_a_run_that_was_cut_short(lab):
    lab.study("cases", "--study-cases", "1,2")
    first, second = (lab.out / row["folder"] for row in lab.table("cases/runs.csv"))
    kept, costs = (first / "summary.json").read_bytes(), lab.table("cases/costs.csv")

    def interrupt(_record):
        raise KeyboardInterrupt

    endless = Run(
        "", Options(method="standard", tolerance=1e-30, max_rounds=100_000), in_process=True
    )
    with open_store(lab.case, lab.out) as store:
        with pytest.raises(KeyboardInterrupt):
            store.make(endless, on_round=interrupt)
        assert (store.folder(endless) / "summary.json").exists() and not store.finished(endless)
    (second / "summary.json").unlink()  # as after a power cut
    assert "1 of them still to make" in lab.call("cases", "--study-cases", "1,2").output
    assert (first / "summary.json").read_bytes() == kept
    assert lab.table("cases/costs.csv") == costs


def test_nothing_is_overwritten_or_mixed_unasked(lab, tmp_path):
    def refusal(*flags, **places):
        error = lab.call("cases", "--study-cases", *flags, **places).exception
        assert isinstance(error, InputError)
        return str(error)

    lab.study("cases", "--study-cases", "1")
    assert "holds the tables of other runs" in refusal("2")
    table = lab.out / "cases" / "costs.csv"
    table.write_text("my notes")
    assert "has been edited" in refusal("1")
    assert table.read_text() == "my notes"

    copy = shutil.copytree(lab.case, tmp_path / "copy")
    assert lab.call("cases", "--study-cases", "1", "--dry-run", case=copy).output.startswith("kept")
    with (copy / "hubs" / "res01" / "hub.toml").open("a") as file:
        file.write("# changed\n")
    assert "the case has changed" in refusal("1", "--overwrite", case=copy)
    assert "holds no studies" in refusal("1", "--overwrite", out=tmp_path)
    assert "is part of the case" in refusal("1", out=lab.case / "hubs" / "new")


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("seed", "NAME"),
        ("cases --rhos 1", "--rhos"),
        ("penalty --rhos 1,1000", "--rhos"),
        ("penalty --rho 10", "--rho"),
        ("seeds --seeds 0,,1", "--seeds"),
        ("prices --changes nan", "--changes"),
        ("communication --links 5:100", "--links"),
    ],
)
def test_bad_flags_are_named(lab, arguments, named):
    result = lab.call(*arguments.split())
    assert result.exit_code == 2 and named in result.output


@pytest.mark.extended
@pytest.mark.skipif(sys.platform != "linux", reason="PSS is Linux's")
def test_the_benchmark_leaves_its_runs_to_the_studies(lab):
    flags = ["--methods", "accelerated", "central", "--seeds", "2", "--out", lab.folder]
    command = [sys.executable, COMPARE, lab.case, *flags, "--csv", lab.folder / "rows.csv"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    market, central = lab.table("../rows.csv")
    assert central["gap_asked"] == market["gap"]
    for row in (market, central):
        assert float(row["peak_mb"]) > 50 and float(row["cpu_s"]) > 0
    assert f"{float(central['wall_s']) / float(market['wall_s']):.2f}" in done.stdout
    output = lab.study("penalty", "--rhos", "1", "--seed", "2", in_process=False)
    assert "0 of them still to make" in output
