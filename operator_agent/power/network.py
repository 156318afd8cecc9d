"""The power network's folder: network.toml, buses.csv, branches.csv, loads.csv, infeeds.csv."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

from pydantic import Field

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import CASE_FORMAT, RARE, Name, NonNegative, Positive, Record
from agent_kit.inputs.settings import read_settings, write_settings
from agent_kit.inputs.tables import read_rows, write_optional_rows, write_rows
from operator_agent.topology import groups, islands, listing

VoltagePu = Annotated[float, Field(gt=0, le=2)]


class PowerSettings(Record):
    format: Annotated[int, Field(ge=1, le=CASE_FORMAT)] = CASE_FORMAT
    slack_bus: int
    slack_v_pu: VoltagePu = 1.0
    import_max_kw: NonNegative | None = None
    export_max_kw: NonNegative | None = None


class Bus(Record):
    bus: int
    kv: Positive
    """Nominal voltage, line to line."""
    p_kw: float = 0.0
    q_kvar: float = 0.0
    profile: Name = "load"
    v_min_pu: VoltagePu = 0.9
    v_max_pu: VoltagePu = 1.1
    angle_max_deg: Annotated[float, Field(gt=0, lt=180)] | None = None
    """How far the angle may move, either way, from where it is with no load."""
    shunt_kw: float = 0.0
    shunt_kvar: float = 0.0
    """Drawn at 1 p.u.: a capacitor's is negative."""
    v_set_pu: Annotated[VoltagePu | None, RARE] = None
    """A generator holds this voltage, with as many kvar as that takes."""


class Load(Record):
    """loads.csv: a base load beside its bus's own, with other profiles."""

    bus: int
    p_kw: float = 0.0
    q_kvar: float = 0.0
    profile: Name = "load"
    q_profile: Name | None = None
    """Without one, the kvar follow `profile`."""


class Infeed(Record):
    """infeeds.csv: a connection to the external grid beside the slack bus."""

    bus: int
    v_pu: VoltagePu = 1.0
    angle_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0
    """Ahead of the slack bus."""


class Branch(Record):
    """An ideal transformer at `from_bus`, then a pi section at the voltage level of `to_bus`."""

    from_bus: int
    to_bus: int
    r_ohm: float
    x_ohm: float
    b_us: float = 0.0
    g_us: float = 0.0
    tap_ratio: Annotated[float, Field(ge=0.5, le=2)] = 1.0
    """The turns ratio over the ratio of the two buses' nominal voltages."""
    shift_deg: Annotated[float, Field(ge=-360, le=360)] = 0.0
    """By how much `to_bus` lags."""
    rating_kva: Positive | None = None
    in_service: bool = True

    @property
    def is_switch(self) -> bool:
        return self.r_ohm == 0 and self.x_ohm == 0


@dataclass(frozen=True)
class PowerNetwork:
    settings: PowerSettings
    buses: list[Bus]
    branches: list[Branch]
    loads: Sequence[Load] = ()
    infeeds: Sequence[Infeed] = ()

    @property
    def all_infeeds(self) -> list[Infeed]:
        """The slack bus first."""
        return [Infeed(bus=self.settings.slack_bus, v_pu=self.settings.slack_v_pu), *self.infeeds]

    @property
    def all_loads(self) -> list[Load]:
        own = (Load(bus=b.bus, p_kw=b.p_kw, q_kvar=b.q_kvar, profile=b.profile) for b in self.buses)
        return [load for load in (*own, *self.loads) if load.p_kw or load.q_kvar]

    @cached_property
    def index(self) -> dict[int, int]:
        """Each bus number's position in `buses`."""
        return {bus.bus: position for position, bus in enumerate(self.buses)}

    @property
    def import_max_kw(self) -> float:
        return math.inf if self.settings.import_max_kw is None else self.settings.import_max_kw

    @property
    def export_max_kw(self) -> float:
        return math.inf if self.settings.export_max_kw is None else self.settings.export_max_kw


def read_power_network(folder: Path, problems: Problems) -> PowerNetwork | None:
    """The network, or None once all that is wrong with it is in `problems`."""
    before = len(problems.found)
    settings = read_settings(folder / "network.toml", PowerSettings, problems)
    buses = read_rows(folder / "buses.csv", Bus, problems, unique="bus")
    branches = read_rows(folder / "branches.csv", Branch, problems, optional=len(buses) <= 1)
    loads = read_rows(folder / "loads.csv", Load, problems, optional=True)
    infeeds = read_rows(folder / "infeeds.csv", Infeed, problems, optional=True, unique="bus")
    if settings is None or len(problems.found) > before:
        return None
    network = PowerNetwork(settings, buses, branches, loads, infeeds)
    check_power_network(network, folder, problems)
    return None if len(problems.found) > before else network


