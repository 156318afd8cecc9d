"""A hub's MILP: its devices, the four balances (f1)-(f4), and its private cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from agent_kit.solvers.compiled import Compiled
from agent_kit.solvers.program import Index, Program
from hub_agent.data import HubData
from hub_agent.devices.base import CARRIERS, Carrier, Flows
from hub_agent.tightening import add_tightening
from protocol.rounds import GAS, POWER, Array

_UNPROVEN_SHARE = 1e-5
"""Of a day at full connection: the money that a MILP may leave unproven."""


@dataclass(frozen=True)
class HubModel:
    data: HubData
    compiled: Compiled
    flows: dict[str, Flows]
    exchange: Index
    """(2, steps): the columns of the power and the gas drawn."""

    @property
    def tolerance(self) -> float:
        """The money that a MILP may leave unproven: a share of a day at full connection."""
        settings = self.data.settings
        size = np.array([settings.connection_kw, settings.connection_m3h])
        return _UNPROVEN_SHARE * settings.step_h * float(size @ abs(self.data.prices).sum(axis=1))

    def in_study_case(self, study_case: int, day_ahead: Array) -> Program:
        """The program in which the technologies that are off keep their day-ahead schedule."""
        held = np.zeros(len(day_ahead), dtype=bool)
        for name, device in self.data.devices.items():
            if study_case < device.free_from:
                held[self.compiled.block_columns(self.compiled.model.device[name])] = True
        return self.compiled.program.fixing(held, day_ahead[held])

    def supply(self, device: str, x: Array) -> Array:
        """(carriers, steps): what a device gives to the hub."""
        total = np.zeros((len(CARRIERS), self.data.site.steps))
        for carrier, var, factor in self.flows[device].supply:
            total[CARRIERS.index(carrier)] += factor * self.compiled.series(var, x)
        return total


def build_hub(data: HubData) -> HubModel:
    settings, site, devices = data.settings, data.site, data.devices
    steps = range(site.steps)
    model = pyo.ConcreteModel()
    model.p_kw = pyo.Var(steps, bounds=(-settings.connection_kw, settings.connection_kw))
    model.gas_m3h = pyo.Var(steps, bounds=(0, settings.connection_m3h))
    model.device = pyo.Block(list(devices))
    flows = {name: device.build(model.device[name], site) for name, device in devices.items()}

    # A balance needs a variable even where no device serves it, so that a shortfall can be told.
    model.nothing = pyo.Var(bounds=(0, 0))
    supply: dict[tuple[Carrier, int], list[Any]] = {}
    for t in steps:
        supply["power", t], supply["gas", t] = [model.p_kw[t]], [model.gas_m3h[t]]
        supply["heat", t], supply["cold", t] = [model.nothing], [model.nothing]
    for flow in flows.values():
        for carrier, var, factor in flow.supply:
            for t, variable in var.items():
                supply[carrier, t].append(factor * variable)
    load = {carrier: values.tolist() for carrier, values in site.load_kw.items()}
    load["gas"] = [0.0] * site.steps
    model.balance = pyo.Constraint(
        CARRIERS, steps, rule=lambda _, carrier, t: sum(supply[carrier, t]) == load[carrier][t]
    )

    model.implied = pyo.Block()
    add_tightening(model.implied, flows, site)

    price = (site.step_h * data.prices).tolist()
    energy = [price[POWER][t] * model.p_kw[t] + price[GAS][t] * model.gas_m3h[t] for t in steps]
    upkeep = [
        site.step_h * rate * variable
        for flow in flows.values()
        for var, rate in flow.cost
        for variable in var.values()
    ]
    model.cost = pyo.Objective(expr=pyo.quicksum(energy + upkeep))

    compiled = Compiled(model, site.steps)
    exchange = np.array([compiled.columns(model.p_kw), compiled.columns(model.gas_m3h)])
    return HubModel(data, compiled, flows, exchange)
