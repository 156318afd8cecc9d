"""`flexmarket report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    folder: Annotated[Path, typer.Argument(help="A result folder, or one agent's part of it.")],
    out: Annotated[
        Path | None, typer.Option(help="The page to write.", show_default="FOLDER/report.html")
    ] = None,
    hub: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID",
            help="Draw the devices of this hub; repeatable.",
            show_default="every hub, or 12 if there are over 50",
        ),
    ] = None,
    figures: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also save each figure here, as SVG and CSV."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files other than an earlier page.")
    ] = False,
) -> None:
    """Write a result as one HTML page that works offline."""
    from flexmarket.report.result_page import write_report

    path = out or folder / "report.html"
    write_report(folder, path, hub or (), figures, overwrite)
    typer.echo(f"The report is in {path}")
    if figures:
        typer.echo(f"Its figures are in {figures}")
