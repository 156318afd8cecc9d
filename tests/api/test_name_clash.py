"""A user's module with the name of one of our packages."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize("file", ["protocol.py", "coordinator.py", "hub_agent/__init__.py"])
@pytest.mark.parametrize(("start", "code"), [("script.py", 1), ("-m flexmarket check small", 2)])
def test_the_file_is_named(tmp_path, file, start, code):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).touch()
    (tmp_path / "script.py").write_text("import flexmarket\nflexmarket.load_case('small')")
    command = [sys.executable, *start.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == code
    assert f"{tmp_path / file} hides flexmarket's package" in done.stderr.splitlines()[-1]


def test_a_result_folder_named_coordinator_hides_nothing(tmp_path):
    (tmp_path / "coordinator").mkdir()
    command = [sys.executable, "-m", "flexmarket", "check", "small"]
    assert "No problems" in subprocess.check_output(command, cwd=tmp_path, text=True)
