"""`flexmarket init`"""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexmarket.commands import market_flags as flags
from protocol.errors import InputError, Problem

if TYPE_CHECKING:
    from flexmarket.casebuild.draft import CaseDraft

MAX_HUBS = 5000
_HUBS_ON_OWN_NETWORK = 6
_LOADINGS = (0.1, 3)


class Kind(StrEnum):
    residential = "residential"
    commercial = "commercial"
    industrial = "industrial"


class Bundled(StrEnum):
    reference = "reference"
    small = "small"
    congested = "congested"


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    source: Annotated[
        Bundled | None,
        typer.Option("--from", help="The bundled case to copy.", show_default="reference"),
    ] = None,
    power: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Build around this MATPOWER or pandapower network."),
    ] = None,
    gas: Annotated[
        Path | None, typer.Option(metavar="FILE", help="With --power: a pandapipes network.")
    ] = None,
    hubs: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=MAX_HUBS,
            help="Generate this many hubs. Without --power, the reference networks grow to fit.",
            show_default=f"{_HUBS_ON_OWN_NETWORK} with --power",
        ),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="Of the generated hubs and assets.", show_default="0")
    ] = None,
    loading: Annotated[
        float | None,
        typer.Option(
            help="Rate a line so that the day-ahead schedule loads it so: 1.1 is 10 % overload."
        ),
    ] = None,
    hub: Annotated[
        Kind | None, typer.Option(help="Make one hub's folder, from this template, and no case.")
    ] = None,
    join: flags.Join = None,
) -> None:
    """Make a case: a bundled one, one around your networks, or one of any size. Or make a hub."""
    from flexmarket.case.public import BUNDLED
    from flexmarket.casebuild.new_folder import copy_case, new_case_folder

    if hub and (source or power or gas or hubs or loading is not None):
        message = "takes no --from, --power, --gas, --hubs or --loading"
        raise typer.BadParameter(message, param_hint="--hub")
    if join and not hub:
        raise typer.BadParameter("needs --hub", param_hint="--join")
    place = shlex.quote(str(folder) if str(folder)[0] != "-" else f"./{folder}")
    if hub:
        from flexmarket.case.join_file import read_join_file
        from flexmarket.casebuild.single_hub import write_hub_template

        with new_case_folder(folder) as draft:
            write_hub_template(draft, hub, read_join_file(join) if join else None, seed or 0)
        typer.echo(
            f"Made the hub {folder}. Every figure in it is assumed: put in your own, then run:"
        )
        typer.echo(f"  flexmarket day-ahead {place}")
        return
    if source and (power or gas or hubs or seed is not None):
        message = "copies a case as it is, so it takes no --power, --gas, --hubs or --seed"
        raise typer.BadParameter(message, param_hint="--from")
    if gas and not power:
        raise typer.BadParameter("needs --power too", param_hint="--gas")
    if seed is not None and not (power or hubs):
        raise typer.BadParameter("needs --power or --hubs", param_hint="--seed")
    if loading is not None and not _LOADINGS[0] <= loading <= _LOADINGS[1]:
        message = "is a fraction of the rating, from {} to {}; 1.1 means 110 %".format(*_LOADINGS)
        raise typer.BadParameter(message, param_hint="--loading")

    notes: list[str] = []
    with new_case_folder(folder) as draft:
        if power:
            count = hubs or _HUBS_ON_OWN_NETWORK
            case, notes = _around(power, gas, count, seed or 0, grow=loading is not None)
            _write(draft, case, notes)
        elif hubs:
            case, notes = _generated(hubs, seed or 0)
            _write(draft, case, notes)
        else:
            copy_case(BUNDLED / (source or Bundled.reference), draft)
        if loading is not None:
            notes += _tighten(draft, loading, power or folder)
    for note in notes:
        typer.echo(f"- {note}")
    typer.echo(f"Made the case {folder}. Clear it with: flexmarket run {place}")


def _around(
    power: Path, gas: Path | None, hubs: int, seed: int, grow: bool
) -> tuple["CaseDraft", list[str]]:
    from flexmarket.casebuild.around import UnfitError, case_around
    from flexmarket.importers.networks import import_gas, import_power

    grid, pipes = import_power(power), import_gas(gas) if gas else None
    notes = [f"{power.name}: {note}" for note in grid.notes]
    if gas and pipes:
        notes += [f"{gas.name}: {note}" for note in pipes.notes]
    try:
        case, assumed = case_around(
            power.stem, grid.network, pipes.network if pipes else None, hubs, seed, grow
        )
    except UnfitError as error:
        file = gas if gas and error.carrier == "gas" else power
        raise InputError([Problem(file, str(error))]) from None
    return case, notes + assumed


def _generated(hubs: int, seed: int) -> tuple["CaseDraft", list[str]]:
    from flexmarket.casebuild.reference import like_reference

    case = like_reference(hubs, seed)
    return case, [
        f"{hubs} template hubs from seed {seed}, on {len(case.power.buses):,} buses and"
        f" {len(case.gas.nodes):,} gas nodes. Sources and assumptions are the reference case's."
    ]


def _tighten(draft: Path, loading: float, network: Path) -> list[str]:
    from flexmarket.casebuild.tighten import tighten

    try:
        notes = tighten(draft, loading)
    except InputError as error:  # it names a file of the draft, which is about to go
        raise InputError([Problem(network, error.problems[0].message, field="--loading")]) from None
    lines = ["", f"## Changed by `--loading {loading:g}`", "", *(f"- {one}" for one in notes), ""]
    with (draft / "README.md").open("a", encoding="utf-8") as readme:
        readme.write("\n".join(lines))
    return notes


def _write(draft: Path, case: "CaseDraft", notes: list[str]) -> None:
    from rich.console import Console
    from rich.text import Text

    from flexmarket.case.day_ahead import NoScheduleError, make_day_ahead
    from flexmarket.casebuild.draft import write_case
    from protocol.files import write_atomically

    write_case(draft, case)
    lines = ["# What `flexmarket init` assumed", "", *(f"- {note}" for note in notes), ""]
    write_atomically(draft / "README.md", "\n".join(lines).encode(errors="replace"))
    turn = {agent: n for n, agent in enumerate([*case.hubs, "operator"], 1)}
    try:
        with Console(stderr=True).status("Writing the case") as status:
            make_day_ahead(
                draft,
                lambda agent: status.update(Text(f"Scheduling {turn[agent]} of {len(turn)}")),
            )
    except NoScheduleError as error:
        typer.echo(f"{error}\nThere is no day-ahead schedule, so no case was made.", err=True)
        raise typer.Exit(1) from None
