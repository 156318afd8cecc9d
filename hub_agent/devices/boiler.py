"""Gas boiler."""

from typing import Annotated

import pyomo.environ as pyo
from pydantic import Field

from agent_kit.inputs.records import Positive
from hub_agent.devices.base import CONDENSING_LIMIT, Flows, Site
from hub_agent.devices.unit import Unit


class Boiler(Unit):
    """(g7), (g13): heat kW = m³/h × lower heating value × efficiency."""

    kind = "boiler"
    label = "Boiler"

    heat_kw: Positive
    efficiency: Annotated[float, Field(gt=0, le=CONDENSING_LIMIT)] = 0.9

    @property
    def rated_kw(self) -> float:
        return self.heat_kw

    @property
    def rated_carrier(self) -> str:
        return "heat"

    def build(self, block: pyo.Block, site: Site) -> Flows:
        gas_m3_kwh = 1 / (self.efficiency * site.gas_lhv_kwh_m3)
        return self.convert(block, site, "heat_kw", {"heat": 1, "gas": -gas_m3_kwh})
