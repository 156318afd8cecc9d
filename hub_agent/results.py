"""A hub's private result tables."""

from collections.abc import Sequence
from itertools import repeat
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hub_agent.data import load_columns
from hub_agent.devices.base import CARRIERS, Site
from hub_agent.settings import HubSettings
from protocol.files import write_table
from protocol.rounds import EXCHANGE_COLUMNS, GAS, POWER, Array

TABLES = _EXCHANGE, _DEVICES, _STORAGE, OWN_SCHEDULE = (
    "exchange.csv",
    "devices.csv",
    "storage.csv",
    "schedule.csv",
)

StorageRow = tuple[Any, ...]
"""Step, device, charge, discharge and level."""


class Supply(NamedTuple):
    """What a device gives to its hub. Both arrays are (carriers, steps)."""

    name: str
    kind: str
    label: str
    final: Array
    day_ahead: Array


def write_exchange(out_dir: Path, site: Site, final: Array, day_ahead: Array, price: Array) -> None:
    both, loads = EXCHANGE_COLUMNS, load_columns(site.carriers)
    write_table(
        out_dir / _EXCHANGE,
        ["step", *both, *(f"day_ahead_{n}" for n in both), "p_price", "gas_price", *loads.values()],
        zip(
            range(site.steps),
            *final.tolist(),
            *day_ahead.tolist(),
            *price.tolist(),
            *(site.load_kw[carrier].tolist() for carrier in loads),
            strict=True,
        ),
    )


def flow_columns(site: Site) -> list[str]:
    return [f"{carrier}_{'m3h' if carrier == 'gas' else 'kw'}" for carrier in site.carriers]


def write_devices(out_dir: Path, site: Site, devices: Sequence[Supply]) -> None:
    """A hub's own carriers come last, so that every other column has the same place in all hubs."""
    usual = len(CARRIERS)

    def arranged(name: Any, now: list[Any], planned: list[Any], *labels: Any) -> list[Any]:
        return [name, *now[:usual], *planned[:usual], *labels, *now[usual:], *planned[usual:]]

    flows = flow_columns(site)
    listed = [
        zip(
            *arranged(
                repeat(one.name),
                one.final.tolist(),
                one.day_ahead.tolist(),
                repeat(one.kind),
                repeat(one.label),
            ),
            strict=False,
        )
        for one in devices
    ]
    write_table(
        out_dir / _DEVICES,
        ["step", *arranged("device", flows, [f"day_ahead_{n}" for n in flows], "kind", "label")],
        ((t, *row) for t, rows in enumerate(zip(*listed, strict=True)) for row in rows),
    )


def write_storage(out_dir: Path, rows: Sequence[StorageRow]) -> None:
    header = ["step", "device", "charge_kw", "discharge_kw", "energy_kwh"]
    write_table(out_dir / _STORAGE, header, sorted(rows, key=lambda row: row[0]))


def description(settings: HubSettings, deviation: Array) -> dict[str, Any]:
    """What a summary holds besides money. Up is drawing less than day-ahead."""
    energy = settings.step_h * deviation
    up, down = np.maximum(energy, 0).sum(axis=1), np.maximum(-energy, 0).sum(axis=1)
    return {
        "kind": settings.kind,
        "step_minutes": settings.step_minutes,
        "up_kwh": up[POWER],
        "down_kwh": down[POWER],
        "up_m3": up[GAS],
        "down_m3": down[GAS],
    }
