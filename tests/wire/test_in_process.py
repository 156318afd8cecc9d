"""`--in-process`, held against the same market of processes."""

import json
import re
import shutil
import socket
import subprocess
import sys
from contextlib import closing
from functools import cache
from http.client import HTTPConnection

import numpy as np
import psutil
import pytest
import zmq
from command_line import call
from held_market import Hold
from pytest import approx
from rolling_case import BATTERY, battery_case
from tiny_case import busy_case, read_csv
from toy_market import until

import flexmarket
from hub_agent.agent import Hub
from operator_agent.agent import Operator

SMALL = BATTERY | {"capacity_kwh": 4, "initial_kwh": 2, "charge_kw": 2, "discharge_kw": 2}
FIVE = {f"h{n}": {"battery": SMALL, "connection_kw": 10, "power": n} for n in range(5)}
MARKETS = {
    "day": (busy_case, {"seed": 2}),
    "gates": (battery_case, {"rolling": 120}),
    "gates on zones": (lambda at: battery_case(at, hubs=FIVE), {"rolling": 120, "zones": 1}),
}
OF_ONE_RUN = {"run", "in_process", "wall_s", "seconds", "heartbeats", "heartbeat_bytes"}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Run one of `MARKETS`, by default in this process and into a new folder."""

    @cache
    def case(kind):
        return MARKETS[kind][0](tmp_path_factory.mktemp("market") / "case")

    def run(kind, out=None, **given):
        given = {"in_process": True, "record": True} | MARKETS[kind][1] | given
        return flexmarket.run(case(kind), out or tmp_path_factory.mktemp("out"), **given)

    return run


@pytest.fixture(scope="module")
def undisturbed(run):
    return cache(run)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return battery_case(tmp_path_factory.mktemp("battery") / "case")


def figures(folder):
    """Every file's name, and the content of each table and summary."""

    def kept(fields):
        return {key: value for key, value in fields.items() if key not in OF_ONE_RUN}

    def content(path):
        if path.suffix == ".json":
            return json.loads(path.read_text(), object_hook=kept)
        if path.name == "traffic.csv":  # a row may hold heartbeats alone
            rows = [kept(row) for row in read_csv(path) if int(row["messages"])]
            return sorted(rows, key=str)
        return list(map(kept, read_csv(path))) if path.suffix == ".csv" else None

    return {str(path.relative_to(folder)): content(path) for path in folder.rglob("*.*")}


def assert_same(one, other):
    ours, theirs = figures(one.folder), figures(other.folder)
    assert ours.keys() == theirs.keys()
    for name in ours:
        assert ours[name] == theirs[name], name


def events(folder, agent):
    return list(map(json.loads, (folder / f"logs/{agent}.jsonl").read_text().splitlines()))


@pytest.mark.parametrize("kind", ["day", pytest.param("gates on zones", marks=pytest.mark.slow)])
def test_files_figures_messages_and_bytes_are_those_of_processes(run, undisturbed, kind):
    here, apart = undisturbed(kind), run(kind, in_process=False)
    assert here.converged and here.summary["hub_receipts"] > 0.1 and here.summary["bytes"] > 0
    assert (here.summary["in_process"], apart.summary["in_process"]) == (True, False)
    assert_same(here, apart)
    for log in here.folder.glob("logs/*"):
        assert {event["agent"] for event in events(here.folder, log.stem)} == {log.stem}


def test_a_sweep_may_take_its_seeds_from_numpy(run, undisturbed):
    assert_same(run("day", seed=np.arange(3)[2]), undisturbed("day"))


def interrupt_at(phase, count=1):
    seen = []

    def on_round(record):
        seen.append(record.phase)
        if record.phase == phase and seen.count(phase) == count:
            raise KeyboardInterrupt

    return on_round


