"""Resistance heater."""

import pyomo.environ as pyo

from agent_kit.inputs.records import Efficiency, Positive
from hub_agent.devices.base import Flows, Site
from hub_agent.devices.unit import Unit


class ElectricHeater(Unit):
    """(g12), (g13): heat = efficiency × power."""

    kind = "electric_heater"
    label = "Heater"

    power_kw: Positive
    efficiency: Efficiency = 0.98

    @property
    def rated_kw(self) -> float:
        return self.power_kw

    @property
    def rated_carrier(self) -> str:
        return "power"

    def build(self, block: pyo.Block, site: Site) -> Flows:
        return self.convert(block, site, "power_kw", {"power": -1, "heat": self.efficiency})
