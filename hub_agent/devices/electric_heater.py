"""Resistance heater."""

from typing import ClassVar

import pyomo.environ as pyo

from agent_kit.inputs.records import Efficiency, Positive, Record
from hub_agent.devices.base import CONVERTERS_FROM, Flows, Site


class ElectricHeater(Record):
    """(g12), (g13): heat = efficiency × power."""

    free_from: ClassVar[int] = CONVERTERS_FROM

    power_kw: Positive
    efficiency: Efficiency = 0.98

    def build(self, block: pyo.Block, site: Site) -> Flows:
        block.power_kw = pyo.Var(range(site.steps), bounds=(0, self.power_kw))
        return Flows([("power", block.power_kw, -1), ("heat", block.power_kw, self.efficiency)])
