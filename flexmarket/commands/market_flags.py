"""The flags that `run` and the by-hand commands share."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from hub_agent.noise_level import check_noise
from operator_agent.network_names import check_network

# The groups of --help
DAY = "Choose the day and the market"
PRIVACY = "Hide the hubs, or study what leaks"
FAULTS = "Cope with slow or absent parties"
ALGORITHM = "Experiment with the algorithm"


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


def seconds(text: str) -> Any:
    return typer.Option(help=text, metavar="SECONDS", callback=_seconds, rich_help_panel=FAULTS)


Case = Annotated[
    str, typer.Argument(help="A case folder, or a bundled case: reference, small or congested.")
]
AgentRolling = Annotated[
    float | None,
    typer.Option(
        metavar="MINUTES",
        help="Take part only in a market with gates so far apart.",
        rich_help_panel=DAY,
    ),
]
Follow = Annotated[
    bool,
    typer.Option(
        "--follow",
        help="Gates take their measurements from the operator's intraday/, as it grows.",
        rich_help_panel=DAY,
    ),
]
Mqtt = Annotated[
    bool,
    typer.Option(
        "--mqtt",
        help="A hub publishes its setpoints, and takes reports, as its mqtt.toml says.",
        rich_help_panel=DAY,
    ),
]
AgentZones = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=1,
        help="Take part only in a market on masked sums, over at most N zones.",
        rich_help_panel=PRIVACY,
    ),
]

AgentSealed = Annotated[
    bool,
    typer.Option(
        "--sealed", help="Take part only in a market that is sealed.", rich_help_panel=PRIVACY
    ),
]

Seed = Annotated[
    int, typer.Option(min=0, help="The seed of the operator's noise.", rich_help_panel=DAY)
]
Network = Annotated[
    str,
    typer.Option(
        help="The operator's network model: linearised or paper.",
        callback=check_network,
        rich_help_panel=ALGORITHM,
    ),
]
Record = Annotated[
    bool,
    typer.Option(
        "--record", help="Keep every frame in coordinator/transcript.bin.", rich_help_panel=PRIVACY
    ),
]
ReplyNoise = Annotated[
    float,
    typer.Option(
        metavar="SHARE",
        help="Decaying noise on a hub's early replies, as a share of its connection size.",
        callback=_noise,
        rich_help_panel=PRIVACY,
    ),
]
Devices = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE.py",
        help="Run this file for its kinds of device or its optimiser; repeatable.",
        callback=_use_devices,
    ),
]
Verbose = Annotated[
    bool, typer.Option("--verbose", help="Print every round, and the figures behind the answers.")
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
