"""`small` with its real models and programs, in study case 5, where every hub can move."""

import json
import os
import pty
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import msgpack
import numpy as np
import psutil
import pytest
from fault_kinds import PHASES, Trial
from fault_run import CASE, HUBS, Run
from faults import Bench
from toy_market import until
from typer.testing import CliRunner

from coordinator.options import Options
from coordinator.server.transcript import read_transcript
from flexmarket.cli import app
from flexmarket.local.launcher import run_market
from protocol.errors import InputError

pytestmark = pytest.mark.slow

FLEXIBLE = ["--study-case", "5"]
ENDLESS = ["--tolerance", "1e-30", "--max-rounds", "100000"]

LISTED = {
    "knock": {"agent"},
    "hello": {"agent", "run", "round", "steps", "step_minutes", "start"},
    "welcome": {"run"},
    "ask": {"run", "round", "phase", "study_case", "hubs", "held", "anchored"}
    | {"price", "target", "penalty", "bound_price"},
    "reply": {"agent", "run", "round", "status", "exchange"},
    "end": {"run", "status", "round", "dropped", "cause"},
    "bye": {"agent", "run"},
    "ping": set(),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("small")


@pytest.fixture(scope="module")
def bench(folder):
    return Bench(folder, [*FLEXIBLE, "--record"])


@pytest.fixture
def run(tmp_path):
    with Run(tmp_path / "run", []) as run:
        yield run


def hubs_that_moved(out):
    owns = (json.loads(path.read_text()) for path in out.glob("hubs/*/summary.json"))
    return {own["hub"] for own in owns if own.get("up_kwh", 0) + own.get("down_kwh", 0) > 10}


def test_only_the_listed_fields_cross_the_wire(bench, folder):
    out = folder / "undisturbed/out"
    steps = json.loads((out / "summary.json").read_text())["steps"]
    last_exchange, phases = {}, set()
    for frame in read_transcript(out / "coordinator/transcript.bin"):
        fields = msgpack.unpackb(frame.data)
        assert set(fields) == {"version", "type"} | LISTED[fields["type"]]
        rows = len(HUBS) if frame.agent == "operator" else 1
        assert {len(v) for v in fields.values() if isinstance(v, bytes)} <= {rows * 2 * steps * 8}
        if frame.agent in HUBS:
            assert not any(hub.encode() in frame.data for hub in HUBS if hub != frame.agent)
        if fields["type"] == "reply":
            last_exchange[frame.agent] = fields["exchange"]
        phases.add(fields.get("phase"))
    assert phases == {None, *PHASES}
    table = np.genfromtxt(out / "coordinator/exchanges.csv", delimiter=",", names=True)
    for row, hub in enumerate(HUBS):
        sent = np.frombuffer(last_exchange[hub])[:steps]
        np.testing.assert_allclose(table["p_kw"][row :: len(HUBS)], sent, atol=1e-8)


def test_a_run_is_separate_processes_and_plain_lines_in_a_pipe(bench, folder):
    logs = (folder / "undisturbed/out/logs").iterdir()
    pids = [{json.loads(line)["pid"] for line in path.read_text().splitlines()} for path in logs]
    assert [len(own) for own in pids] == [1] * 5
    assert len(set().union(*pids)) == 5
    text = (folder / "undisturbed/output.txt").read_text()
    assert text.startswith("To watch it: flexmarket watch out\nStatus  converged. ")
    assert len(text.splitlines()) < 12
    assert "\x1b" not in text


@pytest.mark.parametrize(
    ("fault", "target", "phase", "outcome"),
    [
        ("restart", "operator", "settle", "rejoined"),
        ("kill", HUBS[0], "commit", "dropped"),
        ("kill", "coordinator", "relax", "resumed"),
    ],
)
def test_faults(bench, folder, fault, target, phase, outcome):
    assert bench.try_out(Trial(fault, target, phase, 0.3)) == outcome
    latest = max(folder.glob("[0-9]*/out"))
    assert hubs_that_moved(latest) == set(HUBS) - {target}


def test_a_hub_in_another_namespace_outlasts_a_cut_link(bench, run):
    # In a PID namespace of its own, whatever the script started ends with it.
    isolated = ["unshare", "--user", "--map-root-user", "--net", "--pid", "--kill-child"]
    isolated.append("--mount-proc")
    if not all(map(shutil.which, ("unshare", "nsenter", "ip"))):
        pytest.skip("needs unshare, nsenter and ip")
    probe = subprocess.run([*isolated, "ip", "link", "add", "type", "veth"], capture_output=True)
    if probe.returncode:
        pytest.skip(f"namespaces with veth are not permitted: {probe.stderr.decode().strip()}")
    hub, script = HUBS[1], Path(__file__).with_name("cut_link.py")
    command = [*isolated, sys.executable, script, CASE, hub, *FLEXIBLE]
    subprocess.run(command, cwd=run.folder, check=True, timeout=300)
    assert sum(event["sender"] == hub for event in run.events("coordinator", "hello")) >= 2
    assert run.summary()["results_missing"] == [hub]
    shutil.copytree(run.folder / "out-far/hubs" / hub, run.out / "hubs" / hub)
    assert CliRunner().invoke(app, ["summary", str(run.out)]).exit_code == 0
    assert run.result() == bench.expected(())
    assert hubs_that_moved(run.out) == set(HUBS)


def test_ctrl_c_on_a_terminal_ends_every_process(run):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "flexmarket", "run", "small", "--out", "out", *ENDLESS]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "200"}
    launcher = subprocess.Popen(
        command, cwd=run.folder, stdout=theirs, stderr=theirs, env=environment
    )
    os.close(theirs)
    screen = b""
    while b"relax" not in screen:
        screen += os.read(ours, 4096)
    launcher.send_signal(signal.SIGINT)
    with suppress(OSError):
        while data := os.read(ours, 4096):
            screen += data
    os.close(ours)
    assert launcher.wait(60) == 130
    assert b"\x1b[2K" in screen and b"--out out --resume" in screen and b"Traceback" not in screen
    run.check_tidy()
    assert (run.summary()["status"], run.summary()["reason"]) == ("aborted", "interrupted")