def write_power_network(folder: Path, network: PowerNetwork) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_settings(folder / "network.toml", network.settings.model_dump(exclude_none=True))
    write_rows(folder / "buses.csv", Bus, network.buses)
    write_rows(folder / "branches.csv", Branch, network.branches)
    write_optional_rows(folder / "loads.csv", Load, network.loads)
    write_optional_rows(folder / "infeeds.csv", Infeed, network.infeeds)


def check_power_network(network: PowerNetwork, folder: Path, problems: Problems) -> None:
    """Add the faults that no single cell shows."""
    for bus in network.buses:
        if bus.v_min_pu >= bus.v_max_pu:
            message = f"bus {bus.bus}: {bus.v_min_pu:g} is not below v_max_pu, {bus.v_max_pu:g}"
            problems.add(folder / "buses.csv", message, bus.row, "v_min_pu")
    before = len(problems.found)
    slack = network.settings.slack_bus
    if slack not in network.index:
        problems.add(folder / "network.toml", f"bus {slack} is not in buses.csv", None, "slack_bus")
    for branch in network.branches:
        for field, message in _branch_faults(branch, network):
            problems.add(folder / "branches.csv", message, branch.row, field)
    for name, rows in (("loads.csv", network.loads), ("infeeds.csv", network.infeeds)):
        for one in rows:
            if one.bus not in network.index:
                problems.add(folder / name, f"bus {one.bus} is not in buses.csv", one.row, "bus")
    if len(problems.found) > before:
        return
    _check_held_voltages(network, folder, problems)
    links = [(one.from_bus, one.to_bus) for one in network.branches if one.in_service]
    links += [(slack, one.bus) for one in network.infeeds]
    for island in islands(list(network.index), links, slack):
        problems.add(
            folder / "buses.csv",
            f"island: no branch in service leads from slack bus {slack} to bus {listing(island)}",
            network.buses[network.index[island[0]]].row,
            "bus",
        )


def _check_held_voltages(network: PowerNetwork, folder: Path, problems: Problems) -> None:
    """Buses that closed switches join have one voltage."""
    ties = [(b.from_bus, b.to_bus) for b in network.branches if b.in_service and b.is_switch]
    group = groups(network.index, ties)
    first: dict[int, Infeed] = {}
    for infeed in network.all_infeeds:
        other = first.setdefault(group[infeed.bus], infeed)
        if (other.v_pu, other.angle_deg) != (infeed.v_pu, infeed.angle_deg):
            message = f"bus {infeed.bus} is tied to the infeed at bus {other.bus}, which differs"
            problems.add(folder / "infeeds.csv", message, infeed.row, "v_pu")
    for bus in network.buses:
        if bus.v_set_pu is not None:
            other = first.setdefault(group[bus.bus], Infeed(bus=bus.bus, v_pu=bus.v_set_pu))
            if other.v_pu != bus.v_set_pu:
                message = (
                    f"bus {bus.bus} cannot be held at {bus.v_set_pu:g} p.u., as it is tied to the"
                    f" {other.v_pu:g} p.u. of bus {other.bus}"
                )
                problems.add(folder / "buses.csv", message, bus.row, "v_set_pu")


def _branch_faults(branch: Branch, network: PowerNetwork) -> list[tuple[str, str]]:
    ends = {"from_bus": branch.from_bus, "to_bus": branch.to_bus}
    unknown = [
        (field, f"bus {bus} is not in buses.csv")
        for field, bus in ends.items()
        if bus not in network.index
    ]
    if unknown:
        return unknown
    if branch.from_bus == branch.to_bus:
        return [("to_bus", f"the branch begins and ends at bus {branch.to_bus}")]
    if not branch.is_switch:
        return []
    switch = f"branch {branch.from_bus}-{branch.to_bus} has no impedance, so it is a switch, and"
    plain = {"b_us": 0, "g_us": 0, "tap_ratio": 1, "shift_deg": 0, "rating_kva": None}
    faults = [
        (field, f"{switch} a switch takes no {field}")
        for field, value in plain.items()
        if getattr(branch, field) != value
    ]
    from_kv, to_kv = (network.buses[network.index[bus]].kv for bus in ends.values())
    if from_kv != to_kv:
        faults.append(("x_ohm", f"{switch} a switch cannot join {from_kv:g} kV to {to_kv:g} kV"))
    return faults
