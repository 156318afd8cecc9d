"""A hub's MILP: its devices, a balance for each carrier (f1)-(f4), and its private cost."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from agent_kit.components.sums import Term, sum_of
from agent_kit.solvers.compiled import Compiled
from agent_kit.solvers.program import Index, Mask, Program
from hub_agent.data import HubData
from hub_agent.device_state import State, apply_state, unserved_kw
from hub_agent.devices.base import Flows, Site, at_step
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
    state: State
    """As its owner has reported it at the gates."""
    usual_upper: Array
    """By column: the upper bound without that state."""

    def usual_upper_of(self, var: pyo.Var) -> Array:
        return self.usual_upper[self.compiled.columns(var)]

    @property
    def tolerance(self) -> float:
        """The money that a MILP may leave unproven: a share of a day at full connection."""
        settings = self.data.settings
        size = np.array([settings.connection_kw, settings.connection_m3h])
        return _UNPROVEN_SHARE * settings.step_h * float(size @ abs(self.data.prices).sum(axis=1))

    def in_study_case(
        self, study_case: int, day_ahead: Array, free: Collection[str] = ()
    ) -> Program:
        """The program in which the technologies that are off keep their day-ahead schedule, but
        for the `free` devices."""
        held = np.zeros(len(day_ahead), dtype=bool)
        for name, device in self.data.devices.items():
            if study_case < device.free_from and name not in free:
                held[self.compiled.block_columns(self.compiled.model.device[name])] = True
        return self.compiled.program.fixing(held, day_ahead[held])

    def before(self, first: int) -> Mask:
        """The columns of the steps before `first`."""
        return (self.compiled.step >= 0) & (self.compiled.step < first)

    def supply(self, device: str, x: Array) -> Array:
        """(carriers, steps): what a device gives to the hub."""
        site = self.data.site
        total = np.zeros((len(site.carriers), site.steps))
        for carrier, var, factor in self.flows[device].supply:
            total[site.carriers.index(carrier)] += factor * self.compiled.series(var, x)
        return total


def build_hub(data: HubData, state: State | None = None) -> HubModel:
    state, changed = state or {}, []
    with PauseGC():
        model = pyo.ConcreteModel()
        _add_exchange(model, data)
        flows = _add_devices(model, data)
        for name in (name for name in data.devices if name in state):
            changed += apply_state(model.device[name], data.devices[name], flows[name], state[name])
        unserved = unserved_kw(state, data.site)
        loads = {name: kw - unserved.get(name, 0) for name, kw in data.site.load_kw.items()}
        served = replace(data.site, load_kw=loads)
        _add_balances(model, flows, served)
        add_tightening(model, flows, served)
        _add_cost(model, flows, data)
        compiled = Compiled(model, data.site.steps)
    exchange = np.array([compiled.columns(model.p_kw), compiled.columns(model.gas_m3h)])
    usual_upper = compiled.program.upper.copy() if changed else compiled.program.upper
    for var, upper in changed:
        usual_upper[compiled.columns(var)] = upper
    return HubModel(data, compiled, flows, exchange, state, usual_upper)


def _add_exchange(model: pyo.ConcreteModel, data: HubData) -> None:
    settings, steps = data.settings, range(data.site.steps)
    model.p_kw = pyo.Var(steps, bounds=(-settings.connection_kw, settings.connection_kw))
    model.gas_m3h = pyo.Var(steps, bounds=(0, settings.connection_m3h))


def _add_devices(model: pyo.ConcreteModel, data: HubData) -> dict[str, Flows]:
    model.device = pyo.Block(list(data.devices))
    return {name: one.build(model.device[name], data.site) for name, one in data.devices.items()}


def _add_balances(model: pyo.ConcreteModel, flows: dict[str, Flows], site: Site) -> None:
    """balance[carrier, t]: drawn from the network + Σ devices' supply = load."""
    steps = range(site.steps)
    # A balance needs a variable even where no device serves it, so that a shortfall can be told.
    model.nothing = pyo.Var(bounds=(0, 0))
    drawn = {"power": model.p_kw, "gas": model.gas_m3h}
    supply: dict[tuple[str, int], list[Term]] = {
        (carrier, t): [(1, drawn[carrier][t] if carrier in drawn else model.nothing)]
        for carrier in site.carriers
        for t in steps
    }
    for flow in flows.values():
        for carrier, var, factor in flow.supply:
            for t, variable in var.items():
                supply[carrier, t].append((at_step(factor, t), variable))
    load = {carrier: values.tolist() for carrier, values in site.load_kw.items()}
    load["gas"] = [0.0] * site.steps
    model.balance = pyo.Constraint(
        site.carriers, steps, rule=lambda _, c, t: sum_of(supply[c, t]) == load[c][t]
    )


def _add_cost(model: pyo.ConcreteModel, flows: dict[str, Flows], data: HubData) -> None:
    """cost = h · Σ (day-ahead price · exchange + the devices' costs)."""
    site, steps = data.site, range(data.site.steps)
    price = (site.step_h * data.prices).tolist()
    drawn = {POWER: model.p_kw, GAS: model.gas_m3h}
    energy = [(price[carrier][t], var[t]) for t in steps for carrier, var in drawn.items()]
    upkeep = [
        (site.step_h * at_step(rate, t), variable)
        for flow in flows.values()
        for var, rate in flow.cost
        for t, variable in var.items()
    ]
    model.cost = pyo.Objective(expr=sum_of(energy + upkeep))
