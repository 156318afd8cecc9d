"""A hub's own PV and wind, which it may curtail."""

from collections.abc import Sequence

import pyomo.environ as pyo

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED, Panel, Turbine
from hub_agent.devices.base import Device, Flows, Site
from protocol.rounds import Array


class Pv(Device, Panel):
    kind = "pv"
    label = "PV"

    def columns(self) -> Sequence[str]:
        return [IRRADIANCE]

    def build(self, block: pyo.Block, site: Site) -> Flows:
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
