"""`flexmarket day-ahead`"""

from typing import Annotated

import typer

from flexmarket.commands import market_flags as flags


def day_ahead(
    case: Annotated[str, typer.Argument(help="The case folder.")], devices: flags.Devices = None
) -> None:
    """Make the case's day-ahead schedule, in place of the one it has."""
    from rich.console import Console
    from rich.text import Text

    from flexmarket.case.day_ahead import NoScheduleError, make_day_ahead
    from flexmarket.case.public import BUNDLED, locate
    from protocol.errors import InputError, Problem

    folder = locate(case)
    if folder == BUNDLED / case and case != str(folder):
        hint = f"a bundled case is read-only; copy it with `flexmarket init DIR --from {case}`"
        raise InputError([Problem(folder, hint)])
    try:
        with Console(stderr=True).status("Reading the case") as status:
            make_day_ahead(folder, lambda agent: status.update(Text(f"Scheduling {agent}")))
    except NoScheduleError as error:
        typer.echo(f"{error}\nNo day-ahead schedule was written.", err=True)
        raise typer.Exit(1) from None
    typer.echo(f"Wrote the day-ahead schedule of {folder}.")
