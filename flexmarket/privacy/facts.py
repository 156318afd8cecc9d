"""The private facts that are estimated, and what the public templates say of them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.templates import KINDS, make_hub
from hub_agent.data import LOAD_COLUMNS
from hub_agent.devices.base import Device
from hub_agent.devices.chp import Chp
from hub_agent.devices.demand_response import BaseShift
from hub_agent.devices.stores import BaseStore
from hub_agent.settings import HubSettings
from protocol.rounds import Array

PROFILES = ("power_load", "heat_load")
SIZED = (*PROFILES, "battery_kw", "battery_kwh")
"""These are held as shares of the connection's kW."""
COSTS = ("chp_upkeep", "discomfort_cost")
FACTS = (*SIZED, "has_chp", *COSTS)

Facts = dict[str, Array]
"""A value for each step of a profile, or else one value. A cost is NaN without its device."""

_DRAWS, _PEAKS_KW = 120, (80, 600)
"""How many template hubs of each kind are drawn, and the range of their peak loads."""
_STREAM = 1000
"""Part of the templates' seed. No generated case has as many districts, so none shares a draw."""


@dataclass(frozen=True)
class Known:
    """What every estimate is granted about a hub."""

    kind: str
    connection_kw: float
    connection_m3h: float

    @property
    def traits(self) -> Array:
        return np.array([1, np.log(self.connection_kw), self.connection_m3h / self.connection_kw])


def known_of(hub: HubSettings) -> Known:
    return Known(hub.kind, hub.connection_kw, hub.connection_m3h)


def facts_of(
    hub: HubSettings,
    power_load_kw: Array,
    heat_load_kw: Array,
    devices: Collection[Device] | None = None,
) -> Facts:
    """`devices` default to the short sections. Batteries add up; of costs the first counts."""
    size, devices = hub.connection_kw, hub.sections.values() if devices is None else devices
    batteries = [one for one in devices if isinstance(one, BaseStore) and one.carrier == "power"]
    upkeep = [one.upkeep_cost for one in devices if isinstance(one, Chp)]
    shifts = [one for one in devices if isinstance(one, BaseShift) and one.carrier == "power"]
    return {
        "power_load": power_load_kw / size,
        "heat_load": heat_load_kw / size,
        "battery_kw": np.array([sum(one.discharge_kw for one in batteries) / size]),
        "battery_kwh": np.array([sum(one.capacity_kwh for one in batteries) / size]),
        "has_chp": np.array([float(bool(upkeep))]),
        "chp_upkeep": np.array([upkeep[0] if upkeep else np.nan]),
        "discomfort_cost": np.array([shifts[0].discomfort_cost if shifts else np.nan]),
    }


def expected(hub: Known, grid: TimeGrid) -> Facts:
    """The least-squares guess from template hubs of this kind, or of all kinds if it has none."""
    drawn = [one for kind in KINDS for one in _templates(kind, grid) if _stands_for(kind, hub)]
    traits = np.array([known.traits for known, _ in drawn])
    own = np.clip(hub.traits, traits.min(axis=0), traits.max(axis=0))
    guess = {}
    for fact in FACTS:
        values = np.array([facts[fact] for _, facts in drawn])
        has = np.isfinite(values[:, 0])
        guess[fact] = own @ np.linalg.lstsq(traits[has], values[has])[0]
    return guess


def plausible(fact: str, grid: TimeGrid) -> tuple[float, float]:
    """The range of a device's figure in the templates, with a margin."""
    values = np.concatenate([facts[fact] for kind in KINDS for _, facts in _templates(kind, grid)])
    values = values[values > 0]
    return 0.8 * values.min(), 1.2 * values.max()


def _stands_for(kind: str, hub: Known) -> bool:
    return hub.kind == kind or hub.kind not in KINDS


@cache
def _templates(kind: str, grid: TimeGrid) -> list[tuple[Known, Facts]]:
    rng = np.random.default_rng([0, _STREAM, KINDS.index(kind)])
    hubs = [make_hub(kind, kw, grid, rng) for kw in np.geomspace(*_PEAKS_KW, _DRAWS).tolist()]
    return [(known_of(hub.settings), facts_of(hub.settings, *_loads(hub.series))) for hub in hubs]


def _loads(series: Mapping[str, Array]) -> tuple[Array, Array]:
    return series[LOAD_COLUMNS["power"]], series[LOAD_COLUMNS["heat"]]
