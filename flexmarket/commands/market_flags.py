"""The flags that `run` and the by-hand commands share."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hub_agent.noise_level import check_noise
from operator_agent.network_names import check_network

if TYPE_CHECKING:
    from coordinator.admm.options import Options


def _seconds(value: float) -> float:
    if not 0.1 <= value <= 1e6:
        raise typer.BadParameter("must be from 0.1 to 1000000 seconds")
    return value


def _noise(level: float) -> float:
    try:
        return check_noise(level)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def _use_devices(files: list[Path] | None) -> list[Path] | None:
    if files or "hub_agent.devices.registry" in sys.modules:  # it brings Pyomo
        from hub_agent.devices.registry import use_device_files

        use_device_files(files or ())
    return files


def _clearing(text: str, default: str) -> Any:
    """`default` is only shown: importing Options to look it up would slow every command."""
    return typer.Option(help=text, rich_help_panel="Clearing", show_default=default)


def seconds(text: str) -> Any:
    return typer.Option(help=text, metavar="SECONDS", callback=_seconds)


Case = Annotated[str, typer.Argument(help="A case folder, or `reference` or `small`.")]
StudyCase = Annotated[int | None, _clearing("Which technologies are flexible, 1 to 5.", "5")]
Method = Annotated[
    str | None, _clearing("accelerated, standard, linear, log, or FILE.py:CLASS.", "accelerated")
]
Rho = Annotated[float | None, _clearing("The first penalty weight, dimensionless.", "1")]
MaxRounds = Annotated[int | None, _clearing("Give up after so many rounds.", "600")]
Tolerance = Annotated[float | None, _clearing("Stop when the four residuals sum to this.", "0.001")]
Gamma = Annotated[
    float | None, _clearing("γ of the adaptive rule. `log` takes 0.005 instead.", "0.1")
]
Sigma = Annotated[float | None, _clearing("σ of the adaptive rule.", "1")]
Threshold = Annotated[float | None, _clearing("The ratio of residuals at which ρ adapts.", "10")]
RhoMin = Annotated[float | None, _clearing("The least penalty weight.", "0.01")]
RhoMax = Annotated[float | None, _clearing("The greatest penalty weight.", "100")]
Zones = Annotated[
    str | None,
    typer.Option(
        metavar="N|FILE",
        help="Clear on masked sums: over N zones that the operator proposes, or those of a CSV file"
        " with the columns hub and zone.",
        rich_help_panel="Clearing",
    ),
]
Rolling = Annotated[
    float | None,
    typer.Option(
        metavar="MINUTES",
        help="Clear the rest of the day at a gate every so many minutes.",
        rich_help_panel="Clearing",
    ),
]
AgentRolling = Annotated[
    float | None,
    typer.Option(metavar="MINUTES", help="Take part only in a market with gates so far apart."),
]
Follow = Annotated[
    bool,
    typer.Option("--follow", help="Each gate waits until the operator's intraday/ has its period."),
]
AgentZones = Annotated[
    int | None,
    typer.Option(
        metavar="N", min=1, help="Take part only in a market on masked sums, over at most N zones."
    ),
]

Seed = Annotated[int, typer.Option(min=0, help="The seed of the operator's noise.")]
Network = Annotated[
    str,
    typer.Option(help="The operator's network model: linearised or paper.", callback=check_network),
]
Record = Annotated[
    bool, typer.Option("--record", help="Keep every frame in coordinator/transcript.bin.")
]
ReplyNoise = Annotated[
    float,
    typer.Option(
        metavar="SHARE",
        help="Decaying noise on a hub's early replies, as a share of its connection size.",
        callback=_noise,
    ),
]
Devices = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE.py",
        help="Run this file for its kinds of device; repeatable.",
        callback=_use_devices,
    ),
]
Resume = Annotated[bool, typer.Option("--resume", help="Continue the run in --out, if any.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier run in --out.")]
Deadline = Annotated[float, seconds("How long a hub may be away before it is dropped.")]
SolveLimit = Annotated[float, seconds("How long one answer may take.")]
Join = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="The market's join file: its address, key, day and grid."),
]
Out = Annotated[Path, typer.Option(help="The result folder; this program fills its own part.")]


def clearing_options(context: typer.Context) -> "Options":
    """The command's flags that are fields of Options; those not given keep their defaults.

    The zones depend on the case, and are left to `flexmarket.case.zones.with_zones`.
    """
    from pydantic import ValidationError

    from coordinator.admm.options import Options
    from coordinator.methods import find_method

    given = {name: context.params.get(name) for name in Options.model_fields.keys() - {"zones"}}
    try:
        options = Options(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        flag = f"--{first['loc'][0]}".replace("_", "-") if first["loc"] else None
        raise typer.BadParameter(first["msg"], param_hint=flag) from None
    try:
        find_method(options.method)
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint="--method") from None
    return options
