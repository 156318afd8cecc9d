import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from coordinator.options import Options
from flexmarket.cli import app
from flexmarket.results.folder import PAGE_SIGNATURE, new_result_dir, prepare


@pytest.mark.parametrize("command", ["run", "coordinator"])
def test_every_option_is_a_flag_that_shows_its_default(command):
    flags = {flag.name: flag for flag in typer.main.get_command(app).commands[command].params}
    for name, field in Options.model_fields.items():
        shown = flags[name].show_default
        assert field.default is None or type(field.default)(shown) == field.default, name


@pytest.mark.parametrize(
    "flags",
    [
        ["--study-case", "6"],
        ["--rho", "nan"],
        ["--method", "none"],
        ["--deadline", "nan"],
        ["--seed", "-1"],
        ["--resume"],
    ],
    ids=" ".join,
)
def test_a_bad_flag_is_named_and_nothing_is_written(flags, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = CliRunner().invoke(app, ["run", "small", *flags])
    assert result.exit_code == 2
    assert flags[0] in result.output
    assert not list(tmp_path.iterdir())


def test_the_command_line_loads_no_numpy_before_it_limits_the_threads():
    code = "import sys, flexmarket.cli; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_default_folder_is_always_new(tmp_path):
    names = [new_result_dir("small", tmp_path).name for _ in range(2)]
    assert names == ["small-1", "small-2"]


def test_overwriting_keeps_the_users_own_files(tmp_path):
    prepare(tmp_path, {"seed": 0}, overwrite=False, resume=False)
    (tmp_path / "hubs/a").mkdir(parents=True)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "report.html").write_text(f"{PAGE_SIGNATURE} of the earlier run")
    prepare(tmp_path, {"seed": 1}, overwrite=True, resume=False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["notes.txt", "run.json"]
