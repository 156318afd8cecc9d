"""How the processes of a local market share the machine."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest

from flexmarket.local import sharing, turns

FORK = multiprocessing.get_context("fork")


def run_all(target, count):
    processes = [FORK.Process(target=target, daemon=True) for _ in range(count)]
    for process in processes:
        process.start()
    for process in processes:
        process.join(60)
    return [process.exitcode for process in processes]


def test_only_so_many_have_a_turn_at_once(monkeypatch):
    monkeypatch.setattr(turns, "_STALLED_S", 60)
    turn, inside, most = turns.turns(2), FORK.Value("i", 0), FORK.Value("i", 0)

    def work():
        with turn():
            with inside.get_lock():
                inside.value += 1
                most.value = max(most.value, inside.value)
            time.sleep(0.2)
            with inside.get_lock():
                inside.value -= 1

    assert run_all(work, 6) == [0] * 6
    assert most.value == 2


def test_a_hub_that_dies_in_its_turn_holds_nobody_up(monkeypatch):
    monkeypatch.setattr(turns, "_STALLED_S", 0.1)
    turn = turns.turns(1)

    def die():
        with turn():
            os.kill(os.getpid(), signal.SIGKILL)

    assert run_all(die, 3) == [-signal.SIGKILL] * 3


def test_scipy_is_whole_after_pyomo_came_without_its_statistics():
    code = (
        "from flexmarket.local.pyomo_import import import_pyomo; import_pyomo()\n"
        "import sys, hub_agent.agent; print('scipy.stats' in sys.modules)\n"
        "from scipy import stats; from pyomo.common.dependencies import scipy\n"
        "print(stats.norm.cdf(0), scipy.stats.norm.cdf(0))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n0.5 0.5\n"


def test_importing_pyomo_leaks_no_semaphore_where_fork_is_not_the_default():
    """As from Python 3.14."""
    code = (
        "import multiprocessing as mp, os\n"
        "mp.context._default_context._default_context = mp.get_context('forkserver')\n"
        "from flexmarket.local.pyomo_import import import_pyomo; import_pyomo()\n"
        "print(mp.get_start_method(), flush=True); os._exit(0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("forkserver\n", "")


def test_the_example_that_is_cleared_before_forking_reaches_its_results(tmp_path):
    answers = sharing.clear_example(tmp_path)
    assert [answer.status for answer in answers] == ["ok", "ok", "adjusting", "ok", "ok"]
    assert (tmp_path / "out" / "devices.csv").exists()


@pytest.mark.slow
def test_a_forked_hub_imports_none_of_our_modules_for_itself(tmp_path):
    """Such a module takes its memory once for each hub."""
    log = tmp_path / "imported"
    (tmp_path / "sitecustomize.py").write_text(
        "import os, sys\n"
        "def note(event, arguments):\n"
        "    if event == 'import':\n"
        f"        with open({str(log)!r}, 'a') as file:\n"
        "            file.write(arguments[0] + '\\n')\n"
        "os.register_at_fork(after_in_child=lambda: sys.addaudithook(note))\n"
    )
    command = [sys.executable, "-m", "flexmarket", "run", "small", "--out", tmp_path / "out"]
    paths = [str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": os.pathsep.join(paths)}, check=True)
    ours = ("hub_agent", "agent_kit", "protocol", "flexmarket")
    assert [name for name in log.read_text().split() if name.startswith(ours)] == []


def test_memory_is_given_back_only_after_much_has_been_taken(monkeypatch):
    trims, library = [], SimpleNamespace()
    library.malloc_trim = lambda _: trims.append(taken)
    monkeypatch.setattr(turns.ctypes, "CDLL", lambda _: library)
    monkeypatch.setattr(turns, "_taken_bytes", lambda: taken * 10**6)
    turn = turns.turns(1)
    for taken in (15, 16, 17, 18, 19, 25):  # noqa: B007
        with turn():
            pass
    assert trims == [15, 18, 25]
