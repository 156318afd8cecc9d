"""Gas boiler."""

from typing import Annotated, ClassVar

import pyomo.environ as pyo
from pydantic import Field

from agent_kit.inputs.records import Positive, Record
from hub_agent.devices.base import CONVERTERS_FROM, Flows, Site


class Boiler(Record):
    """(g7), (g13): heat kW = m³/h × lower heating value × efficiency."""

    free_from: ClassVar[int] = CONVERTERS_FROM

    heat_kw: Positive
    efficiency: Annotated[float, Field(gt=0, le=1.11)] = 0.9

    def build(self, block: pyo.Block, site: Site) -> Flows:
        block.heat_kw = pyo.Var(range(site.steps), bounds=(0, self.heat_kw))
        gas_m3_kwh = 1 / (self.efficiency * site.gas_lhv_kwh_m3)
        return Flows([("heat", block.heat_kw, 1), ("gas", block.heat_kw, -gas_m3_kwh)])
