"""`flexmarket init`"""

import shlex
from dataclasses import replace
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flexmarket.commands import import_flags
from flexmarket.commands import market_flags as flags
from protocol.errors import InputError, Problem

if TYPE_CHECKING:
    from flexmarket.casebuild.draft import CaseDraft
    from flexmarket.casebuild.profiles import TimeGrid

MAX_HUBS = 5000
_HUBS_ON_OWN_NETWORK = 6
_LOADINGS = (0.1, 3)


class Kind(StrEnum):
    residential = "residential"
    commercial = "commercial"
    industrial = "industrial"
    battery = "battery"
    bids = "bids"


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
        typer.Option(
            metavar="FILE", help="Build around this MATPOWER, pandapower or SimBench grid."
        ),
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
    no_gas: Annotated[
        bool, typer.Option("--no-gas", help="With --power or --hub: no gas at all.")
    ] = False,
    congestion_only: Annotated[
        bool,
        typer.Option(
            "--congestion-only",
            help="The operator does not pay for imbalance, and buys only relief of its limits.",
        ),
    ] = False,
    step_minutes: Annotated[
        float | None, typer.Option(help="The length of a step.", show_default="15")
    ] = None,
    hours: Annotated[
        float | None, typer.Option(help="The horizon, from midnight.", show_default="24")
    ] = None,
    days: Annotated[
        int | None,
        typer.Option(
            min=2,
            help="In place of --hours: so many days, for `flexmarket days`, which plans each.",
        ),
    ] = None,
    day: import_flags.ProfileDay = None,
) -> None:
    """Make a case: a bundled one, one around your networks, or one of any size. Or make a hub."""
    from flexmarket.case.public import BUNDLED
    from flexmarket.casebuild.new_folder import copy_case, new_case_folder

    if hub and (source or power or gas or hubs or loading is not None or congestion_only):
        message = "takes no --from, --power, --gas, --hubs, --loading or --congestion-only"
        raise typer.BadParameter(message, param_hint="--hub")
    if join and not hub:
        raise typer.BadParameter("needs --hub", param_hint="--join")
    if days and (hours is not None or loading is not None):
        message = "takes no --hours or --loading; to congest a line, lower its rating_kva"
        raise typer.BadParameter(message, param_hint="--days")
    hours = 24.0 * days if days else hours
    has_grid = step_minutes is not None or hours is not None
    if has_grid and (join or not (hub or power or hubs)):
        message = "need --power, --hubs or --hub; --from and --join bring their own steps"
        hint = "--step-minutes and " + ("--days" if days else "--hours")
        raise typer.BadParameter(message, param_hint=hint)
    if no_gas and (gas or not (power or hub)):
        raise typer.BadParameter(
            "needs --power or --hub, and takes no --gas", param_hint="--no-gas"
        )
    if day and not power:
        raise typer.BadParameter("needs --power", param_hint="--day")
    minutes = 15 if step_minutes is None else step_minutes
    grid = _time_grid(minutes, 24 if hours is None else hours, "--days" if days else "--hours")
    place = shlex.quote(str(folder) if str(folder)[0] != "-" else f"./{folder}")
    if hub:
        from flexmarket.case.join_file import read_join_file
        from flexmarket.casebuild.single_hub import write_hub_template

        with new_case_folder(folder) as draft:
            market = read_join_file(join) if join else None
            write_hub_template(draft, hub, market, seed or 0, grid, not no_gas)
        typer.echo(
            f"Made the hub {folder}. Every figure in it is assumed: put in your own, then run:"
        )
        if market and market.market.is_many_days:
            typer.echo(f"  flexmarket days {place} --join {shlex.quote(str(join))} --nominate")
        else:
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
            case, notes = _around(
                power, gas, no_gas, count, seed or 0, loading is not None, grid, day
            )
            _write(draft, case, notes, is_scheduled=not days)
        elif hubs:
            case, notes = _generated(hubs, seed or 0, grid)
            _write(draft, case, notes, is_scheduled=not days)
        else:
            copy_case(BUNDLED / (source or Bundled.reference), draft)
            if "[last_resort]" not in (draft / "operator" / "operator.toml").read_text("utf-8"):
                notes.append(
                    "Like the case that it copies, it has no last resort. To let the operator"
                    " curtail and shed, add [last_resort] to operator/operator.toml."
                )
        if loading is not None:
            notes += _tighten(draft, loading, power or folder)
        if congestion_only:
            notes += _without_premiums(draft)
    for note in notes:
        typer.echo(f"- {note}")
    command = "days" if days else "run"
    typer.echo(f"Made the case {folder}. Clear it with: flexmarket {command} {place}")


