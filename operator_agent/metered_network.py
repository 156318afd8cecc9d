"""The networks as a run used them, kept in its result, and their exact flows at other withdrawals.

A case may be edited long before the meters are read. So the replay of their readings takes the
networks from the result, and not from the case.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import TypeAdapter

from operator_agent.assets import Connection
from operator_agent.data import OperatorData
from operator_agent.gas.flow import GasFlow
from operator_agent.gas.network import GasNetwork
from operator_agent.limits import EXTERNAL_CONNECTION, FlowError, Limit
from operator_agent.power.flow import PowerFlow
from operator_agent.power.network import PowerNetwork
from protocol.errors import SetupError
from protocol.files import write_atomically
from protocol.rounds import POWER, Array

NETWORK_FILE = "network.json"
_FORMAT = 1


@dataclass(frozen=True)
class Loading:
    """One network's limits at some withdrawals. Arrays are (steps, limits), and NaN at a step
    that has no flow."""

    limits: list[Limit]
    values: Array
    excess: Array
    """The violation as a fraction of the limit; at most 0 is within it."""
    without_flow: list[int]


@dataclass(frozen=True)
class MeteredNetwork:
    power: PowerNetwork
    gas: GasNetwork | None
    hubs: list[Connection]
    ignored_limits: list[str]

    @classmethod
    def of(cls, data: OperatorData) -> Self:
        gas = data.gas if data.has_gas else None
        return cls(data.power, gas, list(data.hubs), list(data.settings.ignored_limits))

    def plain(self) -> dict[str, Any]:
        return dict(_adapter().dump_python(self, mode="json", exclude_defaults=True))

    def write(self, folder: Path) -> None:
        text = json.dumps({"format": _FORMAT} | self.plain(), ensure_ascii=False)
        write_atomically(folder / NETWORK_FILE, f"{text}\n".encode())

    def drawn(self, carrier: int, exchange: Array) -> Array:
        """(steps, places): what the hubs withdraw if they draw `exchange`, (hubs, steps)."""
        if carrier == POWER:
            count = len(self.power.buses)
            share = np.zeros((len(self.hubs), 2 * count))
            for row, hub in enumerate(self.hubs):
                at = self.power.index[hub.bus]
                share[row, [at, count + at]] = 1, hub.kvar_per_kw
        else:
            assert self.gas
            nodes = [node.node for node in self.gas.nodes]
            share = np.array([[hub.node == node for node in nodes] for hub in self.hubs], float)
        return np.asarray(exchange.T @ share)

    def loading(self, carrier: int, withdrawal: Array) -> Loading:
        """Of all limits that are not ignored, the external connection's included."""
        solver: Any
        if carrier == POWER:
            solver, unit = PowerFlow(self.power), "kW"
            bounds = [(self.power.import_max_kw, True), (-self.power.export_max_kw, False)]
        else:
            assert self.gas
            solver, unit, bounds = GasFlow(self.gas), "m³/h", [(self.gas.import_max_m3h, True)]
        bounds = [one for one in bounds if np.isfinite(one[0])]
        external = [Limit("import", EXTERNAL_CONNECTION, *one, unit) for one in bounds]
        limits = [*solver.limits, *external]
        values, excess = np.full((2, len(withdrawal), len(limits)), np.nan)
        steps, state = _solve_what_flows(solver, withdrawal)
        if state is not None:
            imported = state.import_kw if carrier == POWER else state.import_m3h
            least_size = max(abs(withdrawal).sum(axis=1).max() / 10, 1)
            beyond = [
                (imported - one.bound) * (1 if one.upper else -1) / max(abs(one.bound), least_size)
                for one in external
            ]
            values[steps] = np.column_stack([solver.values(state), *[imported] * len(external)])
            excess[steps] = np.column_stack([solver.excess(state), *beyond])
        kept = [at for at, one in enumerate(limits) if one.element not in self.ignored_limits]
        lost = sorted(set(range(len(withdrawal))) - set(steps))
        return Loading([limits[at] for at in kept], values[:, kept], excess[:, kept], lost)


def read_network(folder: Path) -> MeteredNetwork | None:
    """From the operator's part of a result. One of an earlier release has none."""
    path = folder / NETWORK_FILE
    if not path.exists():
        return None
    try:
        content = json.loads(path.read_bytes())
        if content.pop("format") > _FORMAT:
            raise SetupError(path, "was written by a newer flexmarket")
        return _adapter().validate_python(content)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        raise SetupError(path, "is not as flexmarket wrote it") from None


@cache
def _adapter() -> TypeAdapter[MeteredNetwork]:
    return TypeAdapter(MeteredNetwork)


def _solve_what_flows(solver: Any, withdrawal: Array) -> tuple[list[int], Any]:
    """The steps that have a flow, and their state."""
    steps = list(range(len(withdrawal)))
    while steps:
        try:
            return steps, solver.solve(withdrawal[steps])
        except FlowError as error:
            steps = np.delete(steps, error.steps).tolist() if error.steps else []
    return [], None
