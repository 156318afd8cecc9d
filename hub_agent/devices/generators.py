"""A hub's own PV and wind, which it may curtail."""

from collections.abc import Sequence
from typing import Annotated

import pyomo.environ as pyo

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED, Panel, Turbine
from agent_kit.inputs.records import RARE, Name
from hub_agent.devices.base import Device, Flows, Site
from protocol.rounds import Array


class Pv(Device, Panel):
    kind = "pv"
    label = "PV"

    series: Annotated[Name | None, RARE] = None
    """A column of series.csv with its output in kW, in place of the irradiance."""

    def columns(self) -> Sequence[str]:
        return [self.series or IRRADIANCE]

    def build(self, block: pyo.Block, site: Site) -> Flows:
        if self.series:
            return _up_to(block, site.series[self.series].clip(max=self.capacity_kw))
        return _up_to(block, self.output_kw(site.series[IRRADIANCE]))


class Wind(Device, Turbine):
    kind = "wind"
    label = "Wind"

    def columns(self) -> Sequence[str]:
        return [WIND_SPEED]

    def build(self, block: pyo.Block, site: Site) -> Flows:
        return _up_to(block, self.output_kw(site.series[WIND_SPEED]))


def _up_to(block: pyo.Block, available_kw: Array) -> Flows:
    limit = available_kw.tolist()
    block.power_kw = pyo.Var(range(len(limit)), bounds=lambda _, t: (0, limit[t]))
    return Flows([("power", block.power_kw, 1)])
