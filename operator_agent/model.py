"""The operator's MILP less its networks: assets, external networks, hub exchanges and cost."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from agent_kit.components.commitment import add_commitment
from agent_kit.components.storage import add_storage
from agent_kit.solvers.compiled import Compiled
from agent_kit.solvers.program import Index, Mask
from operator_agent import cost_terms
from operator_agent.assets import GasStore, GasUnit
from operator_agent.conditions import Conditions
from operator_agent.cost_terms import Offer
from operator_agent.data import OperatorData
from operator_agent.last_resort import Measure, measures_of
from operator_agent.plan import Plan
from protocol.rounds import GAS, POWER, Array

STORES_FROM = 2
"""Table 2: the first study case in which the operator's stores may leave their schedule."""

_ASKED_CONNECTIONS = 2
"""The operator may ask a hub for this many times its connection. The hub keeps the real limit;
were both to hold it, the price at that limit would be undetermined."""

_LEAST_USE = 0.01
"""kW or m³/h."""
_LEAST_COST = 0.01
"""Of the premium level: what a free last resort counts as, lest it be used for nothing."""
OVER_LAST_RESORT = 10
"""A breach that the last resort can prevent costs at least so many times as much. The last resort
then serves even where it has only a tenth of the best place's effect."""


class Port(NamedTuple):
    """`factor` times a variable is withdrawn at a place of a network."""

    carrier: int
    place: int
    """A column of `Conditions.power` or `Conditions.gas`."""
    var: pyo.Var
    factor: float


@dataclass(frozen=True)
class Curves:
    """One piecewise linear function of many flows. Arrays and `fill` go by flow."""

    fill: pyo.Var
    width: Array
    charge: Array
    """Money per unit of flow out of order and per segment away from the current one."""


AddNetworks = Callable[
    [pyo.ConcreteModel, OperatorData, Conditions, list[Port], Array], list[Curves]
]
"""A formulation that writes the networks into the model. Its last argument is the premium level."""


@dataclass(frozen=True)
class OperatorModel:
    data: OperatorData
    conditions: Conditions
    compiled: Compiled
    ports: list[Port]
    offers: list[Offer]
    """The two external networks first, then the assets."""
    exchange: Index
    """(hubs, 2, steps): the columns of what the hubs draw."""
    imports: Index
    overload: Index
    """Both (2, steps). Overload is the kW or m³/h by which a step's limits are missed."""
    curves: list[Curves]
    """Empty unless the model holds the networks itself, in the paper's form."""
    plan: Plan | None
    """None in the model that makes it."""
    measures: list[Measure]
    last_resort: Index
    """(measures, steps): the columns of the kW or m³/h that are curtailed or shed."""
    first: int = 0
    """See `from_step`."""

    def from_step(self, first: int) -> "OperatorModel":
        """The same columns, with every array by step beginning at `first`."""
        if not first:
            return self
        known = self.conditions
        generation = {name: kw[first:] for name, kw in known.generation_kw.items()}
        return replace(
            self,
            conditions=Conditions(known.power[first:], known.gas[first:], generation),
            exchange=self.exchange[..., first:],
            imports=self.imports[:, first:],
            overload=self.overload[:, first:],
            last_resort=self.last_resort[:, first:],
            first=first,
        )

    @property
    def step(self) -> Index:
        """By column."""
        return np.asarray(self.compiled.step - self.first)

    @property
    def premium_level(self) -> Array:
        return _premium_level(self.data)

    @property
    def store_columns(self) -> Mask:
        columns = np.zeros(len(self.compiled.variables), dtype=bool)
        for store in self.data.all_stores:
            columns[self.compiled.block_columns(self.compiled.model.device[store.name])] = True
        return columns

    @property
    def connection(self) -> Array:
        """(hubs, 2, steps): the kW and m³/h of each hub's connection."""
        sizes = np.array([[[hub.connection_kw], [hub.connection_m3h]] for hub in self.data.hubs])
        return np.asarray(sizes * np.ones(self.exchange.shape))

    @property
    def asset_groups(self) -> tuple[Index, Index, Index]:
        """The columns of the units' kW, of their kvar, and of the stores' rates."""
        rates = [self._columns(self.data.all_stores, name) for name in ("charge", "discharge")]
        kw, kvar = self.unit_columns("power_kw"), self.unit_columns("reactive_kvar")
        return kw.ravel(), kvar.ravel(), np.ravel(rates)

    def last_resort_in(self, x: Array) -> Array:
        """(measures, steps): its use, without the solver's rounding."""
        return np.where(x[self.last_resort] > _LEAST_USE, x[self.last_resort], 0)

    def unit_columns(self, name: str) -> Index:
        """(units, steps): the columns of one of the gas units' variables."""
        return self._columns(self.data.gas_units, name)

    def _columns(self, assets: Sequence[Any], name: str) -> Index:
        device = self.compiled.model.device
        found = [self.compiled.columns(device[asset.name].component(name)) for asset in assets]
        return np.array(found, dtype=np.intp).reshape(-1, self.data.settings.steps)[:, self.first :]

    def withdrawal_matrix(self, carrier: int) -> sparse.csr_array:
        """From the columns to what they withdraw, by step and then by place."""
        steps, places = (self.conditions.power, self.conditions.gas)[carrier].shape
        ports = [port for port in self.ports if port.carrier == carrier]
        rows = [port.place + places * np.arange(steps) for port in ports]
        columns = [self.compiled.columns(port.var)[self.first :] for port in ports]
        return sparse.csr_array(
            (
                np.repeat([port.factor for port in ports], steps),
                (np.array(rows, dtype=int).ravel(), np.array(columns, dtype=int).ravel()),
            ),
            shape=(steps * places, len(self.compiled.variables)),
        )


