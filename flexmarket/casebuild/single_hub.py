"""One hub's folder from a template, for an owner to fill in."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flexmarket.case.join_file import JoinFile
from flexmarket.casebuild.draft import write_hub
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.templates import LHV_KWH_M3, HubDraft, make_hub

_PEAK_KW = 100.0
"""The peak load, unless the connection that the market grants needs a lower one."""
_SHRINK = 0.8
_EVS = 2
_WITHOUT_GAS = ("electric_heater", "heat_pump", "pv", "battery", "power_shift", "evs")


def write_hub_template(folder: Path, kind: str, market: JoinFile | None, seed: int) -> None:
    """For the join file's day, time grid and connection, or else for 96 quarter-hours."""
    grid = TimeGrid(market.steps, market.step_minutes) if market else TimeGrid(96, 15)
    granted = market.connection if market else None
    lhv = market.gas_lhv_kwh_m3 if market else LHV_KWH_M3
    devices = _WITHOUT_GAS if granted and not granted.connection_m3h else None

    def sized(peak_kw: float) -> tuple[HubDraft, float]:
        evs = round(_EVS * peak_kw / _PEAK_KW)
        hub = make_hub(kind, peak_kw, grid, np.random.default_rng(seed), devices, evs)
        return hub, hub.settings.connection_m3h * LHV_KWH_M3 / lhv

    peak_kw = _PEAK_KW
    hub, gas_m3h = sized(peak_kw)
    while granted and (
        hub.settings.connection_kw > granted.connection_kw or gas_m3h > granted.connection_m3h
    ):
        peak_kw *= _SHRINK
        hub, gas_m3h = sized(peak_kw)
    own: dict[str, Any] = {"gas_lhv_kwh_m3": lhv, "connection_m3h": float(math.ceil(gas_m3h))}
    own |= granted.model_dump(exclude={"hub"}) if granted else {}
    own["start"] = market.start if market else ""
    hub = replace(hub, settings=hub.settings.model_copy(update=own))
    write_hub(folder, hub, {name: grid.profile(name) for name in ("power_price", "gas_price")})