def _time_grid(step_minutes: float, hours: float, flag: str) -> "TimeGrid":
    from agent_kit.inputs.records import MAX_STEPS
    from flexmarket.casebuild.profiles import TimeGrid

    if not 0 < step_minutes <= 1440:
        raise typer.BadParameter("must be above 0 and at most 1440", param_hint="--step-minutes")
    steps = 60 * hours / step_minutes
    if not 1 <= steps <= MAX_STEPS or abs(steps - round(steps)) > 1e-6:
        message = (
            f"{hours:g} hours must be 1 to {MAX_STEPS:,} whole steps of {step_minutes:g} minutes"
        )
        raise typer.BadParameter(message, param_hint=flag)
    return TimeGrid(round(steps), step_minutes)


def _around(
    power: Path,
    gas: Path | None,
    no_gas: bool,
    hubs: int,
    seed: int,
    grow: bool,
    grid: "TimeGrid",
    day: date | None,
) -> tuple["CaseDraft", list[str]]:
    from flexmarket.case.public import LONGEST_DAY_H
    from flexmarket.casebuild.around import UnfitError, case_around
    from flexmarket.importers.networks import import_gas, import_power
    from operator_agent.gas.network import NO_GAS

    found, pipes = import_power(power), import_gas(gas) if gas else None
    if day and not found.profiles:
        message = (
            "has no profiles from which to take a day, as only a SimBench grid has them. Leave out"
            " --day: the loads then follow an assumed profile, and `import prices` sets the date"
        )
        raise InputError([Problem(power, message, field="--day")])
    if found.profiles and grid.hours > LONGEST_DAY_H:  # importing prices brings in a clock change
        found = replace(found, profiles=found.profiles.in_days_of_24_hours())
    own, taken = found.assets_over(day, grid.steps, grid.step_h)
    notes = [f"{power.name}: {note}" for note in found.notes + taken]
    if gas and pipes:
        notes += [f"{gas.name}: {note}" for note in pipes.notes]
    network = pipes.network if pipes else NO_GAS if no_gas else None
    try:
        case, assumed = case_around(
            power.stem, found.network, network, hubs, seed, grow, grid, own, real_spread=True
        )
    except UnfitError as error:
        file = gas if gas and error.carrier == "gas" else power
        raise InputError([Problem(file, str(error))]) from None
    return case, notes + assumed


def _generated(hubs: int, seed: int, grid: "TimeGrid") -> tuple["CaseDraft", list[str]]:
    from flexmarket.casebuild.reference import like_reference

    case = like_reference(hubs, seed, grid, real_spread=True)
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
    return _noted(draft, f"--loading {loading:g}", notes)


def _without_premiums(draft: Path) -> list[str]:
    from agent_kit.inputs.tables import write_series
    from flexmarket.results.reading import read_table

    path = draft / "operator" / "premiums.csv"
    write_series(
        path, {name: 0.0 * one for name, one in read_table(path).items() if name != "step"}
    )
    note = (
        "The external networks charge no premium (operator/premiums.csv), so imbalance costs the"
        " operator nothing, and it buys flexibility only to keep its limits."
    )
    return _noted(draft, "--congestion-only", [note])


def _noted(draft: Path, flag: str, notes: list[str]) -> list[str]:
    lines = ["", f"## Changed by `{flag}`", "", *(f"- {one}" for one in notes), ""]
    with (draft / "README.md").open("a", encoding="utf-8") as readme:
        readme.write("\n".join(lines))
    return notes


def _write(draft: Path, case: "CaseDraft", notes: list[str], is_scheduled: bool) -> None:
    from rich.console import Console
    from rich.text import Text

    from flexmarket.casebuild.draft import LAST_RESORT, write_case
    from flexmarket.day_ahead import NoScheduleError, make_day_ahead
    from protocol.files import write_atomically

    case.last_resort = LAST_RESORT
    notes.append(
        f"As a last resort the operator curtails generation at {LAST_RESORT.curtailment_cost:g} and"
        f" sheds load at {LAST_RESORT.shedding_cost:g} per kWh (operator/operator.toml). The"
        " saving on a congested day rests on these two costs."
    )
    write_case(draft, case)
    lines = ["# What `flexmarket init` assumed", "", *(f"- {note}" for note in notes), ""]
    write_atomically(draft / "README.md", "\n".join(lines).encode(errors="replace"))
    if not is_scheduled:
        return
    turn = {agent: n for n, agent in enumerate([*case.hubs, "operator"], 1)}
    try:
        with Console(stderr=True).status("Writing the case") as status:
            notes += make_day_ahead(
                draft,
                lambda agent: status.update(Text(f"Scheduling {turn[agent]} of {len(turn)}")),
            )
    except NoScheduleError as error:
        typer.echo(f"{error}\nThere is no day-ahead schedule, so no case was made.", err=True)
        raise typer.Exit(1) from None
