"""One hub's folder from a template, for an owner to fill in."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from agent_kit.inputs.nomination import NOMINATION_FILE, write_nomination
from agent_kit.inputs.settings import write_settings
from agent_kit.inputs.tables import write_rows
from flexmarket.case.join_file import JoinFile
from flexmarket.casebuild.draft import write_hub
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.templates import LHV_KWH_M3, HubDraft, make_hub
from hub_agent.data import HUB_FILE
from hub_agent.devices.offers import OFFERS_FILE, Offer
from hub_agent.settings import HubSettings

_PEAK_KW = 100.0
"""The peak load, unless the connection that the market grants needs a lower one."""
_SHRINK = 0.8
_EVS = 2
_OFFER_PRICE = 0.1
_WITHOUT_GAS = ("electric_heater", "heat_pump", "pv", "battery", "power_shift", "evs")


def write_hub_template(
    folder: Path, kind: str, market: JoinFile | None, seed: int, grid: TimeGrid, has_gas: bool
) -> None:
    """For the join file's day, time grid and connection, or else for `grid`."""
    grid = TimeGrid(market.steps, market.step_minutes) if market else grid
    granted = market.connection if market else None
    lhv = market.gas_lhv_kwh_m3 if market else LHV_KWH_M3
    if kind == "bids":
        _write_plain_bids(folder, market, grid, lhv)
        return
    has_gas &= kind != "battery" and not (granted and not granted.connection_m3h)
    devices = None if has_gas else _WITHOUT_GAS

    def sized(peak_kw: float) -> tuple[HubDraft, float]:
        if kind == "battery":
            return _battery(peak_kw, grid), 0
        evs, rng = round(_EVS * peak_kw / _PEAK_KW), np.random.default_rng(seed)
        hub = make_hub(kind, peak_kw, grid, rng, devices, evs, real_spread=True)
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
    own |= {} if has_gas else {"connection_m3h": 0.0}
    own["start"] = market.start if market else ""
    hub = replace(hub, settings=hub.settings.model_copy(update=own))
    names = ("power_price", "gas_price") if has_gas else ("power_price",)
    write_hub(folder, hub, {name: grid.profile(name) for name in names})


def _write_plain_bids(folder: Path, market: JoinFile | None, grid: TimeGrid, lhv: float) -> None:
    """It nominates half of its connection. Its offers have no volume, so that it promises nothing
    that its owner has not written."""
    own = {**grid.header, "connection_kw": _PEAK_KW, "gas_lhv_kwh_m3": lhv}
    if market and market.connection:
        own |= market.connection.model_dump(exclude={"hub"})
    settings = HubSettings.model_validate(own | {"start": market.start if market else ""})
    write_settings(folder / HUB_FILE, settings)
    exchange = np.outer([settings.connection_kw / 2, 0], np.ones(grid.steps))
    write_nomination(folder / NOMINATION_FILE, exchange, settings.start)
    offers = (
        Offer(step=step, direction=direction, volume_kw=0, price=_OFFER_PRICE)
        for step in range(grid.steps)
        for direction in ("up", "down")
    )
    write_rows(folder / OFFERS_FILE, Offer, offers)


def _battery(rate_kw: float, grid: TimeGrid) -> HubDraft:
    """Two hours of storage, and nothing else."""
    kw = float(f"{rate_kw:.3g}")
    battery = {"capacity_kwh": 2 * kw, "initial_kwh": kw, "charge_kw": kw, "discharge_kw": kw}
    own = {**grid.header, "kind": "battery", "connection_kw": kw, "battery": battery}
    return HubDraft(HubSettings.model_validate(own), {}, [])
