"""The script from which `make test-floors` takes its versions."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts/floors.py"


def floors(folder, *dependencies):
    (folder / "scripts").mkdir()
    (folder / "pyproject.toml").write_text(f"[project]\ndependencies = {list(dependencies)}")
    script = shutil.copy(SCRIPT, folder / "scripts")
    return subprocess.run([sys.executable, script], capture_output=True, text=True)


def test_each_dependency_is_pinned_to_its_lower_bound(tmp_path):
    done = floors(tmp_path, "one>=1.16.1", "two-words >= 6, <7, !=6.2")
    assert (done.returncode, done.stdout) == (0, "one==1.16.1\ntwo-words==6\n")


@pytest.mark.parametrize("dependency", ["two", "two<3", "two>2"])
def test_a_dependency_without_a_lower_bound_is_refused(tmp_path, dependency):
    done = floors(tmp_path, "one>=1", dependency)
    assert (done.returncode, done.stdout) == (1, "")
    assert f"'{dependency}' needs a lower bound" in done.stderr
