"""A hub's devices, added up by technology, with the same name and colour in every figure."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np

from flexmarket.report import charts
from flexmarket.report.contents import Part
from protocol.rounds import Array

_EVS = "EVs"
_FIRST_RELEASE_LABELS = {
    "chp": "CHP",
    "boiler": "Boiler",
    "heat_pump": "Heat pump",
    "absorption_chiller": "Absorption chiller",
    "electric_heater": "Heater",
    "pv": "PV",
    "wind": "Wind",
    "battery": "Battery",
    "heat_store": "Heat store",
    "cold_store": "Cold store",
    **dict.fromkeys(("power_shift", "heat_shift", "cold_shift"), "Load shift"),
}
"""Its results have no column `label`, and every other device in them is a vehicle."""
_COLOURS = {
    "Grid": "#c3cad1",
    "CHP": charts.RED,
    "Boiler": "#8c564b",
    "Heat pump": charts.ORANGE,
    "Absorption chiller": "#2f4b7c",
    "Heater": "#f2a7a0",
    "PV": charts.YELLOW,
    "Wind": "#9bd8c0",
    "Battery": charts.BLUE,
    "Heat store": "#7b4ea3",
    "Cold store": charts.SKY,
    _EVS: charts.GREEN,
    "Load shift": charts.PURPLE,
}
_NO_DEVICES = ("Grid", "Load", "Net")
"""The other series of the same charts."""
_OTHER_COLOURS = ("#17becf", "#bcbd22", "#e377c2", "#5c5c5c", "#6b8e23", "#b8860b", "#1b5e57")
_IDLE = 1e-3
"""A series that stays below this is solver noise and is not drawn."""


def by_technology(
    hub: Part, table: str, column: str, steps: int, by_name: bool = False
) -> dict[str, Array]:
    """A column of devices.csv or storage.csv. A device without a row in a step counts as 0.

    With `by_name`, a device that its owner has named stands by itself, vehicles aside.
    """
    rows = hub.table(table)
    first_step = hub.table("devices").where(step=0).rows()
    label_of = {row["device"]: _label(row, by_name) for row in first_step}
    devices, which = np.unique(rows["device"], return_inverse=True)
    labels = np.array([label_of[device] for device in devices], dtype=str)[which]
    return {
        str(label): np.bincount(rows["step"], rows[column] * (labels == label), steps).astype(float)
        for label in np.unique(labels)
    }


def _label(row: dict[str, Any], by_name: bool) -> str:
    name = row["device"]
    if "label" not in row:
        return _FIRST_RELEASE_LABELS.get(name, _EVS)
    label: str = row["label"]
    is_named = row["kind"] not in (name, "ev") and name.casefold() != label.casefold()
    if by_name and is_named:
        return f"{label} ({name})"
    return f"{label} (device)" if label in _NO_DEVICES else label


def coloured(series: Mapping[str, Array]) -> dict[str, charts.Series]:
    """Those that are not idle: the usual technologies in a fixed order, then the others."""
    others = sorted(series.keys() - _COLOURS.keys())
    colours = _COLOURS | dict(zip(others, cycle(_OTHER_COLOURS)))
    return {
        label: charts.Series(series[label], colour=colour)
        for label, colour in colours.items()
        if label in series and abs(series[label]).max() > _IDLE
    }