def build_operator(
    data: OperatorData,
    conditions: Conditions,
    plan: Plan | None,
    add_networks: AddNetworks | None = None,
) -> OperatorModel:
    """With a plan the cost is (1) less the payments to hubs, and with `full_cost` also the change
    in the operator's own energy cost. Without a plan it is the day-ahead cost."""
    settings = data.settings
    steps = range(settings.steps)
    model = pyo.ConcreteModel()
    model.p_kw, model.gas_m3h = pyo.Var(steps), pyo.Var(steps)
    model.overload_kw = pyo.Var(steps, within=pyo.NonNegativeReals)
    model.overload_m3h = pyo.Var(steps, within=pyo.NonNegativeReals)
    ports, offers = _add_assets(model, data)
    ports += _add_hubs(model, data)
    measures = measures_of(data) if plan else []
    ports += _add_last_resort(model, data, measures)
    level = _premium_level(data)
    curves = add_networks(model, data, conditions, ports, level) if add_networks else []
    offers[:0] = [
        Offer("p_kw", model.p_kw, data.premiums[POWER]),
        Offer("gas_m3h", model.gas_m3h, data.premiums[GAS]),
    ]

    cap = (settings.price_cap * level).tolist()
    for measure in measures if add_networks else ():  # tangents do this limit by limit
        cap[measure.carrier] = max(cap[measure.carrier], OVER_LAST_RESORT * measure.cost)
    hourly = [cap[POWER] * model.overload_kw[t] + cap[GAS] * model.overload_m3h[t] for t in steps]
    hourly += (
        cost_terms.premiums(model, offers, plan) if plan else cost_terms.day_ahead_cost(model, data)
    )
    if plan and settings.full_cost:
        hourly += cost_terms.own_energy(model, data, plan)
    hourly += cost_terms.start_costs(model, data, plan)
    amounts = [block.amount for block in model.last_resort.values()]
    for measure, amount in zip(measures, amounts, strict=True):
        cost = max(measure.cost, _LEAST_COST * float(level[measure.carrier]))
        hourly += [cost * amount[t] for t in steps]
    model.cost = pyo.Objective(expr=settings.step_h * pyo.quicksum(hourly))

    compiled = Compiled(model, settings.steps)

    def both(power: pyo.Var, gas: pyo.Var) -> Index:
        return np.array([compiled.columns(power), compiled.columns(gas)])

    return OperatorModel(
        data,
        conditions,
        compiled,
        ports,
        offers,
        np.array([both(hub.p_kw, hub.gas_m3h) for hub in model.hub.values()]),
        both(model.p_kw, model.gas_m3h),
        both(model.overload_kw, model.overload_m3h),
        curves,
        plan,
        measures,
        np.array([compiled.columns(var) for var in amounts], dtype=np.intp).reshape(-1, len(steps)),
    )


def _premium_level(data: OperatorData) -> Array:
    """(2,): the scale of a premium per kWh, and of the same per m³. It is that of power, unless
    power is free: then that of gas, or of the assets. Without any money, every scale serves."""
    kwh = np.array([1, data.settings.gas_lhv_kwh_m3])
    external = np.maximum(data.premiums.mean(axis=1), abs(data.prices).mean(axis=1) / 10) / kwh
    assets = max([u.premium for u in data.gas_units] + [s.premium for s in data.stores], default=0)
    return np.asarray(kwh * (external[POWER] or external[GAS] or assets or 1))


