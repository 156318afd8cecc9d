"""The method of docs/clearing.md, run on `small` as the page says."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import flexmarket

PAGE = (Path(__file__).parents[2] / "docs" / "clearing.md").read_text(encoding="utf-8")


def block(language):
    return re.search(rf"```{language}\n(.*?)```", PAGE, re.S)[1]


def test_it_converges_with_the_default_flags(tmp_path):
    (tmp_path / "rising.py").write_text(block("python"), encoding="utf-8")
    command = [sys.executable, "-m", *shlex.split(block("sh"))]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, (done.stdout[-2000:], done.stderr[-2000:])

    result = flexmarket.read_result(tmp_path / "results" / "small-1")
    assert result.converged
    rounds = result.table("coordinator/rounds")
    assert set(rounds.where(phase="relax")["rho_power"]) == {1}
    assert rounds.where(phase="settle")["rho_power"][-1] > 2
