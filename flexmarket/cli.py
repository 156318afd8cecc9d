"""The command line. Commands import numpy, Pyomo and the like only when they run."""

import sys
from collections.abc import Callable
from importlib.metadata import version
from typing import Annotated

import typer

from flexmarket.commands import (
    agents,
    audit,
    central,
    check,
    collect,
    day_ahead,
    days,
    deploy,
    import_networks,
    import_series,
    init,
    invite,
    keys,
    leakage,
    report,
    run,
    settle,
    study,
    watch,
)
from flexmarket.local.threads import use_one_thread
from protocol.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
import_app = typer.Typer(no_args_is_help=True, help="Bring outside data into a case.")

_OWN_CASE = "Make your own case"
_COMMANDS: dict[str, dict[str, Callable[..., None]]] = {
    "Clear a market and read the result": {
        "run": run.run,
        "days": days.days,
        "report": report.report,
        "watch": watch.watch,
        "settle": settle.settle,
    },
    _OWN_CASE: {"init": init.init, "check": check.check, "day-ahead": day_ahead.day_ahead},
    "Experiment": {
        "study": study.study,
        "central": central.central,
        "leakage": leakage.leakage,
        "audit": audit.audit,
    },
    "Run on several machines": {
        "keys": keys.keys,
        "invite": invite.invite,
        "coordinator": agents.coordinator,
        "operator": agents.operator,
        "hub": agents.hub,
        "summary": run.summary,
        "deploy": deploy.deploy,
        "collect": collect.collect,
    },
}
for _purpose, _commands in _COMMANDS.items():
    for _name, _command in _commands.items():
        app.command(_name, rich_help_panel=_purpose)(_command)

import_app.command("power")(import_networks.power)
import_app.command("gas")(import_networks.gas)
import_app.command("prices")(import_series.prices)
import_app.command("meter")(import_series.meter)
import_app.command("ev")(import_series.ev)
import_app.command("noise")(import_series.noise)
import_app.command("intraday")(import_series.intraday)
app.add_typer(import_app, name="import", rich_help_panel=_OWN_CASE)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"flexmarket {version('flexmarket')}")
        raise typer.Exit


@app.callback()
def _root(
    _version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """A private, decentralised intra-day flexibility market for power and gas networks."""


def main() -> None:
    """Exit with 0 on success, 1 if the job failed, 2 on bad input and 130 on Ctrl-C."""
    use_one_thread()
    try:
        app(prog_name="flexmarket")
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        from protocol.files import is_out_of_space

        if not is_out_of_space(error):
            raise
        print(
            f"{error.filename or 'The output'} cannot be written: {error.strerror}. Free some space"
            " and repeat the command; a market goes on with --out and --resume.",
            file=sys.stderr,
        )
        sys.exit(1)
