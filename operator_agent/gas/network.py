"""The gas network's folder: network.toml, nodes.csv, pipes.csv and compressors.csv.

Every pressure is absolute. Every volume is at 0 °C and 1.01325 bar.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated

from pydantic import Field

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import CASE_FORMAT, Name, NonNegative, Positive, Record
from agent_kit.inputs.settings import read_settings, write_settings
from agent_kit.inputs.tables import read_rows, write_rows
from operator_agent.topology import groups, islands, listing

ATMOSPHERE_BAR = 1.01325
ZERO_CELSIUS_K = 273.15


class GasSettings(Record):
    format: Annotated[int, Field(ge=1, le=CASE_FORMAT)] = CASE_FORMAT
    source_node: int
    source_pressure_bar_abs: Positive
    import_max_m3h: NonNegative | None = None
    density_kg_m3: Annotated[float, Field(gt=0, le=5)] = 0.8
    temperature_c: Annotated[float, Field(ge=-100, le=150)] = 10.0
    compressibility: Annotated[float, Field(gt=0, le=2)] = 1.0


class Node(Record):
    node: int
    gas_m3h: float = 0.0
    profile: Name = "gas"
    pressure_min_bar_abs: Positive = ATMOSPHERE_BAR
    pressure_max_bar_abs: Positive | None = None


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
        expansion = gas.compressibility * (1 + gas.temperature_c / ZERO_CELSIUS_K)
        heads = friction * self.length_km * 1e3 / diameter_m
        return heads * gas.density_kg_m3 * ATMOSPHERE_BAR * expansion / (3600 * area_m2) ** 2 / 1e5


class Compressor(Record):
    from_node: int
    to_node: int
    ratio: Annotated[float, Field(ge=1, le=100)]
    """Outlet over inlet pressure, both absolute: (c6)."""


@dataclass(frozen=True)
class GasNetwork:
    settings: GasSettings
    nodes: list[Node]
    pipes: list[Pipe]
    compressors: list[Compressor]

    @cached_property
    def index(self) -> dict[int, int]:
        """Each node number's position in `nodes`."""
        return {node.node: position for position, node in enumerate(self.nodes)}

    @property
    def import_max_m3h(self) -> float:
        return math.inf if self.settings.import_max_m3h is None else self.settings.import_max_m3h


def read_gas_network(folder: Path, problems: Problems) -> GasNetwork | None:
    """The network, or None once all that is wrong with it is in `problems`."""
    before = len(problems.found)
    settings = read_settings(folder / "network.toml", GasSettings, problems)
    nodes = read_rows(folder / "nodes.csv", Node, problems, unique="node")
    pipes = read_rows(folder / "pipes.csv", Pipe, problems, optional=len(nodes) <= 1)
    compressors = read_rows(folder / "compressors.csv", Compressor, problems, optional=True)
    if settings is None or len(problems.found) > before:
        return None
    network = GasNetwork(settings, nodes, pipes, compressors)
    check_gas_network(network, folder, problems)
    return None if len(problems.found) > before else network


def write_gas_network(folder: Path, network: GasNetwork) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_settings(folder / "network.toml", network.settings.model_dump(exclude_none=True))
    write_rows(folder / "nodes.csv", Node, network.nodes)
    write_rows(folder / "pipes.csv", Pipe, network.pipes)
    write_rows(folder / "compressors.csv", Compressor, network.compressors)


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
    if len(problems.found) > before:
        return
    source = network.settings.source_node
    pipes = [pipe for pipe in network.pipes if pipe.in_service]
    links = [(one.from_node, one.to_node) for one in pipes]
    links += [(one.from_node, one.to_node) for one in network.compressors]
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
    link: Pipe | Compressor, network: GasNetwork, file: Path, problems: Problems
) -> None:
    for field, node in (("from_node", link.from_node), ("to_node", link.to_node)):
        if node not in network.index:
            problems.add(file, f"node {node} is not in nodes.csv", link.row, field)
    if link.from_node == link.to_node:
        problems.add(file, f"it begins and ends at node {link.to_node}", link.row, "to_node")
