"""Reversible electric heat pump."""

import pyomo.environ as pyo

from agent_kit.inputs.records import Positive
from hub_agent.devices.base import Flows, Site, SwitchedFlows
from hub_agent.devices.unit import Unit


class HeatPump(Unit):
    """(g8), (g13) with the power drawn in each mode as variables; (g9) is `heating_mode` and
    (g10) is `cooling_mode`."""

    kind = "heat_pump"
    label = "Heat pump"

    power_kw: Positive
    heating_cop: Positive = 3
    cooling_cop: Positive = 3

    @property
    def rated_kw(self) -> float:
        return self.power_kw

    @property
    def rated_carrier(self) -> str:
        return "power"

    def build(self, block: pyo.Block, site: Site) -> Flows:
        steps = range(site.steps)
        block.heating_kw = pyo.Var(steps, bounds=(0, self.power_kw))
        block.cooling_kw = pyo.Var(steps, bounds=(0, self.power_kw))
        block.heats = pyo.Var(steps, within=pyo.Binary)
        block.heating_mode = pyo.Constraint(
            steps, rule=lambda b, t: b.heating_kw[t] - self.power_kw * b.heats[t] <= 0
        )
        block.cooling_mode = pyo.Constraint(
            steps, rule=lambda b, t: b.cooling_kw[t] + self.power_kw * b.heats[t] <= self.power_kw
        )
        drawn = [block.heating_kw[t] + block.cooling_kw[t] for t in steps]
        return SwitchedFlows(
            [
                ("power", block.heating_kw, -1),
                ("power", block.cooling_kw, -1),
                ("heat", block.heating_kw, self.heating_cop),
                ("cold", block.cooling_kw, self.cooling_cop),
            ],
            self.commit(block, site, drawn),
            switched=[("heat", block.heats, 1), ("cold", block.heats, 0)],
        )
