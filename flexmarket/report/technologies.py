"""A hub's devices, added up by technology, with the same name and colour in every figure."""

from collections.abc import Mapping

import numpy as np

from flexmarket.report import charts
from flexmarket.report.contents import Part
from protocol.rounds import Array

_EVS = "EVs"
_LABELS = {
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
"""Every other device is a vehicle, named by its owner."""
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
_IDLE = 1e-3
"""A series that stays below this is solver noise and is not drawn."""


def by_technology(hub: Part, table: str, column: str, steps: int) -> dict[str, Array]:
    """A column of devices.csv or storage.csv. A device without a row in a step counts as 0."""
    rows = hub.table(table)
    devices, which = np.unique(rows["device"], return_inverse=True)
    labels = np.array([_LABELS.get(device, _EVS) for device in devices], dtype=str)[which]
    return {
        str(label): np.bincount(rows["step"], rows[column] * (labels == label), steps).astype(float)
        for label in np.unique(labels)
    }


def coloured(series: Mapping[str, Array]) -> dict[str, charts.Series]:
    """The technologies that are not idle, in a fixed order."""
    return {
        label: charts.Series(series[label], colour=colour)
        for label, colour in _COLOURS.items()
        if label in series and abs(series[label]).max() > _IDLE
    }
