import shutil
from pathlib import Path

import pytest
import yaml
from typer.testing import CliRunner

from flexmarket.case.public import BUNDLED
from flexmarket.cli import app


@pytest.fixture
def deploy(tmp_path, monkeypatch):
    """Run the command in a folder that holds a copy of `small` as case/, and read its file."""
    shutil.copytree(BUNDLED / "small", tmp_path / "case")
    monkeypatch.chdir(tmp_path)

    def run(*flags, case="case"):
        arguments = ["deploy", case, "--out", "market.yml", "--image", "ours:1", *flags]
        result = CliRunner().invoke(app, arguments, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return yaml.safe_load(Path("market.yml").read_bytes())

    return run


@pytest.fixture
def files():
    """The contents of a folder's files, by their paths in it."""

    def read(folder):
        paths = (path for path in Path(folder).rglob("*") if path.is_file())
        return {str(path.relative_to(folder)): path.read_bytes() for path in paths}

    return read
