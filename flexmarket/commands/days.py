"""`flexmarket days`"""

import shlex
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexmarket.commands import market_flags as flags
from flexmarket.commands.clearing_flags import clearing_options, with_clearing_flags

if TYPE_CHECKING:
    from flexmarket.progress import Display

_REMOTE = "Let hubs join from elsewhere"
_OWNER = "Take part with your own hub"
_ONLY_OWNER = ("join", "nominate", "hub_id", "wait")
_ALSO_OWNER = (
    *("case", "out", "overwrite", "resume", "devices", "keys"),
    *("reply_noise", "rolling", "zones", "sealed"),
)

Clear = Callable[..., dict[str, Any]]


@with_clearing_flags(but=("clock", "clock_speed"))
def days(
    context: typer.Context,
    case: Annotated[
        str, typer.Argument(help="A case of many days; or, with --join, your own hub's folder.")
    ],
    out: Annotated[
        Path | None, typer.Option(help="The result folder.", show_default="a new results/CASE-N")
    ] = None,
    seed: flags.Seed = 0,
    network: flags.Network = "linearised",
    overwrite: flags.Overwrite = False,
    resume: flags.Resume = False,
    accept: Annotated[
        list[str] | None,
        typer.Option(
            metavar="HUB", help="Take this hub's nominations, however far from its meter history."
        ),
    ] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Print every round.")] = False,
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
    in_process: Annotated[
        bool,
        typer.Option("--in-process", help="Run every agent in this process, without sockets."),
    ] = False,
    keys: Annotated[
        Path | None,
        typer.Option(
            help="Holds coordinator.key and each HUB.pub; for an owner, the hub's ID.key.",
            show_default="keys, for an owner",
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
    join: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The market's join file.", rich_help_panel=_OWNER),
    ] = None,
    nominate: Annotated[
        bool,
        typer.Option(
            "--nominate",
            help="Only plan every day, and write the nomination that the market needs first.",
            rich_help_panel=_OWNER,
        ),
    ] = False,
    hub_id: Annotated[
        str | None,
        typer.Option(
            "--id", help="The hub's id.", show_default="the folder's name", rich_help_panel=_OWNER
        ),
    ] = None,
    wait: Annotated[float, flags.seconds("How long an owner's hub waits for the market.")] = 300.0,
) -> None:
    """Clear a case one day after another. Stores, vehicles and units carry over midnight."""
    from flexmarket.case.public import is_hub_folder, locate
    from flexmarket.local.pyomo_import import import_pyomo

    is_owner = is_hub_folder(case)
    folder = Path(case) if is_owner else locate(case)
    _check_flags(context, is_owner)
    options = clearing_options(context)
    import_pyomo()
    clear: Clear
    if nominate:
        _nominate(folder, context.params["join"])
        return
    if is_owner:
        clear = _as_owner(folder, context.params)
    else:
        from flexmarket.days.market import clear_days

        def clear(out_dir: Path, display: "Display", **given: Any) -> dict[str, Any]:
            return clear_days(
                folder,
                out_dir,
                options,
                zones=context.params["zones"],
                accept=accept or (),
                seed=seed,
                network=network,
                record=record,
                reply_noise=reply_noise,
                secret_noise=secret_noise,
                deadline_s=deadline,
                solve_limit_s=solve_limit,
                keys_dir=keys,
                listen=listen,
                in_process=in_process,
                on_round=display.on_round,
                **given,
            )

    _run(partial(clear, overwrite=overwrite, resume=resume), out, folder, verbose)


def _check_flags(context: typer.Context, is_owner: bool) -> None:
    for flag in context.command.params:
        source = context.get_parameter_source(flag.name or "")
        if source is None or source.name != "COMMANDLINE":
            continue
        if is_owner and flag.name not in (*_ONLY_OWNER, *_ALSO_OWNER):
            raise typer.BadParameter(
                "is for a case, not for a hub's folder", param_hint=flag.opts[0]
            )
        if not is_owner and flag.name in _ONLY_OWNER:
            raise typer.BadParameter("is for a hub's folder", param_hint=flag.opts[0])
    if is_owner and not context.params["join"]:
        raise typer.BadParameter("is needed with a hub's folder", param_hint="--join")
    if context.params["resume"] and not context.params["out"]:
        raise typer.BadParameter("needs --out, the folder of the run", param_hint="--resume")


def _nominate(folder: Path, join: str) -> None:
    from flexmarket.day_ahead import NoScheduleError
    from flexmarket.days.owner_plans import OwnerPlans

    plans = OwnerPlans(folder, Path(join))
    try:
        plans.nominate(
            lambda day: typer.echo(f"Planned day {day.number} of {len(plans.days)}."),
            partial(typer.echo, err=True),
        )
    except NoScheduleError as error:
        typer.echo(f"{error}\nNo nomination was written.", err=True)
        raise typer.Exit(1) from None
    typer.echo(
        f"Send the market {plans.nomination_file}, which holds your exchange with the networks on"
        " every day and nothing else. Then repeat this command without --nominate."
    )


def _as_owner(folder: Path, given: dict[str, Any]) -> Clear:
    """As for `flexmarket hub`, --rolling, --zones and --sealed say which markets it accepts."""
    from agent_kit.runtime.connection import ConnectionSettings
    from flexmarket.case.join_file import read_join_file
    from flexmarket.days.owner import take_part_in_days
    from flexmarket.days.owner_plans import OwnerPlans
    from flexmarket.local.assembly import HubSetup
    from hub_agent.devices.registry import device_files
    from protocol.keys import read_key_pair

    name, zones = given["hub_id"] or folder.resolve().name, given["zones"]
    if name in ("coordinator", "operator"):
        raise typer.BadParameter(f"a hub cannot be named {name}", param_hint="--id")
    if zones and not (zones.isascii() and zones.isdigit() and int(zones)):
        raise typer.BadParameter("is the most zones that the hub accepts", param_hint="--zones")
    join, keys = Path(given["join"]), Path(given["keys"] or "keys")
    plans, market, key = OwnerPlans(folder, join), read_join_file(join), read_key_pair(keys, name)
    contact = ConnectionSettings(name, market.address, key, market.coordinator_key, given["wait"])
    setup = HubSetup(
        name,
        folder,
        device_files(),
        given["reply_noise"],
        key.secret,
        most_zones=int(zones) if zones else None,
        rolling=given["rolling"],
        sealed=bool(given["sealed"]),
    )
    return lambda out_dir, _display, **more: take_part_in_days(
        plans, setup, contact, keys, out_dir, **more
    )


def _run(clear: Clear, out: Path | None, folder: Path, verbose: bool) -> None:
    from agent_kit.runtime.errors import DisconnectedError
    from flexmarket.local.signals import interrupt_on_signals
    from flexmarket.progress import showing_progress
    from flexmarket.results import days_answers
    from flexmarket.results.folder import given_or_new

    interrupt_on_signals()
    with given_or_new(out, folder.resolve().name) as out_dir:
        place = shlex.quote(str(out_dir))
        try:
            with showing_progress(verbose) as display:
                summary = clear(out_dir, display, on_day=_print_day, on_notice=display.on_notice)
        except (KeyboardInterrupt, DisconnectedError) as error:
            is_interrupt = isinstance(error, KeyboardInterrupt)
            typer.echo("Interrupted. Every process has ended." if is_interrupt else error, err=True)
            typer.echo(f"To go on, repeat the command with --out {place} --resume", err=True)
            raise typer.Exit(130 if is_interrupt else 1) from None
    for answer in (days_answers.status(summary), *days_answers.answers(summary)):
        typer.echo(f"{answer.label:<8}{answer.value}. {answer.note}")
    typer.echo(f"Results are in {out_dir}\nTo see them: flexmarket report {place}")
    if summary["status"] != "converged":
        raise typer.Exit(1)


def _print_day(row: dict[str, Any], summary: dict[str, Any]) -> None:
    from contextlib import suppress

    from flexmarket.results.days_answers import day_line

    with suppress(BrokenPipeError):  # `| head` must not end the market
        print(day_line(row, summary), flush=True)
