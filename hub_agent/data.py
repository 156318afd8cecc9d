"""A hub's folder: hub.toml, series.csv, prices.csv, evs.csv and day_ahead.csv."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import FolderSettings, Name, NonNegative, Positive, Record
from agent_kit.inputs.schedule import read_prices
from agent_kit.inputs.settings import read_settings
from agent_kit.inputs.tables import read_rows, read_series
from hub_agent.devices.absorption_chiller import AbsorptionChiller
from hub_agent.devices.base import Carrier, Device, Site
from hub_agent.devices.boiler import Boiler
from hub_agent.devices.chp import Chp
from hub_agent.devices.demand_response import ColdShift, HeatShift, PowerShift
from hub_agent.devices.electric_heater import ElectricHeater
from hub_agent.devices.ev import VEHICLE_FIELDS, Ev, EvStay
from hub_agent.devices.generators import Pv, Wind
from hub_agent.devices.heat_pump import HeatPump
from hub_agent.devices.stores import Battery, ColdStore, HeatStore
from protocol.rounds import Array

LOAD_COLUMNS: dict[Carrier, str] = {
    "power": "power_load_kw",
    "heat": "heat_load_kw",
    "cold": "cold_load_kw",
}


class HubSettings(FolderSettings):
    """hub.toml. Every device is optional."""

    kind: Name = "other"
    connection_kw: Positive
    connection_m3h: NonNegative = 0
    gas_lhv_kwh_m3: Positive = 10

    chp: Chp | None = None
    boiler: Boiler | None = None
    heat_pump: HeatPump | None = None
    absorption_chiller: AbsorptionChiller | None = None
    electric_heater: ElectricHeater | None = None
    pv: Pv | None = None
    wind: Wind | None = None
    battery: Battery | None = None
    heat_store: HeatStore | None = None
    cold_store: ColdStore | None = None
    power_shift: PowerShift | None = None
    heat_shift: HeatShift | None = None
    cold_shift: ColdShift | None = None


@dataclass(frozen=True)
class HubData:
    settings: HubSettings
    site: Site
    prices: Array
    """(2, steps): the day-ahead price per kWh and per m³."""
    evs: dict[str, Ev]

    @property
    def devices(self) -> dict[str, Device]:
        fixed = {name: value for name, value in self.settings if isinstance(value, Record)}
        return {**fixed, **self.evs}  # type: ignore[dict-item]


def read_hub(folder: Path, problems: Problems) -> HubData | None:
    """Everything but the day-ahead schedule; None if any of it is faulty."""
    known = len(problems.found)
    settings = read_settings(folder / "hub.toml", HubSettings, problems)
    stays = read_rows(folder / "evs.csv", EvStay, problems, optional=True)
    if settings is None:
        return None
    weather = {IRRADIANCE: settings.pv, WIND_SPEED: settings.wind}
    series = read_series(
        folder / "series.csv",
        settings.steps,
        problems,
        required=[column for column, device in weather.items() if device],
        optional=[*LOAD_COLUMNS.values(), *(c for c, device in weather.items() if not device)],
        nonnegative=True,
    )
    prices = read_prices(folder, settings.steps, problems)
    evs = _fleet(folder / "evs.csv", stays, settings, problems)
    if prices is None or len(problems.found) > known:
        return None
    none = np.zeros(settings.steps)
    site = Site(
        settings.steps,
        settings.step_h,
        settings.gas_lhv_kwh_m3,
        {carrier: series.get(column, none) for carrier, column in LOAD_COLUMNS.items()},
        {column: series.get(column, none) for column in weather},
    )
    return HubData(settings, site, prices, evs)


def _fleet(
    path: Path, stays: list[EvStay], settings: HubSettings, problems: Problems
) -> dict[str, Ev]:
    fleet: dict[str, list[EvStay]] = {}
    taken: dict[tuple[str, int], EvStay] = {}
    for stay in stays:
        if stay.ev.lower() in HubSettings.model_fields:
            problems.add(path, f"{stay.ev!r} is a name used in hub.toml", stay.row, "ev")
        steps = stay.shares(settings.steps, settings.step_h)
        if not steps:
            message = f"the stay lies outside hours 0 to {settings.steps * settings.step_h:g}"
            problems.add(path, message, stay.row, "arrival_h")
        if shared := [t for t in steps if (stay.ev, t) in taken]:
            other = taken[stay.ev, shared[0]]
            message = f"the stay shares step {shared[0]} with the one in row {other.row}"
            problems.add(path, message, stay.row, "arrival_h")
        taken.update({(stay.ev, t): stay for t in steps})
        fleet.setdefault(stay.ev, []).append(stay)
        first = fleet[stay.ev][0]
        for name in VEHICLE_FIELDS:
            if getattr(stay, name) != getattr(first, name):
                message = f"differs from row {first.row}, which is the same vehicle"
                problems.add(path, message, stay.row, name)
    spellings: dict[str, str] = {}
    for name, rows in fleet.items():
        if (other_name := spellings.setdefault(name.casefold(), name)) != name:
            message = f"{name!r} and {other_name!r} differ only in letter case"
            problems.add(path, message, rows[0].row, "ev")
    return {name: Ev(tuple(rows)) for name, rows in fleet.items()}