@pytest.mark.parametrize(
    ("kind", "phase", "count", "first_here", "then_here"),
    [
        ("day", "settle", 2, True, True),
        ("gates", "commit", 2, True, True),
        pytest.param("day", "relax", 4, True, False, marks=pytest.mark.slow),
        pytest.param("gates on zones", "gate", 2, False, True, marks=pytest.mark.slow),
    ],
)
def test_a_run_that_was_interrupted_resumes_in_either_way(
    run, undisturbed, tmp_path, kind, phase, count, first_here, then_here
):
    whole, out = undisturbed(kind), tmp_path / "out"
    hold = Hold(
        tmp_path, int(whole.table("coordinator/rounds").where(phase=phase)["round"][count - 1])
    )
    given = {} if first_here else {"link": hold.link}
    with pytest.raises(KeyboardInterrupt):
        run(kind, out, in_process=first_here, on_round=interrupt_at(phase, count), **given)
    hold.release()
    stopped = flexmarket.read_result(out)
    assert (stopped.summary["status"], stopped.summary["reason"]) == ("aborted", "interrupted")
    result = run(kind, out, in_process=then_here, resume=True, **given)
    assert result.converged and not result.summary["cleared_again"]
    assert result.summary["system_cost"] == approx(whole.summary["system_cost"], rel=1e-4)
    assert result.summary["hub_receipts"] == approx(whole.summary["hub_receipts"], rel=1e-2)
    assert result.tables == whole.tables and not result.summary["results_missing"]
    assert "rejoined" in [event["event"] for event in events(out, "operator")]


def break_down(monkeypatch, kind, phase, times=1, error=RuntimeError):
    """Agents of this class raise an error the first `times` that they are asked in `phase`."""
    honest, raised = kind.answer, []

    def answer(agent, question):
        if question.phase == phase and len(raised) < times:
            raised.append(question.round)
            raise error("out of order")
        return honest(agent, question)

    monkeypatch.setattr(kind, "answer", answer)
    return raised


def run_command(case, out, *flags):
    done = call("run", case, "--out", out, "--in-process", *flags)
    return done, flexmarket.read_result(out).summary


def test_ctrl_c_within_a_solve_stops_the_run_and_drops_nobody(case, tmp_path, monkeypatch):
    break_down(monkeypatch, Hub, "commit", error=KeyboardInterrupt)
    done, summary = run_command(case, tmp_path)
    assert (done.returncode, summary["status"]) == (130, "aborted") and "--resume" in done.stderr
    done, summary = run_command(case, tmp_path, "--resume")
    assert (done.returncode, summary["hubs_dropped"]) == (0, [])
    assert summary["system_cost"] == approx(3.5, abs=2e-3)


def test_a_hub_that_raises_is_dropped(case, tmp_path, monkeypatch):
    break_down(monkeypatch, Hub, "commit")
    done, summary = run_command(case, tmp_path)
    assert (done.returncode, summary["hubs_dropped"]) == (0, ["store"])
    assert summary["operator_expense"]["total"] == approx(30 * 0.14, abs=2e-3)  # the grid alone
    assert "store stopped: RuntimeError: out of order" in done.stdout + done.stderr
    assert "Traceback" in (tmp_path / "logs/store.jsonl").read_text()


def test_at_gates_a_hub_that_raises_is_started_again(case, tmp_path, monkeypatch):
    break_down(monkeypatch, Hub, "commit")
    done, summary = run_command(case, tmp_path, "--rolling", 120)
    assert (done.returncode, summary["hubs_dropped"], summary["results_missing"]) == (0, [], [])
    assert [event["event"] for event in events(tmp_path, "store")].count("started") == 2
    assert summary["gates"][1]["hubs_missing"] == [] and summary["hub_receipts"] > 0.1


def test_but_not_for_ever(case, tmp_path, monkeypatch):
    raised = break_down(monkeypatch, Hub, "gate", times=100)
    done, summary = run_command(case, tmp_path, "--rolling", 60)
    assert (done.returncode, summary["hubs_dropped"]) == (0, ["store"]) and 1 < len(raised) < 10


def test_an_operator_that_raises_ends_a_run_that_can_be_resumed(case, tmp_path, monkeypatch):
    break_down(monkeypatch, Operator, "commit")
    done, summary = run_command(case, tmp_path)
    assert (done.returncode, summary["status"]) == (1, "aborted") and "--resume" in done.stderr
    assert run_command(case, tmp_path, "--resume")[1]["system_cost"] == approx(3.5, abs=2e-3)


@pytest.mark.parametrize("flag", ["--remote=store", "--keys=keys", "--listen=127.0.0.1:0"])
def test_the_flags_for_remote_hubs_are_refused(case, tmp_path, flag):
    done = call("run", case, "--in-process", "--out", "out", flag, cwd=tmp_path)
    assert done.returncode == 2 and "takes no --remote, --keys or --listen" in done.stderr
    assert not list(tmp_path.iterdir())


def test_so_is_a_hub_that_is_known_only_by_its_nomination(case, tmp_path):
    case = shutil.copytree(case, tmp_path / "case")
    (case / "operator/nominations").mkdir()
    (case / "hubs/store/nomination.csv").rename(case / "operator/nominations/store.csv")
    shutil.rmtree(case / "hubs/store")
    with pytest.raises(flexmarket.InputError, match="--in-process: needs the folder of store"):
        flexmarket.run(case, tmp_path / "out", in_process=True)


