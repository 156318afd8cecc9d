"""`flexmarket keys`."""

from pathlib import Path
from typing import Annotated

import typer


def keys(
    agents: Annotated[
        list[str] | None,
        typer.Argument(metavar="[ID]...", help="`coordinator`, `operator` or a hub's id."),
    ] = None,
    case: Annotated[
        str | None, typer.Option(help="Make keys for the coordinator and every agent of this case.")
    ] = None,
    folder: Annotated[Path, typer.Option("--keys", help="Where the keys go.")] = Path("keys"),
) -> None:
    """Make key pairs: ID.key is secret, ID.pub goes to the other side. Existing keys are kept."""
    from flexmarket.case.public import locate, read_market
    from protocol.keys import make_key_files

    names = list(agents or [])
    if case is not None:
        names += ["coordinator", "operator", *read_market(locate(case)).hubs]
    if not names:
        raise typer.BadParameter("name an ID, or give --case")
    for name in dict.fromkeys(names):
        made = make_key_files(folder, name)
        if made:
            typer.echo(f"Made {folder / name}.key (keep it secret) and {folder / name}.pub")
        else:
            typer.echo(f"Kept the key of {name} that is in {folder}")
