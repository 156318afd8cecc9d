"""Absorption chiller."""

import pyomo.environ as pyo

from agent_kit.inputs.records import Positive
from hub_agent.devices.base import Flows, Site
from hub_agent.devices.unit import Unit


class AbsorptionChiller(Unit):
    """(g11), (g13): cold = cop × heat."""

    kind = "absorption_chiller"
    label = "Absorption chiller"

    cold_kw: Positive
    cop: Positive = 0.7

    @property
    def rated_kw(self) -> float:
        return self.cold_kw

    @property
    def rated_carrier(self) -> str:
        return "cold"

    def build(self, block: pyo.Block, site: Site) -> Flows:
        return self.convert(block, site, "cold_kw", {"cold": 1, "heat": -1 / self.cop})
