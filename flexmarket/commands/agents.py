"""`flexmarket coordinator`, `operator` and `hub`: one program of a market each."""

import os
import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexmarket.commands import market_flags as flags
from flexmarket.commands.clearing_flags import clearing_options, with_clearing_flags

if TYPE_CHECKING:
    from agent_kit.runtime.connection import ConnectionSettings
    from flexmarket.local.assembly import Setup

Connect = Annotated[
    str | None,
    typer.Option(
        metavar="HOST:PORT",
        help="The coordinator's address.",
        show_default="the join file's, or 127.0.0.1:7470",
    ),
]
AgentKeys = Annotated[
    Path,
    typer.Option(
        help="Holds this agent's ID.key and, without --join, coordinator.pub. In a market on"
        " zone sums a hub also needs the other hubs' ID.pub. In a sealed one a hub needs"
        " operator.pub, and the operator every hub's ID.pub."
    ),
]
Wait = Annotated[float, flags.seconds("How long the coordinator may be silent.")]

_CLEARED = {
    "converged": "converged",
    "infeasible": "ended infeasible, as a network limit cannot be kept. Its trades were cleared",
}
_ENDINGS = {
    "round_limit": "the market did not converge, and nothing is traded",
    "infeasible": "the networks cannot be kept within their limits, and nothing is traded",
    "aborted": "the market was stopped, or its operator failed. If it is resumed, the same command"
    " rejoins",
}


@with_clearing_flags()
def coordinator(
    context: typer.Context,
    case: Annotated[
        str,
        typer.Argument(help="A folder with market.toml and connections.csv, or a bundled case."),
    ],
    out: flags.Out,
    keys: Annotated[
        Path, typer.Option(help="Holds coordinator.key, operator.pub and each hub's ID.pub.")
    ] = Path("keys"),
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where to listen; 0.0.0.0 is everywhere.")
    ] = "127.0.0.1:7470",
    overwrite: flags.Overwrite = False,
    resume: flags.Resume = False,
    record: flags.Record = False,
    deadline: flags.Deadline = 30.0,
    wait: Annotated[float, flags.seconds("How long the operator may be away.")] = 300.0,
    solve_limit: flags.SolveLimit = 1800.0,
) -> None:
    """Start the coordinator. The operator and the hubs connect to it."""
    from coordinator.server.service import Listener, ServerSettings
    from coordinator.server.waiting import Timeouts
    from flexmarket.case.public import locate, read_market
    from flexmarket.case.zones import with_zones
    from flexmarket.local.programs import run_coordinator
    from flexmarket.local.signals import interrupt_on_signals
    from flexmarket.progress import showing_progress
    from protocol.keys import read_key_pair, read_public_keys
    from protocol.logs import print_message
    from protocol.messages import COORDINATOR, OPERATOR

    options = clearing_options(context)
    case_dir = locate(case)
    options = with_zones(options, context.params["zones"], case_dir)
    key = read_key_pair(keys, COORDINATOR)
    market = read_market(case_dir)
    keyless = [hub for hub in market.left_out if not (keys / f"{hub}.pub").exists()]
    agent_keys = read_public_keys(keys, [OPERATOR, *(h for h in market.hubs if h not in keyless)])
    interrupt_on_signals()
    try:
        with showing_progress(verbose=not sys.stdout.isatty()) as display:  # a log has every round
            timeouts = Timeouts(deadline, wait, solve_limit)
            server = ServerSettings(
                Listener(listen, key, agent_keys),
                timeouts,
                resume=resume,
                overwrite=overwrite,
                record=record,
                on_round=display.on_round,
            )
            summary = run_coordinator(case_dir, out, options, server, show=print_message)
    except KeyboardInterrupt:
        typer.echo("Interrupted. --resume goes on from here.", err=True)
        raise typer.Exit(130) from None
    reason = f": {summary['reason']}" if summary["reason"] else "."
    typer.echo(f"The run ended {summary['status']} after {summary['rounds']} rounds{reason}")
    if summary["hubs_dropped"]:
        typer.echo(f"Dropped: {', '.join(summary['hubs_dropped'])}")
    if summary["unconfirmed"] and not summary["resumable"]:
        typer.echo(
            f"Not known to have heard this: {', '.join(summary['unconfirmed'])}. "
            "To tell them, start them and the coordinator again, the latter with --resume."
        )
    raise typer.Exit(0 if summary["status"] == "converged" else 1)


def operator(
    folder: Annotated[Path, typer.Argument(help="The operator's folder of the case.")],
    out: flags.Out,
    join: flags.Join = None,
    connect: Connect = None,
    keys: AgentKeys = Path("keys"),
    seed: flags.Seed = 0,
    network: flags.Network = "linearised",
    zones: flags.AgentZones = None,
    sealed: flags.AgentSealed = False,
    rolling: flags.AgentRolling = None,
    follow: flags.Follow = False,
    overwrite: flags.Overwrite = False,
    wait: Wait = 300.0,
) -> None:
    """Start the network operator's agent. Started again, it rejoins its run."""
    from flexmarket.local.assembly import OperatorSetup

    setup = OperatorSetup(folder, seed, network, follow, join, zones, rolling, sealed)
    _take_part(setup, _contact(setup.name, join, connect, keys, wait), keys, out, overwrite)


