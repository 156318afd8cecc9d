"""The terms of the operator's cost, each per hour."""

from typing import NamedTuple

import pyomo.environ as pyo

from operator_agent.data import OperatorData
from operator_agent.plan import Plan
from protocol.rounds import GAS, POWER, Array


class Offer(NamedTuple):
    """A variable that costs `premium` per unit and hour away from its day-ahead value."""

    column: str
    var: pyo.Var
    premium: Array


def premiums(model: pyo.ConcreteModel, offers: list[Offer], plan: Plan) -> list[object]:
    """|v − planned| is v − planned + 2 · down, where `down` is at least planned − v.

    A store that turns round gives up all of its planned flow. `turning` says so for the
    relaxation too, which would otherwise run both flows at once to be rid of a surplus.
    """
    model.down = pyo.VarList(within=pyo.NonNegativeReals)
    model.deviation = pyo.ConstraintList()
    model.turning = pyo.ConstraintList()
    terms = []
    for column, var, premiums in offers:
        opposite = _opposite(var)
        schedule = plan.own[column.casefold()].tolist()
        for v, planned, premium in zip(var.values(), schedule, premiums.tolist(), strict=True):
            if premium == 0:
                continue
            if v.ub is not None and planned >= v.ub:
                down = planned - v
                terms.append(premium * down)
            elif v.lb is None or planned > v.lb:
                down = model.down.add()
                model.deviation.add(v + down >= planned)
                terms.append(premium * (v - planned + 2 * down))
            else:
                terms.append(premium * (v - planned))
                continue
            if opposite is not None and (most := opposite[v.index()].ub) > 0:
                model.turning.add(planned / most * opposite[v.index()] - down <= 0)
    return terms


def own_energy(model: pyo.ConcreteModel, data: OperatorData, plan: Plan) -> list[object]:
    """`own_change` is the import less the hubs' exchanges, above its day-ahead value."""
    steps = range(data.settings.steps)
    model.own_change = change = pyo.Var((POWER, GAS), steps)
    model.own_energy = pyo.ConstraintList()
    for carrier, name in ((POWER, "p_kw"), (GAS, "gas_m3h")):
        planned = (plan.own[name] - plan.hubs[:, carrier].sum(axis=0)).tolist()
        for t in steps:
            hubs = pyo.quicksum(hub.component(name)[t] for hub in model.hub.values())
            model.own_energy.add(model.component(name)[t] - hubs - change[carrier, t] == planned[t])
    return [float(data.prices[at]) * change[at] for at in change]


def start_costs(model: pyo.ConcreteModel, data: OperatorData, plan: Plan | None) -> list[object]:
    """Per hour, like the other terms. In the market only the change from day-ahead counts."""
    terms = []
    for unit in data.gas_units:
        if unit.start_cost:
            planned = float(plan.own[f"{unit.name}.start".casefold()].sum()) if plan else 0
            starts = pyo.quicksum(model.device[unit.name].start.values())
            terms.append(unit.start_cost / data.settings.step_h * (starts - planned))
    return terms


def _opposite(var: pyo.Var) -> pyo.Var | None:
    name = {"charge": "discharge", "discharge": "charge"}.get(var.local_name)
    return var.parent_block().component(name) if name else None


def day_ahead_cost(model: pyo.ConcreteModel, data: OperatorData) -> list[object]:
    power, gas = data.prices.tolist()
    terms = [power[t] * model.p_kw[t] + gas[t] * model.gas_m3h[t] for t in model.p_kw]
    for store in data.all_stores:
        block = model.device[store.name]
        terms += [store.wear_cost * (block.charge[t] + block.discharge[t]) for t in block.charge]
    return terms