def _add_assets(model: pyo.ConcreteModel, data: OperatorData) -> tuple[list[Port], list[Offer]]:
    settings, bus, node = data.settings, data.power.index, data.gas.index
    model.device = pyo.Block([u.name for u in data.gas_units] + [s.name for s in data.all_stores])
    ports, offers = [], []

    def offer(name: str, var: pyo.Var, premium: float) -> None:
        offers.append(Offer(f"{name}.{var.local_name}", var, np.full(settings.steps, premium)))

    for unit in data.gas_units:
        block = model.device[unit.name]
        _add_gas_unit(block, unit, range(settings.steps))
        add_commitment(block, unit, list(block.power_kw.values()), unit.min_kw, settings.step_h)
        fuel_m3_kwh = 1 / (unit.efficiency * settings.gas_lhv_kwh_m3)  # (c1)
        ports.append(Port(POWER, bus[unit.bus], block.power_kw, -1))
        ports.append(Port(POWER, len(bus) + bus[unit.bus], block.reactive_kvar, -1))
        ports.append(Port(GAS, node[unit.node], block.power_kw, fuel_m3_kwh))
        offer(unit.name, block.power_kw, unit.premium)
    for store in data.all_stores:
        carrier, place = (
            (GAS, node[store.node]) if isinstance(store, GasStore) else (POWER, bus[store.bus])
        )
        block = model.device[store.name]
        add_storage(block, store.storage(settings.steps), settings.step_h)
        for var, sign in ((block.charge, 1), (block.discharge, -1)):  # (d6), (e5)
            ports.append(Port(carrier, place, var, sign))
            offer(store.name, var, store.premium)
    return ports, offers


def _add_gas_unit(block: pyo.Block, unit: GasUnit, steps: range) -> None:
    """(c2) is `power_min` and `power_max`; (c3) is `reactive_min` and `reactive_max`."""
    block.on = on = pyo.Var(steps, within=pyo.Binary)
    block.power_kw = p = pyo.Var(steps, bounds=(0, unit.max_kw))
    block.reactive_kvar = q = pyo.Var(steps, bounds=(unit.min_kvar, unit.max_kvar))
    block.power_min = pyo.Constraint(steps, rule=lambda _, t: p[t] - unit.min_kw * on[t] >= 0)
    block.power_max = pyo.Constraint(steps, rule=lambda _, t: p[t] - unit.max_kw * on[t] <= 0)
    block.reactive_min = pyo.Constraint(steps, rule=lambda _, t: q[t] - unit.min_kvar * on[t] >= 0)
    block.reactive_max = pyo.Constraint(steps, rule=lambda _, t: q[t] - unit.max_kvar * on[t] <= 0)


def _add_hubs(model: pyo.ConcreteModel, data: OperatorData) -> list[Port]:
    steps, bus = range(data.settings.steps), data.power.index
    model.hub = pyo.Block([hub.hub for hub in data.hubs])
    ports = []
    for hub in data.hubs:
        block = model.hub[hub.hub]
        kw, m3h = _ASKED_CONNECTIONS * hub.connection_kw, _ASKED_CONNECTIONS * hub.connection_m3h
        block.p_kw = pyo.Var(steps, bounds=(-kw, kw))
        block.gas_m3h = pyo.Var(steps, bounds=(-m3h, m3h))
        ports.append(Port(POWER, bus[hub.bus], block.p_kw, 1))
        ports.append(Port(POWER, len(bus) + bus[hub.bus], block.p_kw, hub.kvar_per_kw))
        if hub.node is not None:
            ports.append(Port(GAS, data.gas.index[hub.node], block.gas_m3h, 1))
    return ports


def _add_last_resort(
    model: pyo.ConcreteModel, data: OperatorData, measures: list[Measure]
) -> list[Port]:
    """What there is to curtail or shed is known only on the day, so it bounds the solves."""
    model.last_resort = pyo.Block(range(len(measures)))
    ports = []
    for one, block in zip(measures, model.last_resort.values(), strict=True):
        block.amount = amount = pyo.Var(range(data.settings.steps), within=pyo.NonNegativeReals)
        ports.append(Port(one.carrier, one.place, amount, one.sign))
        if one.kvar_per_kw:
            reactive = len(data.power.buses) + one.place
            ports.append(Port(POWER, reactive, amount, one.sign * one.kvar_per_kw))
    return ports
