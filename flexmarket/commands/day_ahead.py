"""`flexmarket day-ahead`"""

from pathlib import Path
from typing import Annotated

import typer

from flexmarket.commands import market_flags as flags


def day_ahead(
    case: Annotated[str, typer.Argument(help="The case folder, or one hub's folder.")],
    devices: flags.Devices = None,
    join: flags.Join = None,
    late: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HUB", help="Plan with this hub's last exchange, for want of a nomination."
        ),
    ] = None,
    accept: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HUB", help="Take this hub's nomination, however far from its meter history."
        ),
    ] = None,
) -> None:
    """Make a case's or a hub's day-ahead schedule, in place of the one it has."""
    from flexmarket.case.public import is_hub_folder
    from flexmarket.day_ahead import NoScheduleError

    if join and not is_hub_folder(case):
        raise typer.BadParameter("is for a hub's folder", param_hint="--join")
    if (late or accept) and is_hub_folder(case):
        raise typer.BadParameter("is for a case", param_hint="--late" if late else "--accept")
    try:
        if is_hub_folder(case):
            typer.echo(_of_hub(Path(case), join))
        else:
            typer.echo(_of_case(case, late or [], accept or []))
    except NoScheduleError as error:
        typer.echo(f"{error}\nNo day-ahead schedule was written.", err=True)
        raise typer.Exit(1) from None


def _of_hub(folder: Path, join: Path | None) -> str:
    from agent_kit.inputs.nomination import NOMINATION_FILE
    from flexmarket.day_ahead import make_hub_day_ahead

    make_hub_day_ahead(folder, join)
    return (
        f"Wrote the day-ahead schedule of {folder}. Send the market {folder / NOMINATION_FILE},"
        " which holds your exchange with the networks and nothing else."
    )


def _of_case(case: str, late: list[str], accept: list[str]) -> str:
    from rich.console import Console
    from rich.text import Text

    from flexmarket.case.public import BUNDLED, locate
    from flexmarket.day_ahead import make_day_ahead
    from protocol.errors import SetupError

    folder = locate(case)
    if folder == BUNDLED / case and case != str(folder):
        hint = f"a bundled case is read-only; copy it with `flexmarket init DIR --from {case}`"
        raise SetupError(folder, hint)
    with Console(stderr=True).status("Reading the case") as status:
        notes = make_day_ahead(
            folder, lambda name: status.update(Text(f"Scheduling {name}")), late, accept
        )
    return "\n".join([*notes, f"Wrote the day-ahead schedule of {folder}."])
