"""`flexmarket invite`."""

from pathlib import Path
from typing import Annotated

import typer


def invite(
    case: Annotated[str, typer.Argument(help="The case folder.")],
    address: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the owners reach the coordinator.")
    ],
    hub: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Add this hub's connection size, for its owner."),
    ] = None,
    keys: Annotated[
        Path, typer.Option(help="Holds coordinator.key, which is made if it is missing.")
    ] = Path("keys"),
    out: Annotated[Path, typer.Option(help="The file to write.")] = Path("join.toml"),
) -> None:
    """Write the join file that every hub's owner needs. It holds nothing secret."""
    from flexmarket.case.join_file import write_join_file
    from flexmarket.case.public import locate

    written = write_join_file(out, locate(case), address, keys, hub)
    day = f"from {written.start}" if written.start else "with no day, as market.toml has no `start`"
    typer.echo(f"Wrote {out}: {written.steps} steps of {written.step_minutes:g} minutes {day}.")
