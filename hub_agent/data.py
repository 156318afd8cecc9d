"""A hub's folder: hub.toml, series.csv, prices.csv, evs.csv and day_ahead.csv.

A hub with plain bids has nomination.csv and offers.csv in place of its series, prices and devices.
"""

from collections.abc import Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED
from agent_kit.inputs.made_from import Inputs, check_made_from
from agent_kit.inputs.nomination import NOMINATION_FILE, check_within_connection, read_nomination
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.schedule import DAY_AHEAD_FILE, REMAKE, read_prices
from agent_kit.inputs.settings import SettingsFile
from agent_kit.inputs.table_file import has_table
from agent_kit.inputs.tables import read_rows, read_series
from hub_agent.devices.base import CARRIERS, Device, Site
from hub_agent.devices.demand_response import BaseShift
from hub_agent.devices.ev import Ev, EvStay, group_stays
from hub_agent.devices.generators import Pv
from hub_agent.devices.offers import OFFERS_FILE, Offer, Offers, check_offers
from hub_agent.devices.registry import BUILT_IN, source_digest, source_of
from hub_agent.devices.rules import build_faults
from hub_agent.devices.stores import BaseStore
from hub_agent.own_optimiser import HubInput, Optimiser
from hub_agent.settings import (
    HubSettings,
    all_carriers,
    device_names,
    read_devices,
    read_hub_settings,
    read_optimiser_class,
)
from protocol.delivery_day import starts_differ
from protocol.own_code import OWN_FAULTS, describe, line_in
from protocol.rounds import EXCHANGE_COLUMNS, GAS, POWER, Array

HUB_FILE = "hub.toml"
_SAME = 1e-5
_OPTIMISER_FILE = "the optimiser's file"
"""Its name in day_ahead.json. The schedule's stored cost comes from that code."""


def load_columns(carriers: Iterable[str]) -> dict[str, str]:
    return {carrier: f"{carrier}_load_kw" for carrier in carriers if carrier != "gas"}


LOAD_COLUMNS = load_columns(CARRIERS)


@dataclass(frozen=True)
class HubData:
    settings: HubSettings
    site: Site
    prices: Array
    """(2, steps): the day-ahead price per kWh and per m³."""
    devices: dict[str, Device]
    """By name: the short sections, then [devices.NAME], then the vehicles."""
    labels: dict[str, str]
    optimiser: type[Optimiser] | None = None
    """The owner's own class. A hub that has one has no devices."""

    @property
    def optimiser_input(self) -> HubInput:
        """With copies, which the owner's code may change."""
        own = self.settings
        keys = {key: value for key, value in (own.optimiser or {}).items() if key != "type"}
        given = deepcopy((keys, dict(self.site.series)))
        return HubInput(own.steps, own.step_h, own.connection_kw, own.connection_m3h, *given)

    @property
    def kinds(self) -> list[str]:
        """The `type` of each device, or that of its optimiser."""
        own = self.optimiser
        return [own.__name__] if own else [one.kind for one in self.devices.values()]

    @property
    def evs(self) -> dict[str, Ev]:
        return {name: one for name, one in self.devices.items() if isinstance(one, Ev)}

    @property
    def offers(self) -> Offers | None:
        """Of a hub with plain bids, which has no other device."""
        return next((one for one in self.devices.values() if isinstance(one, Offers)), None)

    @property
    def nominated(self) -> Array:
        """(2, steps): the exchange that the owner of a hub with plain bids has written down."""
        assert self.offers
        return np.array([self.site.load_kw["power"], self.offers.gas_m3h])

    def check_schedule(self, folder: Path, table: Mapping[str, Array], problems: Problems) -> None:
        """`table` is its day-ahead schedule. A hub with plain bids cannot keep an earlier one."""
        if not self.offers:
            check_made_from(folder, table, self.schedule_inputs, problems)
            return
        for name, nominated in zip(EXCHANGE_COLUMNS, self.nominated, strict=True):
            if (apart := abs(table.get(name, nominated) - nominated)).max() > _SAME:
                message = f"step {apart.argmax()} has changed since {DAY_AHEAD_FILE} was made"
                problems.add(folder / NOMINATION_FILE, f"{message}; {REMAKE}", field=name)

    @property
    def schedule_inputs(self) -> Inputs:
        own, evs = self.settings, self.evs
        fixed = {name: [one.kind, one] for name, one in self.devices.items() if name not in evs}
        keys: tuple[str, ...] = (
            "steps",
            "step_minutes",
            "connection_kw",
            "connection_m3h",
            "gas_lhv_kwh_m3",
        )
        if self.offers:
            settings = {key: getattr(own, key) for key in keys}
            bids = self.offers.offers
            return {HUB_FILE: settings, NOMINATION_FILE: self.nominated, OFFERS_FILE: bids}
        keys += ("optimiser",) * bool(own.optimiser)
        code = {_OPTIMISER_FILE: source_digest(self.optimiser)} if self.optimiser else {}
        return {
            HUB_FILE: {"devices": fixed} | {key: getattr(own, key) for key in keys},
            "series.csv": {name: one for name, one in self.site.series.items() if one.any()},
            "prices.csv": self.prices if own.connection_m3h else self.prices[0],
            "evs.csv": evs,
            **code,
        }


