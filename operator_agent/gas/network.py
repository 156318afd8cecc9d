"""The gas network's folder: network.toml, and its nodes, pipes, compressors, regulators, sources.

Every pressure is absolute. Every volume is at 0 °C and 1.01325 bar.
"""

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
from operator_agent.topology import groups, islands, listing, reached

ATMOSPHERE_BAR = 1.01325
ZERO_CELSIUS_K = 273.15
_GRAVITY_M_S2 = 9.81


class GasSettings(Record):
    format: Annotated[int, Field(ge=1, le=CASE_FORMAT)] = CASE_FORMAT
    source_node: int
    source_pressure_bar_abs: Positive
    import_max_m3h: NonNegative | None = None
    density_kg_m3: Annotated[float, Field(gt=0, le=5)] = 0.8
    temperature_c: Annotated[float, Field(ge=-100, le=150)] = 10.0
    compressibility: Annotated[float, Field(gt=0, le=2)] = 1.0

    @property
    def expansion(self) -> float:
        """Z · T / Tₙ"""
        return self.compressibility * (1 + self.temperature_c / ZERO_CELSIUS_K)


class Node(Record):
    node: int
    gas_m3h: float = 0.0
    profile: Name = "gas"
    pressure_min_bar_abs: Positive = ATMOSPHERE_BAR
    pressure_max_bar_abs: Positive | None = None
    feed_in_m3h: Annotated[float, RARE] = 0.0
    """The same at every step."""
    height_m: Annotated[float, Field(ge=-1000, le=9000), RARE] = 0.0


class Pipe(Record):
    from_node: int
    to_node: int
    length_km: NonNegative
    """0 is an open valve."""
    diameter_mm: Annotated[float, Field(ge=1)]
    friction: Positive | None = None
    """Darcy's friction factor. Left out, it is Weymouth's, from the diameter."""
    in_service: bool = True

    def resistance(self, gas: GasSettings) -> float:
        """R of (b2), p_from² − p_to² = R·flow·|flow|, in bar² per (m³/h)²."""
        diameter_m = self.diameter_mm / 1e3
        friction = self.friction or 0.009407 / diameter_m ** (1 / 3)
        area_m2 = math.pi * diameter_m**2 / 4
        expansion = gas.expansion
        heads = friction * self.length_km * 1e3 / diameter_m
        return heads * gas.density_kg_m3 * ATMOSPHERE_BAR * expansion / (3600 * area_m2) ** 2 / 1e5


class Compressor(Record):
    from_node: int
    to_node: int
    ratio: Annotated[float, Field(ge=1, le=100)]
    """Outlet over inlet pressure, both absolute: (c6)."""


class Regulator(Record):
    from_node: int
    to_node: int
    pressure_bar_abs: Positive
    """Held at `to_node`."""


class Source(Record):
    """sources.csv: a connection to the external network beside `source_node`."""

    node: int
    pressure_bar_abs: Positive


@dataclass(frozen=True)
class GasNetwork:
    settings: GasSettings
    nodes: list[Node]
    pipes: list[Pipe]
    compressors: list[Compressor]
    regulators: Sequence[Regulator] = ()
    sources: Sequence[Source] = ()

    @property
    def all_sources(self) -> list[Source]:
        """`source_node` first."""
        own = self.settings
        first = Source(node=own.source_node, pressure_bar_abs=own.source_pressure_bar_abs)
        return [first, *self.sources]

    def gain(self, pipe: Pipe) -> float:
        """p_to² / p_from² of gas at rest, from the weight of the gas between the two heights."""
        start, end = (self.nodes[self.index[node]] for node in (pipe.from_node, pipe.to_node))
        kg_m3_pa = self.settings.density_kg_m3 / (1e5 * ATMOSPHERE_BAR * self.settings.expansion)
        return math.exp(2 * _GRAVITY_M_S2 * kg_m3_pa * (start.height_m - end.height_m))

    def resistance(self, pipe: Pipe) -> float:
        """R of gain · p_from² − p_to² = R·flow·|flow|."""
        return pipe.resistance(self.settings) * math.sqrt(self.gain(pipe))

    @cached_property
    def index(self) -> dict[int, int]:
        """Each node number's position in `nodes`."""
        return {node.node: position for position, node in enumerate(self.nodes)}

    @property
    def import_max_m3h(self) -> float:
        return math.inf if self.settings.import_max_m3h is None else self.settings.import_max_m3h


NO_GAS = GasNetwork(GasSettings(source_node=0, source_pressure_bar_abs=2), [Node(node=0)], [], [])
"""What stands for the network in a case without gas: one node, to which nothing is connected."""


def read_gas_network(folder: Path, problems: Problems) -> GasNetwork | None:
    """The network, or None once all that is wrong with it is in `problems`."""
    before = len(problems.found)
    settings = read_settings(folder / "network.toml", GasSettings, problems)
    nodes = read_rows(folder / "nodes.csv", Node, problems, unique="node")
    pipes = read_rows(folder / "pipes.csv", Pipe, problems, optional=len(nodes) <= 1)
    compressors = read_rows(folder / "compressors.csv", Compressor, problems, optional=True)
    regulators = read_rows(folder / "regulators.csv", Regulator, problems, optional=True)
    sources = read_rows(folder / "sources.csv", Source, problems, optional=True, unique="node")
    if settings is None or len(problems.found) > before:
        return None
    network = GasNetwork(settings, nodes, pipes, compressors, regulators, sources)
    check_gas_network(network, folder, problems)
    return None if len(problems.found) > before else network


