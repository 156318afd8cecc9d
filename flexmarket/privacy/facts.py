"""The private facts that are estimated, and what the public templates say of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.templates import KINDS, make_hub
from hub_agent.data import LOAD_COLUMNS, HubSettings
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


def facts_of(hub: HubSettings, power_load_kw: Array, heat_load_kw: Array) -> Facts:
    size = hub.connection_kw
    return {
        "power_load": power_load_kw / size,
        "heat_load": heat_load_kw / size,
        "battery_kw": np.array([hub.battery.discharge_kw / size if hub.battery else 0]),
        "battery_kwh": np.array([hub.battery.capacity_kwh / size if hub.battery else 0]),
        "has_chp": np.array([float(hub.chp is not None)]),
        "chp_upkeep": np.array([hub.chp.upkeep_cost if hub.chp else np.nan]),
        "discomfort_cost": np.array(
            [hub.power_shift.discomfort_cost if hub.power_shift else np.nan]
        ),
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
