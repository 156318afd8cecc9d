"""`flexmarket run` and `flexmarket summary`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from flexmarket.commands import market_flags as flags
from flexmarket.commands.clearing_flags import clearing_options, with_clearing_flags

_REMOTE = "Let hubs join from elsewhere"


@with_clearing_flags()
def run(
    context: typer.Context,
    case: flags.Case = "reference",
    out: Annotated[
        Path | None, typer.Option(help="The result folder.", show_default="a new results/CASE-N")
    ] = None,
    seed: flags.Seed = 0,
    network: flags.Network = "linearised",
    overwrite: flags.Overwrite = False,
    resume: flags.Resume = False,
    verbose: flags.Verbose = False,
    record: flags.Record = False,
    reply_noise: flags.ReplyNoise = 0.0,
    secret_noise: Annotated[
        bool,
        typer.Option(
            "--secret-noise",
            help="Draw the hubs' noise in secret, and not from --seed.",
            rich_help_panel=flags.PRIVACY,
        ),
    ] = False,
    devices: flags.Devices = None,
    deadline: flags.Deadline = 30.0,
    solve_limit: flags.SolveLimit = 1800.0,
    follow: flags.Follow = False,
    mqtt: flags.Mqtt = False,
    in_process: Annotated[
        bool,
        typer.Option("--in-process", help="Run every agent in this process, without sockets."),
    ] = False,
    remote: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HUB", help="Leave this hub to its owner; repeatable.", rich_help_panel=_REMOTE
        ),
    ] = None,
    keys: Annotated[
        Path | None,
        typer.Option(
            help="Holds coordinator.key and each HUB.pub;"
            " with --zones, the other hubs' ID.key too.",
            rich_help_panel=_REMOTE,
        ),
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT",
            help="Where the coordinator listens.",
            show_default="0.0.0.0:7470 with remote hubs, else a free local port",
            rich_help_panel=_REMOTE,
        ),
    ] = None,
) -> None:
    """Clear a case on this machine, with one process per agent or all in one."""
    from flexmarket.case.public import locate
    from flexmarket.case.zones import with_zones
    from flexmarket.local.launcher import run_market
    from flexmarket.local.signals import interrupt_on_signals
    from flexmarket.progress import showing_progress
    from flexmarket.results.folder import given_or_new

    options = clearing_options(context)
    case_dir = locate(case)
    options = with_zones(options, context.params["zones"], case_dir)
    if out is None and resume:
        raise typer.BadParameter("needs --out, the folder of the run", param_hint="--resume")
    interrupt_on_signals()
    try:
        with (
            given_or_new(out, case_dir.resolve().name) as out_dir,
            showing_progress(verbose) as display,
        ):
            summary = run_market(
                case_dir,
                out_dir,
                options,
                seed=seed,
                network=network,
                record=record,
                reply_noise=reply_noise,
                secret_noise=secret_noise,
                on_round=display.on_round,
                on_notice=display.on_notice,
                on_start=lambda: display.on_notice(
                    f"To watch it: flexmarket watch {shlex.quote(str(out_dir))}"
                ),
                overwrite=overwrite,
                resume=resume,
                deadline_s=deadline,
                solve_limit_s=solve_limit,
                remote=remote or (),
                keys_dir=keys,
                listen=listen,
                follow=follow,
                mqtt=mqtt,
                in_process=in_process,
            )
    except KeyboardInterrupt:
        typer.echo("Interrupted. Every process has ended.", err=True)
        _offer_resume(out_dir)
        raise typer.Exit(130) from None
    _close(summary, out_dir, verbose)


def summary(
    folder: Annotated[Path, typer.Argument(help="The --out of the programs started by hand.")],
    verbose: flags.Verbose = False,
) -> None:
    """Add up the coordinator's, the operator's and the hubs' results into summary.json."""

    from flexmarket.results.summary import write_totals
    from protocol.errors import InputError, Problem
    from protocol.result_format import read_summary

    earlier, run = read_summary(folder), read_summary(folder / "coordinator")
    if not run:
        message = "has no summary of a coordinator: it is no result, or its run has not ended"
        raise InputError([Problem(folder, message)])
    same_run = all(earlier.get(key) == run[key] for key in ("status", "rounds", "bytes"))
    # What only the one who started the run knew
    known = ["case", "seed", "network", "reply_noise", "follow", "in_process", "noise_is_secret"]
    known += ["currency", "start", "wall_s", "central"]
    extra = {key: earlier[key] for key in known if same_run and earlier.get(key) is not None}
    _close(write_totals(folder, extra), folder, verbose)


def _close(content: dict[str, Any], folder: Path, verbose: bool) -> None:
    from flexmarket.results.console import print_summary

    print_summary(content, verbose)
    typer.echo(f"Results are in {folder}")
    typer.echo(f"To see them: flexmarket report {shlex.quote(str(folder))}")
    if content["status"] != "converged":
        _offer_resume(folder)
        raise typer.Exit(1)


def _offer_resume(folder: Path) -> None:
    from protocol.result_format import read_summary

    if read_summary(folder / "coordinator").get("resumable"):
        flag = f"--out {shlex.quote(str(folder))} --resume"
        typer.echo(f"To go on from here, repeat the run's command with {flag}", err=True)
