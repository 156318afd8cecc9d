"""Shifting part of a load in time."""

from typing import TYPE_CHECKING, ClassVar

import pyomo.environ as pyo
from pydantic import field_validator

from agent_kit.components.exclusive import add_exclusive
from agent_kit.inputs.records import NonNegative, Share
from hub_agent.devices.base import Carrier, Device, Flows, Site


class BaseShift(Device):
    """bounds     more, less ≤ share · load   (f5), (f6)
    exclusive  more = 0 or less = 0        (f7)
    rebound    Σ more = Σ less
    """

    label = "Load shift"
    if TYPE_CHECKING:
        carrier: str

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


class Shift(BaseShift):
    kind = "shift"

    carrier: Carrier

    @field_validator("carrier")
    @classmethod
    def _has_a_load(cls, carrier: str) -> str:
        if carrier == "gas":
            raise ValueError("a hub has no gas load to shift")
        return carrier


class PowerShift(BaseShift):
    kind = "power_shift"
    carrier: ClassVar[str] = "power"  # type: ignore[misc]


class HeatShift(BaseShift):
    kind = "heat_shift"
    carrier: ClassVar[str] = "heat"  # type: ignore[misc]


class ColdShift(BaseShift):
    kind = "cold_shift"
    carrier: ClassVar[str] = "cold"  # type: ignore[misc]
