"""Battery, heat store and cold store: (d1)-(d6)."""

from typing import ClassVar

import pyomo.environ as pyo

from agent_kit.components.storage import EnergyStore, add_storage
from hub_agent.devices.base import STORES_FROM, Carrier, Flows, Site


def storage_flows(block: pyo.Block, carrier: Carrier, wear_cost: float) -> Flows:
    return Flows(
        [(carrier, block.discharge, 1), (carrier, block.charge, -1)],
        [(block.charge, wear_cost), (block.discharge, wear_cost)],
    )


class _Store(EnergyStore):
    free_from: ClassVar[int] = STORES_FROM
    carrier: ClassVar[Carrier]

    def build(self, block: pyo.Block, site: Site) -> Flows:
        add_storage(block, self.storage(site.steps), site.step_h)
        return storage_flows(block, self.carrier, self.wear_cost)


class Battery(_Store):
    carrier: ClassVar[Carrier] = "power"


class HeatStore(_Store):
    carrier: ClassVar[Carrier] = "heat"


class ColdStore(_Store):
    carrier: ClassVar[Carrier] = "cold"
