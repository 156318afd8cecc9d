"""Help is where typer, click and rich of different ages disagree, so the floors run it too."""

import pytest
from typer.testing import CliRunner

from flexmarket.cli import app, import_app

COMMANDS = [one.name for one in app.registered_commands]
COMMANDS += [f"import {one.name}" for one in import_app.registered_commands]


@pytest.mark.parametrize("command", ["", "import", *COMMANDS])
def test_every_command_has_help(command):
    result = CliRunner().invoke(app, [*command.split(), "--help"], prog_name="flexmarket")
    assert result.exit_code == 0, result.output
    assert f"flexmarket {command}" in result.output
