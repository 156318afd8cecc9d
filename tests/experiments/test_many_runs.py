"""Studies whose runs are made side by side: on this machine, and on a real Dask cluster."""

import json
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest
from command_line import call, call_line, unboxed
from tiny_case import busy_case, read_csv
from toy_market import free_port, until

from flexmarket.studies import cluster

EXAMPLE = Path(__file__).parents[2] / "examples" / "dual_decomposition.py"
SEEDS = "study seeds case --seeds 0-5"
COMMAND = [sys.executable, "-m", "flexmarket"]


def tables(folder):
    """All but the times."""
    found = {path.name: read_csv(path) for path in folder.glob("*.csv")}
    return {name: [row | {"wall_s": ""} for row in rows] for name, rows in found.items()}


def finished(out):
    return sorted(out.glob("runs/*/summary.json"))


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A case, and its study made one run after the other."""
    folder = tmp_path_factory.mktemp("home")
    busy_case(folder / "case")
    call_line(f"flexmarket {SEEDS} --out serial", folder)
    return folder


@contextmanager
def running(command, cwd):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=cwd, **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.extended
@pytest.mark.parametrize("number", [signal.SIGKILL, signal.SIGINT])
def test_jobs_end_with_their_study_which_then_goes_on_to_the_same_tables(home, tmp_path, number):
    line = f"{SEEDS} --jobs 2 --out {tmp_path}"
    with running([*COMMAND, *line.split()], home) as study:
        until(lambda: finished(tmp_path))
        workers = psutil.Process(study.pid).children(recursive=True)
        study.send_signal(number)
        assert study.wait(30) == (130 if number == signal.SIGINT else -number)

    def is_gone(worker):
        return not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE

    assert len(workers) >= 2 and until(lambda: all(map(is_gone, workers)))
    kept = len(finished(tmp_path))
    assert call_line(f"flexmarket {line}", home).stdout.count("[kept]") == kept < 12
    assert tables(tmp_path / "seeds") == tables(home / "serial/seeds") != {}


@pytest.fixture
def dask(tmp_path):
    """The scheduler's address, and the processes. None of them stands where the case is."""
    address, away = f"tcp://127.0.0.1:{free_port()}", tmp_path / "elsewhere"
    away.mkdir()
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    program = [sys.executable, "-m", "dask"]
    scheduler = [*program, "scheduler", *local, "--port", address.rpartition(":")[2]]
    worker = [*program, "worker", address, *local, "--no-nanny", "--local-directory", str(away)]
    commands = scheduler, [*worker, "--nthreads", "1"], [*worker, "--nthreads", "2"]
    with ExitStack() as stack:
        yield address, [stack.enter_context(running(command, away)) for command in commands]


@pytest.mark.slow
def test_a_cluster_gives_the_same_tables_though_a_worker_is_killed(
    home, tmp_path, dask, monkeypatch
):
    address, (_, first, second) = dask
    out, line = tmp_path / "out", f"{SEEDS} --cluster {address}"
    with running([*COMMAND, *line.split(), "--out", out], home) as study:
        until(lambda: len(finished(out)) >= 2)
        first.kill()
        assert len(finished(out)) < 12 and study.wait(120) == 0
    assert tables(out / "seeds") == tables(home / "serial/seeds")

    # A user's file and a variant of the case travel with their runs.
    shutil.copy(EXAMPLE, home / "own.py")
    line = "study prices case --changes 10 --algorithm own.py:DualDecomposition --max-rounds 45"
    for where in (f"--out {out} --cluster {address}", "--out serial"):
        call(*line.split(), *where.split(), cwd=home)
    assert tables(out / "prices") == tables(home / "serial/prices") != {}
    summary = json.loads(next(out.glob("runs/*Dual*/summary.json")).read_text())
    assert summary["options"]["algorithm"] == "own.py:DualDecomposition"

    second.kill()
    monkeypatch.setattr(cluster, "NO_WORKER_S", 1)
    done = call_line(f"flexmarket study cases case --out {out} --cluster {address}", home, 1)
    assert "no worker" in done.stderr


@pytest.mark.slow
def test_an_address_without_a_scheduler_is_refused(home, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_S", 0.2)
    line = f"flexmarket {SEEDS} --out {tmp_path} --cluster tcp://127.0.0.1:{free_port()}"
    assert "found no Dask scheduler" in call_line(line, home, 2).stderr


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--cluster tcp://127.0.0.1:1", "pip install 'flexmarket[cluster]'"),
        ("--jobs 2 --cluster tcp://127.0.0.1:1", "not both"),
        ("--jobs 2 --processes", "made here and alone"),
        ("--seeds 5-1", "a range goes upward"),
    ],
)
def test_what_cannot_be_done_is_refused(stores, tmp_path, monkeypatch, flags, said):
    monkeypatch.setitem(sys.modules, "distributed", None)
    done = call("study", "seeds", stores, "--out", tmp_path, *flags.split())
    assert done.returncode == 2 and said in unboxed(done.stderr)


@pytest.mark.slow
def test_algorithms_are_set_side_by_side(stores, tmp_path, cost):
    line = f"flexmarket study methods {stores} --algorithms phased,textbook --out {tmp_path}"
    call_line(f"{line} --methods accelerated,standard")
    rows = read_csv(tmp_path / "methods/methods.csv")
    names = ["phased, accelerated", "phased, standard", "textbook, standard"]
    assert [row["method"] for row in rows] == names
    assert [float(row["system_cost"]) for row in rows] == pytest.approx([cost] * 3, abs=0.02)
