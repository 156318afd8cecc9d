"""What the operator can do without anybody's consent: curtail generation and shed load."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from operator_agent.conditions import Conditions, forecast
from operator_agent.data import OperatorData
from protocol.rounds import GAS, POWER, Array

Action = Literal["curtailment", "shedding"]


@dataclass(frozen=True)
class Measure:
    """One action at one plant, hub, bus or node."""

    action: Action
    kind: Literal["plant", "hub", "bus", "node"]
    name: str
    carrier: int
    place: int
    """The position of its bus or node."""
    kvar_per_kw: float
    cost: float
    """Per kWh or m³."""

    @property
    def sign(self) -> int:
        """Of its effect on the withdrawal."""
        return 1 if self.action == "curtailment" else -1

    @property
    def element(self) -> str:
        return f"{self.kind} {self.name}"


def measures_of(data: OperatorData) -> list[Measure]:
    """A bus's load is shed at its mean power factor of the day."""
    stated, bus, node = data.settings.last_resort, data.power.index, data.gas.index
    found = []
    if (cost := stated.curtailment_cost) is not None:
        plants = [(one.name, one.bus, one.kvar_per_kw) for one in (*data.pv, *data.wind)]
        plants += [(one.name, one.bus, 0.0) for one in data.generators]
        for name, at, ratio in plants:
            found.append(Measure("curtailment", "plant", name, POWER, bus[at], ratio, cost))
        for hub in data.hubs:
            place = bus[hub.bus], hub.kvar_per_kw
            found.append(Measure("curtailment", "hub", hub.hub, POWER, *place, cost))
    if (cost := stated.shedding_cost) is not None:
        kw, kvar = np.split(_loads(data, forecast(data)).sum(axis=0), 2)
        for at in sorted({load.bus for load in data.power.all_loads if load.p_kw}):
            place = bus[at], float(kvar[bus[at]] / kw[bus[at]]) if kw[bus[at]] > 0 else 0.0
            found.append(Measure("shedding", "bus", str(at), POWER, *place, cost))
        for hub in data.hubs:
            place = bus[hub.bus], hub.kvar_per_kw
            found.append(Measure("shedding", "hub", hub.hub, POWER, *place, cost))
        per_m3 = cost * data.settings.gas_lhv_kwh_m3
        for one in data.gas.nodes:
            if one.gas_m3h > 0:
                place = node[one.node], 0.0
                found.append(Measure("shedding", "node", str(one.node), GAS, *place, per_m3))
        for hub in data.hubs:
            if hub.node is not None and hub.connection_m3h:
                found.append(Measure("shedding", "hub", hub.hub, GAS, node[hub.node], 0, per_m3))
    return found


def available(
    data: OperatorData, measures: list[Measure], conditions: Conditions, exchange: Array
) -> Array:
    """(measures, steps): what there is to curtail or shed, while the hubs draw `exchange`."""
    most = np.zeros((len(measures), exchange.shape[2]))
    if not measures:
        return most
    row = {hub.hub: at for at, hub in enumerate(data.hubs)}
    fed_m3h = [node.feed_in_m3h for node in data.gas.nodes]
    loads = _loads(data, conditions), conditions.gas + fed_m3h
    for at, one in enumerate(measures):
        if one.kind == "hub":
            most[at] = -one.sign * exchange[row[one.name], one.carrier]
        elif one.kind == "plant":
            most[at] = conditions.generation_kw[one.name]
        else:
            most[at] = loads[one.carrier][:, one.place]
    return most.clip(0)


def _loads(data: OperatorData, conditions: Conditions) -> Array:
    """`Conditions.power` without the plants."""
    loads, bus, count = conditions.power.copy(), data.power.index, len(data.power.buses)
    for plant in (*data.pv, *data.wind):
        kw = conditions.generation_kw[plant.name]
        loads[:, bus[plant.bus]] += kw
        loads[:, count + bus[plant.bus]] += plant.kvar_per_kw * kw
    for one in data.generators:
        loads[:, bus[one.bus]] += conditions.generation_kw[one.name]
        loads[:, count + bus[one.bus]] += one.q_kvar
    return loads
