"""A case in memory, and how it is written to a folder."""

from dataclasses import dataclass, field
from pathlib import Path

from agent_kit.inputs.settings import write_settings
from agent_kit.inputs.tables import write_optional_rows, write_rows, write_series
from flexmarket.casebuild.own_assets import OwnAssets
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.templates import LHV_KWH_M3, HubDraft
from hub_agent.devices.ev import EvStay
from operator_agent.assets import (
    Connection,
    GasStore,
    GasUnit,
    Generator,
    PowerStore,
    PvPlant,
    WindPlant,
)
from operator_agent.data import LastResort
from operator_agent.forecast_error import Noise
from operator_agent.gas.network import NO_GAS, GasNetwork, write_gas_network
from operator_agent.power.network import PowerNetwork, write_power_network
from protocol.rounds import Array

NOISE = Noise(
    load_sigma=0.08, gas_sigma=0.08, pv_alpha=6, pv_beta=2.5, wind_shape=6, correlation=0.6
)
LAST_RESORT = LastResort(curtailment_cost=0.25, shedding_cost=3.0)
"""Assumed: lost energy with its support and its replacement, and the value of lost load."""


@dataclass
class CaseDraft:
    name: str
    grid: TimeGrid
    power: PowerNetwork
    gas: GasNetwork
    prices: Array | None = None
    """(2, steps); by default those of the base day."""
    load_peak: float = 1
    gas_peak: float = 1
    """The day's highest forecast, as a multiple of the networks' base loads."""
    hubs: dict[str, HubDraft] = field(default_factory=dict)
    connections: list[Connection] = field(default_factory=list)
    gas_units: list[GasUnit] = field(default_factory=list)
    pv: list[PvPlant] = field(default_factory=list)
    wind: list[WindPlant] = field(default_factory=list)
    stores: list[PowerStore] = field(default_factory=list)
    gas_stores: list[GasStore] = field(default_factory=list)
    own: OwnAssets = field(default_factory=OwnAssets)
    """What came with the user's network, beside those."""
    last_resort: LastResort | None = None

    def connect(self, name: str, hub: HubDraft, bus: int, node: int) -> None:
        self.hubs[name] = hub
        self.connections.append(
            Connection(
                hub=name,
                bus=bus,
                node=node if hub.settings.connection_m3h else None,
                connection_kw=hub.settings.connection_kw,
                connection_m3h=hub.settings.connection_m3h,
            )
        )

    @property
    def profiles(self) -> dict[str, Array]:
        gas = {} if self.gas is NO_GAS else {"gas": self.gas_peak * self.grid.profile("gas")}
        return {**gas, "load": self.load_peak * self.grid.profile("load"), **self.own.profiles}


def battery(name: str, bus: int, rate_kw: float, hours: float, premium: float) -> PowerStore:
    capacity_kwh = round(rate_kw * hours, 3)
    return PowerStore(
        name=name,
        bus=bus,
        capacity_kwh=capacity_kwh,
        initial_kwh=capacity_kwh / 2,
        min_kwh=round(capacity_kwh / 10, 4),
        charge_kw=rate_kw,
        discharge_kw=rate_kw,
        wear_cost=0.02,
        premium=premium,
    )


def gas_holder(name: str, node: int, rate_m3h: float, hours: float, premium: float) -> GasStore:
    return GasStore(
        name=name,
        node=node,
        capacity_m3=rate_m3h * hours,
        initial_m3=rate_m3h * hours / 2,
        charge_m3h=rate_m3h,
        discharge_m3h=rate_m3h,
        premium=premium,
    )


def gas_unit(
    name: str, bus: int, node: int, max_kw: float, efficiency: float, premium: float
) -> GasUnit:
    return GasUnit(
        name=name,
        bus=bus,
        node=node,
        min_kw=round(0.1 * max_kw, 3),
        max_kw=max_kw,
        min_kvar=round(-0.3 * max_kw, 3),
        max_kvar=round(0.3 * max_kw, 3),
        efficiency=efficiency,
        premium=premium,
    )


def write_case(folder: Path, case: CaseDraft) -> None:
    """Write all but what `flexmarket day-ahead` adds."""
    grid, operator = case.grid, folder / "operator"
    usual = grid.pair("power_price", "gas_price")
    power_price, gas_price = usual if case.prices is None else case.prices
    prices = {"power_price": power_price, "gas_price": gas_price}
    premiums = {name: grid.profile(name) for name in ("power_premium", "gas_premium")}
    if case.gas is NO_GAS:
        del prices["gas_price"], premiums["gas_premium"]
    else:
        write_gas_network(operator / "gas", case.gas)
        write_rows(operator / "gas_units.csv", GasUnit, case.gas_units)
        write_rows(operator / "gas_stores.csv", GasStore, case.gas_stores)
    levels = {"power_price_level": 0.1, "gas_price_level": 0.4}
    write_settings(folder / "market.toml", {**grid.header, "name": case.name, **levels})

    own = {"gas_lhv_kwh_m3": LHV_KWH_M3, "noise": NOISE.model_dump()}
    write_settings(
        operator / "operator.toml", {**grid.header, **own, "last_resort": case.last_resort}
    )
    write_power_network(operator / "power", case.power)
    write_series(operator / "prices.csv", prices)
    write_series(operator / "premiums.csv", premiums)
    write_series(operator / "profiles.csv", case.profiles)
    write_series(operator / "weather.csv", grid.weather)
    write_rows(operator / "hubs.csv", Connection, case.connections)
    write_rows(operator / "pv.csv", PvPlant, case.own.pv + case.pv)
    write_rows(operator / "wind.csv", WindPlant, case.own.wind + case.wind)
    write_rows(operator / "stores.csv", PowerStore, case.own.stores + case.stores)
    write_optional_rows(operator / "generators.csv", Generator, case.own.generators)

    for name, hub in case.hubs.items():
        write_hub(folder / "hubs" / name, hub, prices)


def write_hub(folder: Path, hub: HubDraft, prices: dict[str, Array]) -> None:
    write_settings(folder / "hub.toml", hub.settings)
    if hub.series:
        write_series(folder / "series.csv", hub.series)
    write_series(folder / "prices.csv", prices)
    if hub.stays:
        write_rows(folder / "evs.csv", EvStay, hub.stays)
