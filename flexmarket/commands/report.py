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
        typer.Option(metavar="DIR", help="Also save each figure here."),
    ] = None,
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format",
            metavar="ENDING",
            help="For --figures: svg, png, pdf, csv or json (Vega-Lite); repeatable.",
            show_default="svg and csv",
        ),
    ] = None,
    step: Annotated[
        int | None,
        typer.Option(
            help="The step of the price maps, from 0.", show_default="where prices differ most"
        ),
    ] = None,
    compare: Annotated[
        Path | None,
        typer.Option(
            metavar="OTHER", help="Set this result beside FOLDER, in FOLDER/comparison.html."
        ),
    ] = None,
    annuity: Annotated[
        float | None,
        typer.Option(
            metavar="AMOUNT",
            help="For a result of `days`: the yearly cost of a reinforcement, to compare with.",
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace files other than an earlier page.")
    ] = False,
) -> None:
    """Write a result as one HTML page that works offline."""
    from flexmarket.report.comparison import read_pair
    from flexmarket.report.figures import FORMATS
    from flexmarket.report.result_page import build_page, write_report

    if formats and not (figures and set(formats) <= set(FORMATS)):
        message = f"needs --figures, and is one of {', '.join(FORMATS)}"
        raise typer.BadParameter(message, param_hint="--format")
    if compare and (hub or step is not None):
        raise typer.BadParameter("does not go with --hub or --step", param_hint="--compare")
    if compare and annuity is not None:
        raise typer.BadParameter("does not go with --annuity", param_hint="--compare")
    path = out or folder / ("comparison.html" if compare else "report.html")
    write_report(
        lambda: (
            read_pair(folder, compare).page()
            if compare
            else build_page(folder, hub or (), step, annuity)
        ),
        path,
        figures,
        formats or ("svg", "csv"),
        overwrite,
    )
    typer.echo(f"The report is in {path}")
    if figures:
        typer.echo(f"Its figures are in {figures}")
