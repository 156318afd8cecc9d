"""What the bundled cases clear to with seed 0, by the commands that a user would type.

The limits leave room for another CPU's rounding, which shifts a few rounds and on/off decisions.
"""

import json
import subprocess
import sys

import pytest


def converged(command, case, out):
    words = [sys.executable, "-m", "flexmarket", command, case, "--seed", "0", "--out", out]
    done = subprocess.run(words, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout + done.stderr
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["status"], summary["hubs_dropped"]) == ("converged", [])
    replay = summary["physics"]
    assert replay["passed"]
    # The limits that docs/verification.md states, whatever the run itself accepts.
    assert max(replay["import_mismatch_kw"], replay["import_mismatch_m3h"]) <= 1
    assert replay["limit_violation"] <= 1e-3
    return summary


@pytest.mark.slow
def test_reference_keeps_its_rounds_cost_and_gap(tmp_path):
    """The market costs within 0.2 % of what `flexmarket central reference --seed 0` finds."""
    central_cost = 318.42  # from docs/performance.md, as that solve takes minutes
    market = converged("run", "reference", tmp_path / "market")
    assert market["rounds"] <= 80  # measured: 68
    assert market["residual"] <= 1e-3
    assert market["system_cost"] == pytest.approx(central_cost, rel=0.002)
    assert 0 < market["gap"] <= 0.013
    assert market["unproven"] <= 0.01 * market["system_cost"]
    assert market["hubs_worse_off"] == {}


@pytest.mark.slow
def test_small_costs_little_more_than_its_central_optimum(tmp_path):
    market = converged("run", "small", tmp_path / "market")
    central = converged("central", "small", tmp_path / "central")
    # The central solve may stop 0.5 % above its optimum. Both sides share the agents' models,
    # so without this line a fault in a model would move them together.
    assert central["system_cost"] == pytest.approx(66.83, rel=0.005)
    assert 1 <= market["system_cost"] / central["central"]["searched_bound"] <= 1.01
    assert 0.975 <= market["lower_bound"] / central["system_cost"] <= 1
    assert market["rounds"] <= 100
