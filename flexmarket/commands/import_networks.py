"""`flexmarket import power` and `flexmarket import gas`."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from agent_kit.inputs.problems import Problems
from flexmarket.commands import import_flags
from protocol.errors import InputError, Problem

AsJson = Annotated[bool, typer.Option("--json", help="Print the figures and notes as JSON.")]
Into = Annotated[
    Path | None,
    typer.Option(metavar="CASE", help="Replace this case's network, and keep a backup."),
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the network to this new or empty folder.")
]

_SHOWN_PROBLEMS = 30


def power(
    file: Annotated[
        Path,
        typer.Argument(help="A MATPOWER .m file, pandapower JSON, or a SimBench folder or zip."),
    ],
    as_json: AsJson = False,
    into: Into = None,
    out: Out = None,
    day: import_flags.ProfileDay = None,
) -> None:
    """Read a power network, and solve its AC power flow at base load."""
    from flexmarket.importers.horizon import ONE_DAY, read_horizon
    from flexmarket.importers.network_assets import write_assets
    from flexmarket.importers.networks import import_power
    from operator_agent.power.network import write_power_network

    found = import_power(file)
    headline = (
        "{buses:,} buses, {branches:,} branches. At base load: {load_kw:,.2f} kW, losses "
        "{losses_kw:,.2f} kW, lowest voltage {v_min_pu:.4f} p.u. at bus {v_min_bus}."
    )
    notes = list(found.notes)

    def write(folder: Path) -> None:
        time = read_horizon(into) if into else ONE_DAY
        own, taken = found.assets_over(day or time.day, time.steps, time.step_h, time.from_h)
        write_power_network(folder, found.network)
        filled = write_assets(folder.parent if into else folder, own, time.steps)
        notes.extend(taken)
        if filled and not into:
            notes.append(f"In a case, the rows of {', '.join(filled)} belong in operator/.")

    done = _deliver("power", write, into, out)
    _print(headline, found.figures, notes, *done, as_json)


def gas(
    file: Annotated[Path, typer.Argument(help="A pandapipes JSON file.")],
    as_json: AsJson = False,
    into: Into = None,
    out: Out = None,
) -> None:
    """Read a gas network, and solve its flow at base demand."""
    from flexmarket.importers.networks import import_gas
    from operator_agent.gas.network import write_gas_network

    found = import_gas(file)
    headline = (
        "{nodes:,} nodes, {pipes:,} pipes, {compressors} compressors, {regulators} regulators."
        " At base demand: "
        "{demand_m3h:,.1f} m³/h, lowest pressure {pressure_min_bar_abs:.4f} bar absolute "
        "({pressure_min_bar_gauge:.4f} gauge) at node {pressure_min_node}."
    )
    done = _deliver("gas", lambda to: write_gas_network(to, found.network), into, out)
    _print(headline, found.figures, found.notes, *done, as_json)


def _deliver(
    carrier: str, write: Callable[[Path], None], into: Path | None, out: Path | None
) -> tuple[list[str], list[str]]:
    """Write the network. Returns what was done, and what is left to fix in the case."""
    from flexmarket.importers.case_edit import edit_case
    from operator_agent.data import read_operator

    if into and out:
        raise typer.BadParameter("give --into or --out, not both")
    if out:
        try:
            if out.exists() and any(out.iterdir()):
                raise InputError([Problem(out, "is not empty; choose a new folder for --out")])
            write(out)
        except OSError as error:
            raise InputError([Problem(out, f"cannot be written: {error.strerror}")]) from None
        return [f"Wrote the network to {out}."], []
    if not into:
        return ["Nothing was written: add --into CASE or --out DIR."], []
    with edit_case(into) as edit:
        write(edit.draft / "operator" / carrier)
    problems = Problems()
    read_operator(into / "operator", problems)
    done = [edit.summary()]
    if edit.written or problems.found:
        first = "Fix the rows below, then run" if problems.found else "Run"
        done.append(f"{first} `flexmarket day-ahead` on the case: its schedule is out of date.")
    return done, [str(problem) for problem in problems.found]


def _print(
    headline: str,
    figures: dict[str, float],
    notes: list[str],
    done: list[str],
    to_fix: list[str],
    as_json: bool,
) -> None:
    if as_json:
        typer.echo(json.dumps({**figures, "notes": notes, "to_fix": to_fix}, indent=2))
    else:
        typer.echo("\n".join([headline.format(**figures), *(f"- {note}" for note in notes)]))
    rest = len(to_fix) - _SHOWN_PROBLEMS
    more = [f"... and {rest} more; `flexmarket check` lists them."] if rest > 0 else []
    typer.echo("\n".join(done + to_fix[:_SHOWN_PROBLEMS] + more), err=as_json)