@pytest.mark.parametrize("target", ["launcher", "fork server", "operator"])
def test_a_death_ends_every_process(run, target):
    launcher = run.launch(*ENDLESS)
    until(lambda: run.events("operator", "answered"), 120)
    operator = psutil.Process(run.events("operator", "started")[0]["pid"])
    {"launcher": launcher, "fork server": operator.parent(), "operator": operator}[target].kill()
    assert launcher.wait(60) == (-signal.SIGKILL if target == "launcher" else 1)
    until(lambda: not run.processes())
    run.check_tidy()
    assert run.summary("coordinator")["status"] == "aborted"
    if target == "operator":
        assert "The process of operator was killed by signal 9." in run.output()


def test_the_function_works_in_a_script_without_a_main_guard_and_through_a_relay(run):
    (run.folder / "script.py").write_text(
        "from coordinator.options import Options\n"
        "from flexmarket.case.public import locate\n"
        "from flexmarket.local.launcher import run_market\n"
        "seen = []\n"
        "def relay(address):\n"
        "    seen.append(address[:13])\n"
        "    return address\n"
        "summary = run_market(locate('small'), 'out', Options(max_rounds=3), relay=relay,\n"
        "                     on_round=lambda record: seen.append(record.round))\n"
        "print(summary['status'], *seen)\n"
    )
    text = subprocess.check_output([sys.executable, "script.py"], cwd=run.folder, text=True)
    assert text == "round_limit tcp://127.0.0 1 2 3\n"


def test_bad_input_and_other_runs_leave_a_result_as_it_is(bench, folder, tmp_path):
    out = shutil.copytree(folder / "undisturbed/out", tmp_path / "out")
    before = {path: path.read_bytes() for path in out.rglob("*") if path.is_file()}
    case = shutil.copytree(CASE, tmp_path / "small")
    with pytest.raises(InputError, match="--resume or --overwrite"):
        run_market(case, out, Options())
    with pytest.raises(InputError, match="seed was 0, not 1"):
        run_market(case, out, Options(), seed=1, resume=True)
    with pytest.raises(InputError, match="is a case"):
        run_market(case, case, Options(), overwrite=True)
    with pytest.raises(InputError, match="is no result"):
        run_market(case, tmp_path, Options(), overwrite=True)
    with pytest.raises(InputError, match="no hub named nobody"):
        run_market(case, out, Options(), overwrite=True, remote=["nobody"])
    (case / "hubs" / HUBS[0] / "hub.toml").write_text("format = 'one'")
    with pytest.raises(InputError, match=r"hub\.toml"):
        run_market(case, out, Options(), overwrite=True)
    assert {path: path.read_bytes() for path in out.rglob("*") if path.is_file()} == before
