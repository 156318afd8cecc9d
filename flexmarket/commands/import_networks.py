"""`flexmarket import power` and `flexmarket import gas`."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from agent_kit.inputs.problems import Problems
from flexmarket.commands.import_flags import ProfileDay
from protocol.errors import SetupError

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
    day: ProfileDay = None,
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

    _deliver("power", file, write, headline, found.figures, notes, into, out, as_json)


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
    write = partial(write_gas_network, network=found.network)
    _deliver("gas", file, write, headline, found.figures, found.notes, into, out, as_json)


def _deliver(
    carrier: str,
    file: Path,
    write: Callable[[Path], None],
    headline: str,
    figures: dict[str, float],
    notes: list[str],
    into: Path | None,
    out: Path | None,
    as_json: bool,
) -> None:
    """Write the network, and print the receipt and what is left to fix in the case."""
    from flexmarket.importers.case_edit import edit_case
    from flexmarket.importers.receipt import keep_receipt
    from operator_agent.data import read_operator

    def receipt() -> str:
        return "\n".join([headline.format(**figures), *(f"- {note}" for note in notes)])

    done, problems = ["Nothing was written: add --into CASE or --out DIR."], Problems()
    if into and out:
        raise typer.BadParameter("give --into or --out, not both")
    if out:
        try:
            if out.exists() and any(out.iterdir()):
                raise SetupError(out, "is not empty; choose a new folder for --out")
            write(out)
        except OSError as error:
            raise SetupError(out, f"cannot be written: {error.strerror}") from None
        done = [f"Wrote the network to {out}."]
    if into:
        with edit_case(into) as edit:
            write(edit.draft / "operator" / carrier)
            keep_receipt(edit.draft / "operator", f"Receipt of {file.name!r}\n{receipt()}")
        read_operator(into / "operator", problems)
        done = [edit.summary()]
        if edit.changes_data or problems.found:
            first = "Fix the rows below, then run" if problems.found else "Run"
            done.append(f"{first} `flexmarket day-ahead` on the case: its schedule is out of date.")
    to_fix = [str(problem) for problem in problems.found]
    as_object = {**figures, "notes": notes, "to_fix": to_fix}
    typer.echo(json.dumps(as_object, indent=2) if as_json else receipt())
    rest = len(to_fix) - _SHOWN_PROBLEMS
    more = [f"... and {rest} more; `flexmarket check` lists them."] if rest > 0 else []
    typer.echo("\n".join(done + to_fix[:_SHOWN_PROBLEMS] + more), err=as_json)