def test_no_socket_is_opened_and_no_process_started(run, monkeypatch):
    me, made, seen = psutil.Process(), [], set()

    def held():
        return {*me.net_connections("all"), *me.children()}

    def on_round(record):
        if record.phase == "commit":
            seen.update(held())

    before = held()
    for kind in (socket.socket, zmq.Socket, subprocess.Popen):
        monkeypatch.setattr(kind, "__init__", lambda own, *_, **__: made.append(type(own)))
    assert run("gates", on_round=on_round).converged
    assert not made and seen <= before


WITHOUT_POSIX = """
import os, runpy, signal, subprocess, sys  # subprocess goes by the platform, and not by the names

for name in ("fcntl", "resource", "pwd", "grp", "termios"):
    sys.modules[name] = None
for name in (
    "fork forkpty register_at_fork killpg setsid setpgid getpgid nice wait wait3 wait4 WNOHANG"
    " getuid geteuid getgid getegid chown fchown fchmod mkfifo pread pwrite fdatasync statvfs"
    " sched_getaffinity getloadavg O_DIRECTORY O_NOFOLLOW O_NONBLOCK O_CLOEXEC"
).split():
    vars(os).pop(name, None)
for name in (
    "SIGKILL SIGSTOP SIGCONT SIGCHLD SIGHUP SIGPIPE SIGALRM SIGQUIT SIGUSR1 SIGUSR2 SIGWINCH"
    " alarm pause setitimer pthread_sigmask pthread_kill"
).split():
    vars(signal).pop(name, None)
runpy.run_module("flexmarket", run_name="__main__")
"""
WAITING = """
import sys
from pathlib import Path
from coordinator.methods import METHODS

class Waiting(METHODS["accelerated"]):
    def begin(self, stage):
        Path("waiting").touch()
        sys.stdin.read()
        super().begin(stage)
"""


def without_posix(case, *flags):
    return [sys.executable, "-c", WITHOUT_POSIX, "run", case, "--out", "out", *flags]


def test_without_posix_it_runs_and_keeps_a_second_run_out_of_its_folder(case, tmp_path):
    (tmp_path / "waiting.py").write_text(WAITING)
    words = without_posix(case, "--in-process", "--method", "waiting.py:Waiting", "--overwrite")
    with subprocess.Popen(words, cwd=tmp_path, stdin=subprocess.PIPE) as first:
        until(lambda: (tmp_path / "waiting").exists() or first.poll() is not None)
        second = subprocess.run(words, cwd=tmp_path, input="", capture_output=True, text=True)
    assert (first.returncode, second.returncode) == (0, 2), second.stderr
    assert "out: is in use by a process that is still running" in second.stderr
    assert flexmarket.read_result(tmp_path / "out").summary["system_cost"] == approx(3.5, abs=2e-3)
    assert not list(tmp_path.rglob(".lock"))


@pytest.mark.slow
def test_without_posix_a_case_is_scheduled_checked_solved_reported_and_watched(case, tmp_path):
    shutil.copytree(case, tmp_path / "case")
    program = [sys.executable, "-c", WITHOUT_POSIX]
    for line in ("day-ahead case", "check case", "central case --out out", "report out"):
        subprocess.run([*program, *line.split()], cwd=tmp_path, check=True)
    assert flexmarket.read_result(tmp_path / "out").summary["system_cost"] == approx(3.5, abs=2e-3)
    assert (tmp_path / "out/report.html").exists()

    flexmarket.run(case, tmp_path / "market", in_process=True)
    words = [*program, "watch", "market", "--port", "0"]
    with subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as watch:
        try:
            port = re.search(r"127.0.0.1:(\d+)", watch.stdout.readline())[1]
            with closing(HTTPConnection("127.0.0.1", int(port), timeout=60)) as browser:
                browser.request("GET", "/")
                assert browser.getresponse().status == 200
        finally:
            watch.terminate()
    assert watch.returncode == 0


def test_without_posix_a_market_of_processes_is_refused_in_one_sentence(case, tmp_path):
    done = subprocess.run(without_posix(case), cwd=tmp_path, capture_output=True, text=True)
    said = "run: a market of processes needs Linux or macOS, so here give --in-process\n"
    assert (done.returncode, done.stdout, done.stderr) == (2, "", said)
    assert not list(tmp_path.iterdir())
