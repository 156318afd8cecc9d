"""A hub's own PV and wind, which it may curtail."""

from typing import ClassVar

import pyomo.environ as pyo

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED, Panel, Turbine
from hub_agent.devices.base import CONVERTERS_FROM, Flows, Site
from protocol.rounds import Array


class Pv(Panel):
    free_from: ClassVar[int] = CONVERTERS_FROM

    def build(self, block: pyo.Block, site: Site) -> Flows:
        return _up_to(block, self.output_kw(site.weather[IRRADIANCE]))


class Wind(Turbine):
    free_from: ClassVar[int] = CONVERTERS_FROM

    def build(self, block: pyo.Block, site: Site) -> Flows:
        return _up_to(block, self.output_kw(site.weather[WIND_SPEED]))


def _up_to(block: pyo.Block, available_kw: Array) -> Flows:
    limit = available_kw.tolist()
    block.power_kw = pyo.Var(range(len(limit)), bounds=lambda _, t: (0, limit[t]))
    return Flows([("power", block.power_kw, 1)])
