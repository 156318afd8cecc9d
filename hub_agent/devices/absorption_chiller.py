"""Absorption chiller."""

from typing import ClassVar

import pyomo.environ as pyo

from agent_kit.inputs.records import Positive, Record
from hub_agent.devices.base import CONVERTERS_FROM, Flows, Site


class AbsorptionChiller(Record):
    """(g11), (g13): cold = cop × heat."""

    free_from: ClassVar[int] = CONVERTERS_FROM

    cold_kw: Positive
    cop: Positive = 0.7

    def build(self, block: pyo.Block, site: Site) -> Flows:
        block.cold_kw = pyo.Var(range(site.steps), bounds=(0, self.cold_kw))
        return Flows([("cold", block.cold_kw, 1), ("heat", block.cold_kw, -1 / self.cop)])
