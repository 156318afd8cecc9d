"""Read a power or gas network from another tool's file. Nothing in the file is run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from flexmarket.importers.import_log import ImportLog
from flexmarket.importers.matpower import read_matpower
from flexmarket.importers.pandapipes_json import read_pandapipes
from flexmarket.importers.pandapower_json import read_pandapower
from operator_agent.gas.flow import GasFlow
from operator_agent.gas.network import ATMOSPHERE_BAR, GasNetwork
from operator_agent.limits import FlowError, Limit
from operator_agent.power.flow import PowerFlow
from operator_agent.power.network import PowerNetwork

Network = TypeVar("Network", PowerNetwork, GasNetwork)

_NOT_TEXT = (".mat", ".p", ".pkl", ".pickle", ".xlsx", ".sqlite", ".db")


@dataclass(frozen=True)
class Imported(Generic[Network]):
    network: Network
    notes: list[str]
    """What was assumed and what was left out, a sentence each."""
    figures: dict[str, float]
    """The network's size, and its exact flow at base load."""


def import_power(path: str | Path) -> Imported[PowerNetwork]:
    """A MATPOWER case or a pandapower JSON file. Raises `InputError` with what it refuses."""
    log = ImportLog(Path(path))
    with _reading(log, "a MATPOWER .m file, or with pandapower.to_json") as text:
        is_json = log.path.suffix.lower() == ".json" or text.lstrip().startswith("{")
        network = read_pandapower(text, log) if is_json else read_matpower(text, log)
        buses, flow = network.buses, PowerFlow(network)
        state = flow.solve(np.array([[bus.p_kw for bus in buses] + [bus.q_kvar for bus in buses]]))
    _note_broken(flow.limits, flow.excess(state)[0], log)
    figures = {
        "buses": len(buses),
        "branches": len(network.branches),
        "load_kw": sum(bus.p_kw for bus in buses),
        "losses_kw": float(state.losses_kw[0]),
        "v_min_pu": float(state.v_pu.min()),
        "v_min_bus": buses[state.v_pu.argmin()].bus,
    }
    return Imported(network, log.notes, figures)


def import_gas(path: str | Path) -> Imported[GasNetwork]:
    """A pandapipes JSON file. Raises `InputError` with what it refuses."""
    log = ImportLog(Path(path))
    with _reading(log, "JSON, with pandapipes.to_json") as text:
        network = read_pandapipes(text, log)
        nodes, flow = network.nodes, GasFlow(network)
        state = flow.solve(np.array([[node.gas_m3h for node in nodes]]))
    _note_broken(flow.limits, flow.excess(state)[0], log)
    lowest_bar = float(state.pressure_bar.min())
    figures = {
        "nodes": len(nodes),
        "pipes": len(network.pipes),
        "compressors": len(network.compressors),
        "demand_m3h": float(state.import_m3h[0]),
        "pressure_min_bar_abs": lowest_bar,
        "pressure_min_bar_gauge": lowest_bar - ATMOSPHERE_BAR,
        "pressure_min_node": nodes[state.squared_bar2.argmin()].node,
    }
    return Imported(network, log.notes, figures)


@contextmanager
def _reading(log: ImportLog, wanted: str) -> Iterator[str]:
    """Yield the file's text, and turn every way of failing on it into a refusal."""
    if log.path.suffix.lower() in _NOT_TEXT:
        log.stop(f"this format is not read; save the network as {wanted}")
    text = log.read_text()
    try:
        yield text
    except FlowError as error:
        log.stop(f"at the file's own load, {error.reason}; check the units in the file")
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        log.stop(f"holds a value of the wrong kind or size ({error})")


def _note_broken(limits: list[Limit], excess: np.ndarray, log: ImportLog) -> None:
    for at in np.argsort(-excess, kind="stable"):
        if excess[at] > 1e-6:
            log.note(
                f"Base load breaks {limits[at].kind} limits; lower the profile or widen the limits",
                limits[at].element,
            )
