"""The kinds of device by `type`: built in, from files that the user names, or installed. Those
files may also hold an owner's optimiser.

No case file can add one, so opening a case runs no code.
"""

import hashlib
import sys
from collections.abc import Iterable
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from weakref import WeakKeyDictionary

from hub_agent.devices.absorption_chiller import AbsorptionChiller
from hub_agent.devices.base import Device
from hub_agent.devices.boiler import Boiler
from hub_agent.devices.chp import Chp
from hub_agent.devices.converter import Converter
from hub_agent.devices.demand_response import ColdShift, HeatShift, PowerShift, Shift
from hub_agent.devices.electric_heater import ElectricHeater
from hub_agent.devices.generators import Pv, Wind
from hub_agent.devices.heat_pump import HeatPump
from hub_agent.devices.rules import class_faults
from hub_agent.devices.stores import Battery, ColdStore, HeatStore, Store
from hub_agent.own_optimiser import Optimiser
from protocol.errors import InputError, Problem
from protocol.own_code import OWN_FAULTS, describe, line_in

ENTRY_POINTS = "flexmarket.devices"

_CLASSES: tuple[type[Device], ...] = (
    *(Chp, Boiler, HeatPump, AbsorptionChiller, ElectricHeater, Converter, Pv, Wind),
    *(Battery, HeatStore, ColdStore, Store, PowerShift, HeatShift, ColdShift, Shift),
)
BUILT_IN = {one.kind: one for one in _CLASSES}

_Own = type[Device] | type[Optimiser]
_named: dict[str, tuple[_Own, Path]] = {}
"""A device by its kind, and an optimiser by its class's name."""
_digests: WeakKeyDictionary[type, str] = WeakKeyDictionary()


def use_device_files(files: Iterable[str | Path]) -> None:
    """Run these files. Their classes take the place of those named before in this process."""
    found: dict[str, tuple[_Own, Path]] = {}
    for path in dict.fromkeys(Path(file).absolute() for file in files):
        for one in _classes_in(path):
            kind = one.kind if issubclass(one, Device) else one.__name__
            if kind in BUILT_IN or kind in found:
                owner = found[kind][1] if kind in found else "flexmarket"
                message = f"the kind {kind!r} of {one.__name__} is already taken by {owner}"
                raise InputError([Problem(path, message)])
            found[kind] = one, path
    _named.clear()
    _named.update(found)


def device_files(kinds: Iterable[str] | None = None) -> list[Path]:
    """The files in use; with `kinds`, only those that define one of them."""
    wanted = _named.keys() if kinds is None else set(kinds)
    return list(dict.fromkeys(path for kind, (_, path) in _named.items() if kind in wanted))


def named_optimisers() -> dict[str, type[Optimiser]]:
    return {name: one for name, (one, _) in _named.items() if issubclass(one, Optimiser)}


def _named_devices() -> dict[str, type[Device]]:
    return {kind: one for kind, (one, _) in _named.items() if issubclass(one, Device)}


def known_kinds() -> list[str]:
    installed = (entry.name for entry in entry_points(group=ENTRY_POINTS))
    return [*BUILT_IN, *_named_devices(), *installed]


def find_kind(kind: str) -> type[Device] | None:
    """Raises ValueError for an installed one that cannot be used."""
    if known := BUILT_IN.get(kind) or _named_devices().get(kind):
        return known
    for entry in entry_points(group=ENTRY_POINTS, name=kind):
        try:
            found: type[Device] = entry.load()
        except OWN_FAULTS as error:
            raise ValueError(f"the installed {entry.value} fails: {describe(error)}") from None
        faults = class_faults(found)
        if faults or found.kind != kind:
            fault = faults[0] if faults else f"has the kind {found.kind!r}"
            raise ValueError(f"the installed {entry.value} {fault}")
        return found
    return None


def source_of(own: type) -> str:
    return str(getattr(sys.modules[own.__module__], "__file__", ""))


def source_digest(own: type) -> str:
    """Of a named class's file as it was when it was run, whatever its path and line ends."""
    return _digests[own]


def _classes_in(path: Path) -> list[_Own]:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError([Problem(path, f"cannot be read: {error.strerror}")]) from None
    module = ModuleType(f"flexmarket_devices_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # pydantic looks annotations up there
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except OWN_FAULTS as error:
        raise InputError([Problem(path, describe(error), line_in(error, str(path)))]) from None
    own = [
        one
        for name, one in vars(module).items()
        if isinstance(one, type)
        and issubclass(one, Device | Optimiser)
        and one.__module__ == module.__name__
        and not name.startswith("_")
    ]
    devices = [one for one in own if issubclass(one, Device)]
    faults = [f"{one.__name__} {fault}" for one in devices for fault in class_faults(one)]
    if faults or not own:
        faults = faults or ["defines no subclass of flexmarket.devices.Device, and no Optimiser"]
        raise InputError([Problem(path, fault) for fault in faults])
    digest = hashlib.sha256(b"\n".join(source.splitlines())).hexdigest()
    _digests.update(dict.fromkeys(own, digest))
    return list(dict.fromkeys(own))
