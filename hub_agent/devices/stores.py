"""A store of any carrier; the battery, the heat store and the cold store: (d1)-(d6)."""

from typing import TYPE_CHECKING, ClassVar

import pyomo.environ as pyo

from agent_kit.components.storage import EnergyStore, add_storage
from hub_agent.devices.base import STORES_FROM, Carrier, Device, Flows, Site, StoreVariables


def storage_flows(block: pyo.Block, site: Site, carrier: str, wear_cost: float) -> Flows:
    per_kw = site.per_kw(carrier)
    return Flows(
        [(carrier, block.discharge, per_kw), (carrier, block.charge, -per_kw)],
        [(block.charge, wear_cost), (block.discharge, wear_cost)],
        StoreVariables(block.charge, block.discharge, block.level),
    )


class BaseStore(Device, EnergyStore):
    free_from = STORES_FROM
    if TYPE_CHECKING:
        carrier: str

    def build(self, block: pyo.Block, site: Site) -> Flows:
        add_storage(block, self.storage(site.steps), site.step_h)
        return storage_flows(block, site, self.carrier, self.wear_cost)


class Store(BaseStore):
    kind = "store"

    carrier: Carrier


class Battery(BaseStore):
    kind = "battery"
    label = "Battery"
    carrier: ClassVar[str] = "power"  # type: ignore[misc]


class HeatStore(BaseStore):
    kind = "heat_store"
    label = "Heat store"
    carrier: ClassVar[str] = "heat"  # type: ignore[misc]


class ColdStore(BaseStore):
    kind = "cold_store"
    label = "Cold store"
    carrier: ClassVar[str] = "cold"  # type: ignore[misc]
