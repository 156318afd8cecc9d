"""A case folder as a whole: where it is, its public part, and whether its parts agree."""

from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import RARE, FolderSettings, HubId, NonNegative, Positive, Record
from agent_kit.inputs.settings import read_settings
from agent_kit.inputs.table_file import has_table
from agent_kit.inputs.tables import read_rows
from coordinator.interface import Market
from protocol.errors import InputError, Problem, SetupError
from protocol.gates import gate_steps

BUNDLED = Path(__file__).parents[1] / "cases"
BUNDLED_NAMES = ("reference", "small", "congested")
CONNECTIONS_FILE = "connections.csv"
LONGEST_DAY_H = 25


class MarketSettings(FolderSettings):
    """market.toml"""

    name: str = ""
    start: str = ""
    """When step 0 begins, in ISO 8601 with its UTC offset. An agent that states another
    is refused."""
    clock_change_h: NonNegative = 0
    """With a day of 23 or 25 hours, the hours from the start until the clocks change."""
    currency: str = "$"
    power_price_level: Positive = 0.1
    gas_price_level: Positive = 0.4
    """Typical day-ahead prices per kWh and m³. They scale the penalty and nothing else."""

    @property
    def is_many_days(self) -> bool:
        return self.steps * self.step_h > LONGEST_DAY_H + 1e-6


class PublicConnection(Record):
    """The part of a row of operator/hubs.csv that is published."""

    hub: HubId
    connection_kw: Positive
    connection_m3h: NonNegative = 0

    @classmethod
    def of(cls, row: Any) -> Self:
        """`row` is one of operator/hubs.csv."""
        return cls(**{name: getattr(row, name) for name in cls.model_fields})


class DayConnection(PublicConnection):
    """A row of connections.csv, which `flexmarket day-ahead` writes."""

    left_out: Annotated[bool, RARE] = False
    """Its nomination was refused, so it does not trade on this day."""


def locate(case: str | Path) -> Path:
    """The folder of a case. A folder with a market.toml wins over a bundled case of its name."""
    path = Path(case)
    if (path / "market.toml").is_file():
        return path
    if str(case) in BUNDLED_NAMES:
        return BUNDLED / str(case)
    found = "this folder has no market.toml" if path.is_dir() else "there is no such folder"
    if is_hub_folder(path):
        found = "this is one hub's folder, which `flexmarket hub` takes to a market"
    hint = f"a case is a folder made by `flexmarket init`, or one of: {', '.join(BUNDLED_NAMES)}"
    raise InputError([Problem(path, f"{found}; {hint}")])


def is_hub_folder(path: str | Path) -> bool:
    return Path(path, "hub.toml").is_file() and not Path(path, "market.toml").is_file()


def read_public(
    case: Path, problems: Problems
) -> tuple[MarketSettings | None, list[DayConnection]]:
    settings = read_settings(case / "market.toml", MarketSettings, problems)
    path = case / CONNECTIONS_FILE
    if not has_table(path):
        problems.add(path, "the file is missing; `flexmarket day-ahead` writes it")
        return settings, []
    known = len(problems.found)
    hubs = read_rows(path, DayConnection, problems, unique="hub")
    if not hubs and len(problems.found) == known:
        problems.add(path, "a market needs at least one hub")
    return settings, hubs


def read_market(case: Path) -> Market:
    """What the coordinator is given. It reads no agent's folder."""
    problems = Problems()
    settings, hubs = read_public(case, problems)
    problems.raise_any()
    assert settings
    return Market(
        settings.steps,
        settings.step_minutes,
        tuple(hub.hub for hub in hubs),
        np.array([[hub.connection_kw, hub.connection_m3h] for hub in hubs]),
        np.array([settings.power_price_level, settings.gas_price_level]),
        settings.start,
        settings.currency,
        tuple(hub.hub for hub in hubs if hub.left_out),
    )


def check_rolling(minutes: float | None, step_minutes: float, network: str = "") -> float | None:
    """Returns `minutes`, if gates can be so far apart."""
    try:
        if minutes is not None:
            gate_steps(minutes, step_minutes)
    except ValueError as error:
        raise SetupError("--rolling", str(error)) from None
    if minutes and network == "paper":
        raise SetupError("--rolling", "needs the default network model, not --network paper")
    return minutes