def hub(
    folder: Annotated[Path, typer.Argument(help="The hub's folder of the case.")],
    out: flags.Out,
    join: flags.Join = None,
    connect: Connect = None,
    keys: AgentKeys = Path("keys"),
    hub_id: Annotated[
        str | None, typer.Option("--id", help="The hub's id.", show_default="the folder's name")
    ] = None,
    reply_noise: flags.ReplyNoise = 0.0,
    zones: flags.AgentZones = None,
    sealed: flags.AgentSealed = False,
    rolling: flags.AgentRolling = None,
    mqtt: flags.Mqtt = False,
    devices: flags.Devices = None,
    overwrite: flags.Overwrite = False,
    wait: Wait = 300.0,
) -> None:
    """Start one hub's agent. Started again, it rejoins its run."""
    from flexmarket.local.assembly import HubSetup

    name = hub_id or folder.resolve().name
    if name in ("coordinator", "operator"):
        raise typer.BadParameter(f"a hub cannot be named {name}", param_hint="--id")
    contact = _contact(name, join, connect, keys, wait)
    setup = HubSetup(
        name,
        folder,
        devices or (),
        reply_noise,
        contact.key.secret,
        join,
        zones,
        rolling,
        sealed=sealed,
        mqtt=mqtt,
    )
    _take_part(setup, contact, keys, out, overwrite)


def _contact(
    agent: str, join: Path | None, address: str | None, keys: Path, wait_s: float
) -> "ConnectionSettings":
    from agent_kit.runtime.connection import ConnectionSettings
    from flexmarket.case.join_file import read_join_file
    from protocol.keys import read_key_pair, read_public_key

    key, market = read_key_pair(keys, agent), read_join_file(join) if join else None
    address = address or (market.address if market else "127.0.0.1:7470")
    public = market.coordinator_key if market else read_public_key(keys, "coordinator")
    return ConnectionSettings(agent, address, key, public, wait_s)


def _take_part(
    setup: "Setup", contact: "ConnectionSettings", keys: Path, out: Path, overwrite: bool
) -> None:
    from agent_kit.runtime.errors import DisconnectedError
    from flexmarket.local.programs import run_agent
    from flexmarket.local.signals import interrupt_on_signals
    from protocol.keys import read_public_key
    from protocol.logs import print_message
    from protocol.messages import DROP_CAUSES
    from protocol.result_format import agent_dir, read_explanation, read_summary
    from protocol.rounds import is_traded

    interrupt_on_signals()
    agent, peer_key = setup.name, partial(read_public_key, keys)
    try:
        verdict = run_agent(setup, out, contact, peer_key, overwrite, print_message)
    except KeyboardInterrupt:
        typer.echo("Interrupted. The same command rejoins while the run lasts.", err=True)
        raise typer.Exit(130) from None
    except DisconnectedError as error:
        typer.echo(str(error), err=True)
        raise typer.Exit(1) from None
    if verdict.dropped:
        why = f": {DROP_CAUSES[verdict.cause]}" if verdict.cause else ""
        text = f"The market went on without {agent}, held at its day-ahead exchange{why}."
        typer.echo(text, err=True)
    elif is_traded(verdict.status, verdict.round):
        typer.echo(
            f"The run {_CLEARED[verdict.status]} in round {verdict.round}. {_where(out, agent)}"
        )
        if "amount_due" in (own := read_summary(agent_dir(out, agent))):
            typer.echo(
                f"{agent} is paid {own['amount_due']:,.2f}; its profit is {own['profit']:,.2f}."
            )
        if short := own.get("undelivered"):
            typer.echo(
                f"undelivered.csv lists {len(short['steps'])} steps that it could not follow."
            )
        if verdict.status == "converged":
            return
    elif "gates" in read_summary(agent_dir(out, agent)):
        text = "not every gate cleared, or the day failed its check. What was traded stands"
        typer.echo(f"The run ended {verdict.status}: {text}. {_where(out, agent)}", err=True)
    else:
        typer.echo(f"The run ended {verdict.status}: {_ENDINGS[verdict.status]}.", err=True)
    if explanation := read_explanation(agent_dir(out, agent)):
        typer.echo(explanation, err=True)
    raise typer.Exit(1)


def _where(out: Path, agent: str) -> str:
    """A container is told the host's name for its result folder."""
    from protocol.result_format import agent_dir

    if on_host := os.environ.get("FLEXMARKET_HOST_OUT"):
        return f"Results go to {agent_dir(Path(on_host), agent)} on the host"
    return f"Results are in {agent_dir(out, agent)}"
