"""`flexmarket collect`."""

from pathlib import Path
from typing import Annotated

import typer

from flexmarket.commands import market_flags as flags


def collect(
    name: Annotated[
        str, typer.Argument(metavar="STACK", help="The name given to `docker stack deploy`.")
    ],
    keys: Annotated[Path, typer.Option(help="The keys that `deploy` used.")] = Path("keys"),
    out: Annotated[
        Path | None,
        typer.Option(help="A new or empty result folder.", show_default="a new results/CASE-N"),
    ] = None,
    wait: Annotated[
        float, flags.seconds("How long nothing may change, unless the market is under way.")
    ] = 600.0,
) -> None:
    """Wait for a Swarm stack from `deploy --swarm --send-data`, and fetch its results."""
    from flexmarket.deploy.collect import collect as collect_stack
    from flexmarket.deploy.stack import Stack
    from flexmarket.results.console import print_summary
    from flexmarket.results.folder import given_or_new
    from protocol.result_format import agent_dir, read_explanation

    stack = Stack(name)
    with given_or_new(out, stack.case) as folder:
        found = collect_stack(stack, keys, folder, wait, typer.echo)
    if found.summary:
        print_summary(found.summary)
    for agent in found.tasks:
        if explanation := read_explanation(agent_dir(folder, agent)):
            typer.echo(f"{agent}: {explanation}", err=True)
    for agent, fault in sorted(found.faults.items()):
        typer.echo(f"Results of {agent} are missing: {fault}.", err=True)
    if folder.exists():
        typer.echo(f"Results are in {folder}")
    if not (status := found.summary.get("status")):
        typer.echo("The market is not known to have converged: no verdict came.", err=True)
    elif status not in ("converged", "infeasible"):  # the summary has explained that one
        typer.echo(f"The market did not converge: it ended {status}.", err=True)
    raise typer.Exit(0 if status == "converged" and not found.faults else 1)
