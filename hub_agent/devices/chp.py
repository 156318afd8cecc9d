"""Combined heat and power."""

from typing import Self

import pyomo.environ as pyo
from pydantic import model_validator

from agent_kit.components.commitment import CommitmentOptions, add_commitment
from agent_kit.inputs.records import Efficiency, NonNegative, Positive, Record
from hub_agent.devices.base import CONDENSING_LIMIT, Device, Flows, Site, SwitchedFlows
from hub_agent.devices.unit import start_cost


class Corner(Record):
    power_kw: NonNegative
    heat_kw: NonNegative


class Chp(Device, CommitmentOptions):
    """(g1)-(g5): the unit is off, or at a weighted mean of the corners A to D (`region`).

    (g6): fuel kW = power / power_efficiency + heat / heat_efficiency. The second is the heat won
    per extra kWh of fuel at the same power, so it is above 1 for a real unit.

    The options of unit commitment go by its power.
    """

    kind = "chp"
    label = "CHP"

    a: Corner
    b: Corner
    c: Corner
    d: Corner
    power_efficiency: Efficiency
    heat_efficiency: Positive
    upkeep_cost: NonNegative = 0
    """Money per kWh of power."""

    @property
    def corners(self) -> dict[str, Corner]:
        return {"a": self.a, "b": self.b, "c": self.c, "d": self.d}

    @property
    def min_kw(self) -> float:
        return min(corner.power_kw for corner in self.corners.values())

    @property
    def rated_kw(self) -> float:
        return max(corner.power_kw for corner in self.corners.values())

    @property
    def rated_carrier(self) -> str:
        return "power"

    def fuel_kw(self, corner: Corner) -> float:
        return corner.power_kw / self.power_efficiency + corner.heat_kw / self.heat_efficiency

    @model_validator(mode="after")
    def _makes_no_energy(self) -> Self:
        for name, corner in self.corners.items():
            output, fuel = corner.power_kw + corner.heat_kw, self.fuel_kw(corner)
            if output > CONDENSING_LIMIT * fuel:
                raise ValueError(
                    f"corner {name} gives {output:g} kW from {fuel:.4g} kW of fuel;"
                    " lower power_efficiency or heat_efficiency"
                )
        self.check_range(self.min_kw, self.rated_kw)
        return self

    def build(self, block: pyo.Block, site: Site) -> Flows:
        steps = range(site.steps)
        block.on = pyo.Var(steps, within=pyo.Binary)
        flows, weights = SwitchedFlows([], switched=[("heat", block.on, 1)], one_limit=True), []
        for name, corner in self.corners.items():
            weight = pyo.Var(steps, bounds=(0, 1))
            block.add_component(f"corner_{name}", weight)
            weights.append(weight)
            flows.supply.append(("power", weight, corner.power_kw))
            flows.supply.append(("heat", weight, corner.heat_kw))
            flows.supply.append(("gas", weight, -self.fuel_kw(corner) / site.gas_lhv_kwh_m3))
            flows.cost.append((weight, self.upkeep_cost * corner.power_kw))
        block.region = pyo.Constraint(
            steps, rule=lambda b, t: sum(weight[t] for weight in weights) - b.on[t] == 0
        )
        if self.links_steps or self.has_final_state:
            power = [sum(kw * weight for weight, kw in flows.terms("power", t)) for t in steps]
            add_commitment(block, self, power, self.min_kw, site.step_h)
            flows.cost.extend(start_cost(self, block, site))
        return flows