def write_gas_network(folder: Path, network: GasNetwork) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_settings(folder / "network.toml", network.settings.model_dump(exclude_none=True))
    write_rows(folder / "nodes.csv", Node, network.nodes)
    write_rows(folder / "pipes.csv", Pipe, network.pipes)
    write_rows(folder / "compressors.csv", Compressor, network.compressors)
    write_optional_rows(folder / "regulators.csv", Regulator, network.regulators)
    write_optional_rows(folder / "sources.csv", Source, network.sources)


def check_gas_network(network: GasNetwork, folder: Path, problems: Problems) -> None:
    """Add the faults that no single cell shows."""
    for node in network.nodes:
        low, high = node.pressure_min_bar_abs, node.pressure_max_bar_abs
        if high is not None and low >= high:
            message = f"node {node.node}: {low:g} is not below pressure_max_bar_abs, {high:g}"
            problems.add(folder / "nodes.csv", message, node.row, "pressure_min_bar_abs")
    before = len(problems.found)
    _check_source(network, folder / "network.toml", problems)
    for pipe in network.pipes:
        _check_ends(pipe, network, folder / "pipes.csv", problems)
    for compressor in network.compressors:
        _check_ends(compressor, network, folder / "compressors.csv", problems)
    for regulator in network.regulators:
        _check_ends(regulator, network, folder / "regulators.csv", problems)
    for other in network.sources:
        if other.node not in network.index:
            message = f"node {other.node} is not in nodes.csv"
            problems.add(folder / "sources.csv", message, other.row, "node")
    if len(problems.found) > before:
        return
    source = network.settings.source_node
    pipes = [pipe for pipe in network.pipes if pipe.in_service]
    two_way = [(one.from_node, one.to_node) for one in pipes]
    two_way += [(one.from_node, one.to_node) for one in network.compressors]
    two_way += [(source, one.node) for one in network.sources]
    one_way = [(one.from_node, one.to_node) for one in network.regulators]
    links = two_way + one_way
    for island in islands(list(network.index), links, source):
        problems.add(
            folder / "nodes.csv",
            f"island: no pipe in service leads from source node {source} to node {listing(island)}",
            network.nodes[network.index[island[0]]].row,
            "node",
        )
    rigid = [(pipe.from_node, pipe.to_node) for pipe in pipes if pipe.length_km == 0]
    for one in network.compressors:
        group = groups(network.index, rigid)
        if group[one.from_node] == group[one.to_node]:
            message = (
                f"an open valve or another compressor already ties node {one.from_node} to node "
                f"{one.to_node}: close the valve, or enter parallel compressors as one"
            )
            problems.add(folder / "compressors.csv", message, one.row, "to_node")
        rigid.append((one.from_node, one.to_node))
    if len(problems.found) > before:
        return
    supplied = reached(source, two_way, one_way)
    for regulator in network.regulators:
        if regulator.from_node not in supplied:
            message = f"no gas reaches its inlet, node {regulator.from_node}; are its ends swapped?"
            problems.add(folder / "regulators.csv", message, regulator.row, "from_node")
    _check_held_pressures(network, groups(network.index, rigid), folder, problems)


def _check_held_pressures(
    network: GasNetwork, group: dict[int, int], folder: Path, problems: Problems
) -> None:
    """The nodes of a `group`, which open valves or compressors tie, have one pressure to set."""
    held: list[tuple[str, int, Source | Regulator]]
    held = [("sources.csv", one.node, one) for one in network.all_sources]
    held += [("regulators.csv", one.to_node, one) for one in network.regulators]
    first: dict[int, tuple[int, float]] = {}
    for file, node, one in held:
        other, bar = first.setdefault(group[node], (node, one.pressure_bar_abs))
        if isinstance(one, Regulator) and group[one.from_node] == group[node]:
            message = f"an open valve or a compressor ties node {one.from_node} to node {node}"
            problems.add(folder / file, f"{message}: close the bypass", one.row, "to_node")
        elif bar != one.pressure_bar_abs:
            message = (
                f"node {node} cannot be held at {one.pressure_bar_abs:g} bar, as it is tied to the"
                f" {bar:g} bar of node {other}"
            )
            problems.add(folder / file, message, one.row, "pressure_bar_abs")


def _check_source(network: GasNetwork, file: Path, problems: Problems) -> None:
    source, pressure = network.settings.source_node, network.settings.source_pressure_bar_abs
    if source not in network.index:
        problems.add(file, f"node {source} is not in nodes.csv", None, "source_node")
        return
    node = network.nodes[network.index[source]]
    low, high = node.pressure_min_bar_abs, node.pressure_max_bar_abs or math.inf
    if not low <= pressure <= high:
        message = (
            f"{pressure:g} bar lies outside the limits of node {source}, {low:g} to {high:g} bar. "
            f"All pressures are absolute: add {ATMOSPHERE_BAR} to a gauge pressure"
        )
        problems.add(file, message, None, "source_pressure_bar_abs")


def _check_ends(
    link: Pipe | Compressor | Regulator, network: GasNetwork, file: Path, problems: Problems
) -> None:
    for field, node in (("from_node", link.from_node), ("to_node", link.to_node)):
        if node not in network.index:
            problems.add(file, f"node {node} is not in nodes.csv", link.row, field)
    if link.from_node == link.to_node:
        problems.add(file, f"it begins and ends at node {link.to_node}", link.row, "to_node")
