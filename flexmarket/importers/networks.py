"""Read a power or gas network from another tool's file. Nothing in the file is run."""

import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from agent_kit.inputs.formats import not_read, text_format
from flexmarket.casebuild.own_assets import OwnAssets
from flexmarket.importers.import_log import ImportLog
from flexmarket.importers.matpower import read_matpower
from flexmarket.importers.panda_json import PandaNet
from flexmarket.importers.pandapipes_json import ambient_bar, read_pandapipes
from flexmarket.importers.pandapower_json import read_pandapower
from flexmarket.importers.power_draft import PowerFile
from flexmarket.importers.simbench_csv import is_simbench, read_simbench
from flexmarket.importers.year_profiles import YearProfiles
from operator_agent.assets import Generator, PvPlant, WindPlant
from operator_agent.gas.flow import GasFlow
from operator_agent.gas.network import GasNetwork
from operator_agent.limits import FlowError, Limit
from operator_agent.power.flow import PowerFlow
from operator_agent.power.network import PowerNetwork

Network = TypeVar("Network", PowerNetwork, GasNetwork)

_POWER_FORMATS = "a MATPOWER .m file, JSON from pandapower.to_json, or SimBench's CSV folder or zip"
_GAS_FORMATS = "JSON from pandapipes.to_json"
_BY_ENDING = {
    ".csv": "one CSV table",
    ".dss": "an OpenDSS script",
    ".glm": "a GridLAB-D model",
    ".raw": "a PSS/E raw file",
    ".uct": "a UCTE file",
}


@dataclass(frozen=True)
class Imported(Generic[Network]):
    network: Network
    notes: list[str]
    """What was assumed and what was left out, a sentence each."""
    figures: dict[str, float]
    """The network's size, and its exact flow at the file's operating point."""
    assets: OwnAssets = field(default_factory=OwnAssets)
    profiles: YearProfiles | None = None

    def assets_over(
        self, day: date | None, steps: int, step_h: float, from_h: float = 0
    ) -> tuple[OwnAssets, list[str]]:
        """With the file's profiles on these steps, if it has any; and a note on which day."""
        own: OwnAssets = self.assets
        year = self.profiles
        if year is None or not isinstance(self.network, PowerNetwork):
            return own, []
        loads = self.network.loads
        plants: list[PvPlant | WindPlant | Generator] = [*own.pv, *own.wind, *own.generators]
        names = {one.profile for one in plants} | {one.profile for one in loads}
        used = sorted(filter(None, names | {one.q_profile for one in loads}))
        load_kw = {name: sum(one.p_kw for one in loads if one.profile == name) for name in used}
        row, which = year.choose_day(day, {name: kw for name, kw in load_kw.items() if kw > 0})
        profiles = year.on_steps(used, row, from_h, steps, step_h)
        return replace(own, profiles=profiles), [
            f"Took the file's {len(used)} profiles from {which}."
        ]


def import_power(path: str | Path) -> Imported[PowerNetwork]:
    """Raises `InputError` with what it refuses."""
    log = ImportLog(Path(path))
    with _reading(log):
        found = _read_power(log)
        network, kva = found.network, np.array([list(found.saved_kva.values())])
        flow = PowerFlow(network)
        state = flow.solve(np.hstack([kva.real, kva.imag]))
    if not found.profiles:  # with them, loads and plants never peak together
        _note_broken(flow.limits, flow.excess(state)[0], log)
    figures = {
        "buses": len(network.buses),
        "branches": len(network.branches),
        "load_kw": float(kva.real.sum()),
        "losses_kw": float(state.losses_kw[0]),
        "v_min_pu": float(state.v_pu.min()),
        "v_min_bus": network.buses[state.v_pu.argmin()].bus,
    }
    return Imported(network, log.notes, figures, found.assets, found.profiles)


def import_gas(path: str | Path) -> Imported[GasNetwork]:
    """Raises `InputError` with what it refuses."""
    log = ImportLog(Path(path))
    with _reading(log):
        text = _text(log, _GAS_FORMATS, ("JSON",))
        network = read_pandapipes(PandaNet.parse(text, "pandapipesNet", log))
        nodes, flow = network.nodes, GasFlow(network)
        state = flow.solve(np.array([[node.gas_m3h - node.feed_in_m3h for node in nodes]]))
    _note_broken(flow.limits, flow.excess(state)[0], log)
    for one, m3h in zip(network.regulators, state.regulator_m3h[0], strict=True):
        if m3h < -1e-6:
            message = "Gas flows back, as in pandapipes, where a real regulator would close"
            log.note(message, f"regulator {one.from_node}-{one.to_node}")
    ambient = np.array([ambient_bar(node.height_m) for node in nodes])
    gauge_bar = state.pressure_bar[0] - ambient
    lowest = int(np.lexsort([state.squared_bar2[:, 0], gauge_bar])[0])
    figures = {
        "nodes": len(nodes),
        "pipes": len(network.pipes),
        "compressors": len(network.compressors),
        "regulators": len(network.regulators),
        "demand_m3h": float(state.import_m3h[0]),
        "pressure_min_bar_abs": float(state.pressure_bar[0, lowest]),
        "pressure_min_bar_gauge": float(gauge_bar[lowest]),
        "pressure_min_node": nodes[lowest].node,
    }
    return Imported(network, log.notes, figures)


def _read_power(log: ImportLog) -> PowerFile:
    if is_simbench(log.path):
        return read_pandapower(*read_simbench(log))
    text = _text(log, _POWER_FORMATS, ("JSON", "a MATPOWER case"))
    if log.path.suffix.lower() != ".json" and not text.lstrip().startswith("{"):
        return read_matpower(text.replace("\u00a0", " "), log)
    net = PandaNet.parse(text, "pandapowerNet", log)
    return read_pandapower(net, net.profiles())


def _text(log: ImportLog, wanted: str, read: Collection[str]) -> str:
    if log.path.is_dir():
        log.stop(f"is a folder that holds no grid; give {wanted}")
    text = log.read_text(wanted)
    kind = text_format(text) or _BY_ENDING.get(log.path.suffix.lower())
    if kind and kind not in read:
        log.stop(not_read(kind, wanted))
    if not kind and log.path.suffix.lower() not in (".m", ".json") and "baseMVA" not in text:
        log.stop(f"is empty, or in a format that is not known; give {wanted}")
    return text


@contextmanager
def _reading(log: ImportLog) -> Iterator[None]:
    """Turn every way of failing on a file into a refusal."""
    try:
        yield
    except FlowError as error:
        log.stop(f"at the file's own load, {error.reason}; check the units in the file")
    except (
        zipfile.BadZipFile,
        ArithmeticError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        log.stop(f"holds a value of the wrong kind or size ({error})")


def _note_broken(limits: list[Limit], excess: np.ndarray, log: ImportLog) -> None:
    for at in np.argsort(-excess, kind="stable"):
        if excess[at] > 1e-6:
            log.note(
                f"Base load breaks {limits[at].kind} limits; lower the profile or widen the limits",
                limits[at].element,
            )
