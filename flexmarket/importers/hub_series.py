"""Put measured loads and PV output into a hub's folder."""

import math
from collections.abc import Mapping
from pathlib import Path

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.settings import update_settings
from agent_kit.inputs.tables import read_rows, write_rows, write_series
from hub_agent.data import HUB_FILE, HubData
from hub_agent.devices.generators import Pv
from operator_agent.assets import Connection
from protocol.errors import InputError, Problem
from protocol.rounds import Array

_PV_COLUMN = "pv_kw"
_ROUNDING = 1e-6


def column_of(role: str) -> str:
    return _PV_COLUMN if role == "pv" else f"{role}_load_kw"


def write_hub_series(
    folder: Path, data: HubData, kw: Mapping[str, Array], registry: Path | None, notes: list[str]
) -> None:
    """`kw` goes by carrier, or is `pv`. `registry` is the operator's hubs.csv, if it is at hand."""
    series = dict(data.site.series) | {column_of(role): values for role, values in kw.items()}
    plants = {name: one for name, one in data.devices.items() if isinstance(one, Pv)}
    if "pv" in kw and (plants or kw["pv"].any()):
        _set_plant(folder, data, plants, kw["pv"], series, notes)
    elif "pv" in kw:
        del series[_PV_COLUMN]
    elif plants and "power" in kw:
        notes.append("Took power as the load alone. If it is net of the hub's PV, name it as net.")
    write_series(folder / "series.csv", series)
    if "power" in kw:
        _fit_connection(
            folder, data, float(abs(kw["power"] - kw.get("pv", 0)).max()), registry, notes
        )
    if kept := [c for c, load in data.site.load_kw.items() if c not in kw and load.any()]:
        notes.append(f"The hub's loads of {' and '.join(kept)} are as they were.")


def _set_plant(
    folder: Path,
    data: HubData,
    plants: Mapping[str, Pv],
    pv_kw: Array,
    series: dict[str, Array],
    notes: list[str],
) -> None:
    if len(plants) > 1:
        message = f"has the PV plants {', '.join(plants)}, and the meter gives one output; keep one"
        raise InputError([Problem(folder / HUB_FILE, message)])
    name, plant = next(iter(plants.items()), ("pv", None))
    if plant and plant.series and plant.series != _PV_COLUMN:
        del series[plant.series]
    capacity_kw = max(
        plant.capacity_kw if plant else 0, math.ceil(10 * pv_kw.max() - _ROUNDING) / 10
    )
    section = ("pv",) if data.settings.pv or not plant else ("devices", name)
    update_settings(folder / HUB_FILE, {"capacity_kw": capacity_kw, "series": _PV_COLUMN}, *section)
    notes.append(f"The hub's PV of {capacity_kw:g} kW now follows the column {_PV_COLUMN}.")


def _fit_connection(
    folder: Path, data: HubData, peak_kw: float, registry: Path | None, notes: list[str]
) -> None:
    """A meter that has seen more than the connection shows it to be too small."""
    old_kw = data.settings.connection_kw
    if peak_kw <= old_kw * (1 + _ROUNDING):
        return
    new_kw = float(math.ceil(peak_kw))
    update_settings(folder / HUB_FILE, {"connection_kw": new_kw})
    if registry:
        problems = Problems()
        rows = read_rows(registry, Connection, problems)
        problems.raise_any()
        for at, row in enumerate(rows):
            if row.hub == folder.name:
                rows[at] = row.model_copy(update={"connection_kw": max(new_kw, row.connection_kw)})
        write_rows(registry, Connection, rows)
    notes.append(
        f"The meter reaches {peak_kw:,.4g} kW, so connection_kw went from {old_kw:g} to {new_kw:g}."
        + " The market must grant that." * (registry is None)
    )
