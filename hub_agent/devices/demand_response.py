"""Shifting part of a load in time."""

from typing import ClassVar

import pyomo.environ as pyo

from agent_kit.components.exclusive import add_exclusive
from agent_kit.inputs.records import NonNegative, Record, Share
from hub_agent.devices.base import DEMAND_RESPONSE_FROM, Carrier, Flows, Site


class _Shift(Record):
    """(f5), (f6) are bounds and (f7) is `exclusive`. Shifted load comes back: `rebound`."""

    free_from: ClassVar[int] = DEMAND_RESPONSE_FROM
    carrier: ClassVar[Carrier]

    share: Share
    """The part of a step's load that may be added or removed."""
    discomfort_cost: NonNegative = 0.01
    """Money per kWh added, and again per kWh removed."""

    def build(self, block: pyo.Block, site: Site) -> Flows:
        steps = range(site.steps)
        limit = (self.share * site.load_kw[self.carrier]).tolist()
        block.more_kw = pyo.Var(steps, bounds=lambda _, t: (0, limit[t]))
        block.less_kw = pyo.Var(steps, bounds=lambda _, t: (0, limit[t]))
        block.rebound = pyo.Constraint(
            expr=pyo.quicksum(block.more_kw[t] - block.less_kw[t] for t in steps) == 0
        )
        add_exclusive(block, block.more_kw, block.less_kw)
        return Flows(
            [(self.carrier, block.less_kw, 1), (self.carrier, block.more_kw, -1)],
            [(block.more_kw, self.discomfort_cost), (block.less_kw, self.discomfort_cost)],
        )


class PowerShift(_Shift):
    carrier: ClassVar[Carrier] = "power"


class HeatShift(_Shift):
    carrier: ClassVar[Carrier] = "heat"


class ColdShift(_Shift):
    carrier: ClassVar[Carrier] = "cold"
