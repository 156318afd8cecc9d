"""hub.toml: a hub's connection, its own carriers and its devices."""

import re
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, Field

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import Problems, quoted, suggestion
from agent_kit.inputs.records import (
    NAME_PATTERN,
    PATTERN_MEANINGS,
    RARE,
    AgentSettings,
    Name,
    NonNegative,
    Positive,
    Record,
)
from agent_kit.inputs.settings import Place, SettingsFile
from agent_kit.inputs.tables import REMARKS
from hub_agent.devices.absorption_chiller import AbsorptionChiller
from hub_agent.devices.base import CARRIERS, Device
from hub_agent.devices.boiler import Boiler
from hub_agent.devices.chp import Chp
from hub_agent.devices.demand_response import ColdShift, HeatShift, PowerShift
from hub_agent.devices.electric_heater import ElectricHeater
from hub_agent.devices.generators import Pv, Wind
from hub_agent.devices.heat_pump import HeatPump
from hub_agent.devices.registry import BUILT_IN, find_kind, known_kinds, named_optimisers
from hub_agent.devices.rules import RESERVED_KEYS
from hub_agent.devices.stores import Battery, ColdStore, HeatStore
from hub_agent.own_optimiser import Optimiser
from protocol.zones import LEAST_ZONE, MOST_DISCLOSURES

_LONGEST_LABEL = 64


def _own_carrier(name: str) -> str:
    """It becomes a part of column names."""
    name = name.casefold()
    if name in CARRIERS:
        raise ValueError(f"every hub has {name}; list only further carriers")
    if not re.fullmatch(r"(?!day_ahead)[a-z](_?[a-z0-9]){0,30}", name):
        raise ValueError(f"{quoted(name)} is no carrier's name: use a-z, 0-9 and _")
    return name


class Privacy(Record):
    """What the owner lets a market see."""

    require_masking: bool = False
    require_sealing: bool = False
    least_zone: Annotated[int, Field(ge=1, le=100_000)] = LEAST_ZONE
    most_disclosures: Annotated[int, Field(ge=0, le=1000)] = MOST_DISCLOSURES
    cost_noise: Annotated[float, Field(ge=0, le=0.9)] = 0.025
    """The most by which a device's costs are varied in a market on zone sums, as a share. With 0
    the hub adds no noise of any kind there."""
    noise_secret: str = ""


class Bidding(Record):
    """How the hub's replies depart from its true costs and capacity. Its results never do."""

    markup: Annotated[float, Field(ge=0.01, le=1000)] = 1
    """A factor on all that its devices cost, the energy that they use included."""
    withhold: Annotated[float, Field(ge=0, le=1)] = 0
    """The share of each device's range, either side of its day-ahead schedule, that is not bid."""


class HubSettings(AgentSettings):
    """A section such as [battery] is short for [devices.battery] with that type."""

    kind: Name = "other"
    connection_kw: Positive
    connection_m3h: NonNegative = 0
    gas_lhv_kwh_m3: Positive = 10
    carriers: Annotated[tuple[Annotated[str, AfterValidator(_own_carrier)], ...], RARE] = ()
    privacy: Privacy | None = None
    bidding: Bidding | None = None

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
    devices: dict[str, Any] | None = None
    """As they stand in the file. `read_devices` checks each against its type."""
    optimiser: dict[str, Any] | None = None
    """The `type` of the owner's own class, which takes the place of all devices, and its keys."""

    @property
    def sections(self) -> dict[str, Device]:
        return {name: value for name, value in self if isinstance(value, Device)}


class NamedDevice(NamedTuple):
    device: Device
    label: str


def read_hub_settings(file: SettingsFile) -> tuple[HubSettings | None, dict[str, str]]:
    """With the labels that its short sections give their devices."""
    given = {kind: label for kind in BUILT_IN if (label := file.take(kind, "label")) is not None}
    for kind, label in given.items():
        _check_label(file, (kind,), label)
    return file.read(HubSettings), given


def _check_label(file: SettingsFile, place: Place, label: Any) -> None:
    if not (isinstance(label, str) and label.isprintable() and 0 < len(label) <= _LONGEST_LABEL):
        file.report((*place, "label"), f"must be text of 1 to {_LONGEST_LABEL} characters")


