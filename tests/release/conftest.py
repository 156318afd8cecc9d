import shutil
from pathlib import Path

import pytest
from typer.testing import CliRunner

from flexmarket.cli import app

FORMAT1 = Path(__file__).with_name("format1")


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """The working directory, holding a copy of all that the first release stored."""
    shutil.copytree(FORMAT1, tmp_path, dirs_exist_ok=True)
    for key in tmp_path.glob("keys/*.key"):
        key.chmod(0o600)  # git does not keep the mode
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command():
    """Run a command line in this process, and return what it printed."""

    def run(line, code=0):
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result.output

    return run
