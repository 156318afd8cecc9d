"""Reversible electric heat pump."""

from typing import ClassVar

import pyomo.environ as pyo

from agent_kit.inputs.records import Positive, Record
from hub_agent.devices.base import CONVERTERS_FROM, Flows, Site


class HeatPump(Record):
    """(g8), (g13) with the power drawn in each mode as variables; (g9) is `heating_mode` and
    (g10) is `cooling_mode`."""

    free_from: ClassVar[int] = CONVERTERS_FROM

    power_kw: Positive
    heating_cop: Positive = 3
    cooling_cop: Positive = 3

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
        return Flows(
            [
                ("power", block.heating_kw, -1),
                ("power", block.cooling_kw, -1),
                ("heat", block.heating_kw, self.heating_cop),
                ("cold", block.cooling_kw, self.cooling_cop),
            ],
            switched=[("heat", block.heats, 1), ("cold", block.heats, 0)],
        )