def all_carriers(file: SettingsFile) -> tuple[str, ...]:
    """Whatever else is wrong with the file."""
    given = file.given("carriers")
    own = [str(name).strip().casefold() for name in given] if isinstance(given, list) else []
    return tuple(dict.fromkeys([*CARRIERS, *own]))


def device_names(file: SettingsFile) -> list[str]:
    """Of the short sections and then of [devices.NAME], in lower case, faulty ones included."""
    short = [kind for kind in BUILT_IN if file.given(kind) is not None]
    return [*short, *(name.casefold() for name in _named_sections(file))]


def read_devices(file: SettingsFile) -> dict[str, NamedDevice]:
    """The sound ones among the sections [devices.NAME]. The others are reported."""
    devices, names = {}, device_names(file)
    for name, content in _named_sections(file).items():
        place = ("devices", name)
        if not re.fullmatch(NAME_PATTERN, name) or name != name.strip():
            file.report(place, f"{quoted(name)} {PATTERN_MEANINGS[NAME_PATTERN]}")
        elif REMARKS.match(name):
            file.report(place, "a column that begins like this is a remark; choose another name")
        elif names.count(name.casefold()) > 1:
            file.report(place, "another device has this name, letter case aside")
        elif not isinstance(content, dict):
            file.report(place, "must be a section [devices.NAME] with a type")
        elif device := _read_device(file, name, content):
            devices[name] = device
    return devices


def read_optimiser_class(file: SettingsFile) -> type[Optimiser] | None:
    """That which the section [optimiser] names, if there is one. A fault is reported."""
    section, known = file.given("optimiser"), named_optimisers()
    if not isinstance(section, dict):
        return None
    name = section.get("type")
    if devices := device_names(file):
        file.report(("optimiser",), f"it takes the place of all devices, so delete {devices[0]}")
    elif isinstance(bidding := file.given("bidding"), dict) and bidding.get("withhold"):
        file.report(("bidding", "withhold"), "needs devices; an optimiser's class does it itself")
    elif not isinstance(name, str):
        file.report(("optimiser", "type"), "needs the name of your class, in quotation marks")
    elif name not in known:
        hint = suggestion(name, known) if known else ""
        file.report(
            ("optimiser", "type"), f"{quoted(name)} is not known (give --devices FILE.py){hint}"
        )
    else:
        return known[name]
    return None


def named_types(path: Path) -> list[str]:
    """The `type` of the optimiser and of each [devices.NAME], even in a faulty hub.toml."""
    file = SettingsFile(path, Problems())
    devices = [one for one in _named_sections(file).values() if isinstance(one, dict)]
    types = [key_of(str(v)) for one in devices for k, v in one.items() if key_of(k) == "type"]
    own = file.given("optimiser")
    return [*types, str(own.get("type"))] if isinstance(own, dict) else types


def _named_sections(file: SettingsFile) -> dict[str, Any]:
    given = file.given("devices")
    return given if isinstance(given, dict) else {}


def _read_device(file: SettingsFile, name: str, content: dict[str, Any]) -> NamedDevice | None:
    place = ("devices", name)
    head = {key_of(key): value for key, value in content.items() if key_of(key) in RESERVED_KEYS}
    try:
        model = _find_type(head.get("type"))
    except ValueError as error:
        file.report((*place, "type"), str(error))
        return None
    label = head.get("label", model.label or name)
    _check_label(file, place, label)
    keys = {key: value for key, value in content.items() if key_of(key) not in RESERVED_KEYS}
    device = file.section(keys, model, place, {"carriers": all_carriers(file)})
    return NamedDevice(device, label) if device else None


def _find_type(kind: Any) -> type[Device]:
    if not isinstance(kind, str):
        raise ValueError(f"needs a value in quotation marks{suggestion('', known_kinds())}")
    if found := find_kind(key_of(kind)):
        return found
    raise ValueError(
        f"{quoted(kind)} is not known (for a kind of your own, give --devices FILE.py)"
        + suggestion(kind, known_kinds())
    )
