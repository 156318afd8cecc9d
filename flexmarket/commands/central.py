"""`flexmarket central`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from flexmarket.commands import market_flags as flags


def _fraction(value: float) -> float:
    if not 0 <= value < 1:
        raise typer.BadParameter("must be a fraction from 0 to below 1: 0.005 is 0.5 %")
    return value


def _limit(value: float | None) -> float | None:
    if value is not None and not 0 < value <= 1e9:
        raise typer.BadParameter("must be above 0 and at most 1000000000 seconds")
    return value


def central(
    case: flags.Case = "reference",
    out: Annotated[
        Path | None,
        typer.Option(help="The result folder.", show_default="a new results/CASE-central-N"),
    ] = None,
    gap: Annotated[
        float,
        typer.Option(help="Stop at this gap, a fraction of the system cost.", callback=_fraction),
    ] = 0.005,
    time_limit: Annotated[
        float | None,
        typer.Option(
            help="Stop searching after so long.",
            metavar="SECONDS",
            show_default="none",
            callback=_limit,
        ),
    ] = None,
    study_case: Annotated[
        int, typer.Option(min=1, max=5, help="Which technologies are flexible, 1 to 5.")
    ] = 5,
    seed: flags.Seed = 0,
    network: flags.Network = "linearised",
    devices: flags.Devices = None,
    overwrite: flags.Overwrite = False,
    verbose: flags.Verbose = False,
) -> None:
    """Solve a case as one MILP, with no privacy: a comparison for cost and time."""
    from concurrent.futures import ThreadPoolExecutor

    from flexmarket.case.public import locate
    from flexmarket.central.run import solve_central
    from flexmarket.local.signals import interrupt_on_signals
    from flexmarket.results.console import print_summary
    from flexmarket.results.folder import given_or_new

    case_dir = locate(case)
    interrupt_on_signals()
    try:
        with given_or_new(out, f"{case_dir.resolve().name}-central") as out_dir:
            # HiGHS hears no signal, so it works in a thread while this one listens.
            solving = ThreadPoolExecutor(1).submit(
                solve_central,
                case_dir,
                out_dir,
                study_case=study_case,
                seed=seed,
                network=network,
                gap=gap,
                time_limit_s=time_limit,
                overwrite=overwrite,
                on_stage=lambda stage: typer.echo(f"stage {stage}", err=True),
                on_notice=lambda text: typer.echo(text, err=True),
            )
            summary = solving.result()
    except KeyboardInterrupt:
        typer.echo("Interrupted.", err=True)
        os._exit(130)  # an ordinary exit would wait for the solver
    print_summary(summary, verbose)
    if verbose:
        stages = (f"{name} {took:.1f}" for name, took in summary["central"]["seconds"].items())
        typer.echo(f"Seconds      {', '.join(stages)}")
    typer.echo(f"Results are in {out_dir}")
    if summary["status"] != "converged":
        raise typer.Exit(1)