def read_hub(folder: Path, problems: Problems) -> HubData | None:
    """Everything but the day-ahead schedule; None if any of it is faulty."""
    known = problems.count
    file = SettingsFile(folder / HUB_FILE, problems)
    settings, labels = read_hub_settings(file)
    if has_table(folder / OFFERS_FILE):
        data = _read_plain_bids(folder, file, settings, problems)
        return None if problems.count > known else data
    named, carriers = read_devices(file), all_carriers(file)
    devices = (settings.sections if settings else {}) | {n: d.device for n, d in named.items()}
    _check_shifts(file, devices)
    optimiser, has_optimiser = read_optimiser_class(file), file.given("optimiser") is not None
    grid = settings or file.time_grid()
    steps = grid.steps if grid else None

    needed = list(dict.fromkeys(column for one in devices.values() for column in one.columns()))
    usual = [*load_columns(carriers).values(), IRRADIANCE, WIND_SPEED]
    outputs = [one.series for one in devices.values() if isinstance(one, Pv) and one.series]
    is_unsure = not file.is_parsed or (problems.count > known and file.given("devices") is not None)
    series = {}
    if has_table(folder / "series.csv") or not all(map(_needs_no_load, devices.values())):
        series = read_series(
            folder / "series.csv",
            steps,
            problems,
            required=needed,
            optional=[column for column in usual if column not in needed],
            others=is_unsure or has_optimiser,
            nonnegative=usual + outputs,
        )
    prices = read_prices(folder, steps, problems, bool(settings and settings.connection_m3h))
    stays = read_rows(folder / "evs.csv", EvStay, problems, optional=True)
    evs = group_stays(folder / "evs.csv", stays, grid, device_names(file), problems)
    if has_optimiser and evs:
        problems.add(
            folder / "evs.csv", "a hub with an [optimiser] has no devices; delete this file"
        )
    if settings is None or prices is None or problems.count > known:
        return None

    none = np.zeros(settings.steps)
    loads = {c: series.get(column, none) for c, column in load_columns(carriers).items()}
    site = Site(settings.steps, settings.step_h, settings.gas_lhv_kwh_m3, carriers, loads, series)
    for name, (device, _) in named.items():
        if device.kind not in BUILT_IN:
            _check_rules(file, name, device, site)
    if problems.count > known:
        return None
    devices |= evs
    labels |= {name: one.label for name, one in named.items()}
    labels = {name: labels.get(name, device.label) for name, device in devices.items()}
    data = HubData(settings, site, prices, devices, labels, optimiser)
    if optimiser:
        _check_optimiser(file, optimiser, data.optimiser_input)
    return None if problems.count > known else data


def _read_plain_bids(
    folder: Path, file: SettingsFile, settings: HubSettings | None, problems: Problems
) -> HubData | None:
    offers_path, path = folder / OFFERS_FILE, folder / NOMINATION_FILE
    models = [*device_names(file), *["optimiser"] * (file.given("optimiser") is not None)]
    others = [f"[{name}] of {HUB_FILE}" for name in models]
    others += [name for name in ("series.csv", "evs.csv") if has_table(folder / name)]
    if others:
        message = f"offers take the place of a model; delete this file, or {', '.join(others)}"
        problems.add(offers_path, message)
    offers = read_rows(offers_path, Offer, problems)
    if not has_table(path):
        problems.add(path, f"the file is missing; a hub with {OFFERS_FILE} writes its own")
        return None
    nomination = read_nomination(path, settings.steps if settings else None, problems)
    if not (settings and nomination):
        return None
    if starts_differ(nomination.start, settings.start):
        message = f"it is {nomination.start}, and `start` in {HUB_FILE} is {settings.start}"
        problems.add(path, message, nomination.rows[0], "day_start")
    check_within_connection(path, nomination, settings, HUB_FILE, problems)
    kw, steps = nomination.exchange[POWER], settings.steps
    check_offers(offers_path, offers, kw, settings.connection_kw, problems)
    loads = dict.fromkeys(LOAD_COLUMNS, np.zeros(steps)) | {"power": kw}
    series = {LOAD_COLUMNS["power"]: kw}
    site = Site(steps, settings.step_h, settings.gas_lhv_kwh_m3, CARRIERS, loads, series)
    device = Offers(offers=tuple(offers), gas_m3h=tuple(nomination.exchange[GAS].tolist()))
    name = device.kind
    return HubData(settings, site, np.zeros((2, steps)), {name: device}, {name: device.label})


def _check_optimiser(file: SettingsFile, optimiser: type[Optimiser], given: HubInput) -> None:
    try:
        optimiser(given)
    except OWN_FAULTS as error:
        source = source_of(optimiser)
        line = line_in(error, source)
        place = f"{optimiser.__name__} in {source}" + f", line {line}," * bool(line)
        file.report(("optimiser",), f"{place} cannot be made: {describe(error)}")


def _needs_no_load(device: Device) -> bool:
    """In a hub with any other device, a missing series.csv is more likely lost than left out."""
    return isinstance(device, BaseStore) and device.carrier == "power"


def _check_shifts(file: SettingsFile, devices: dict[str, Device]) -> None:
    shares: dict[str, float] = {}
    for name, device in devices.items():
        if isinstance(device, BaseShift):
            shares[device.carrier] = total = shares.get(device.carrier, 0) + device.share
            if total > 1 + 1e-9:
                message = f"the shifts of {device.carrier} add up to {total:g} of its load"
                file.report(("devices", name, "share"), message)


def _check_rules(file: SettingsFile, name: str, device: Device, site: Site) -> None:
    source = source_of(type(device))
    try:
        faults = build_faults(device, site)
    except OWN_FAULTS as error:
        faults = [f"`build` fails in line {line_in(error, source)}: {describe(error)}"]
    for fault in faults:
        file.report(("devices", name), f"{type(device).__name__} in {source}: {fault}")
