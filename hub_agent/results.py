"""A hub's private result tables and its settlement."""

from pathlib import Path
from typing import Any

import numpy as np

from hub_agent.data import load_columns
from hub_agent.devices.base import CARRIERS
from hub_agent.model import HubModel
from protocol.files import write_table
from protocol.rounds import GAS, POWER, Array

TABLES = ("exchange.csv", "devices.csv", "storage.csv")


def write_tables(out_dir: Path, model: HubModel, x: Array, day_ahead: Array, price: Array) -> None:
    exchange, devices, storage = (out_dir / name for name in TABLES)
    _write_exchange(exchange, model, x, day_ahead, price)
    _write_devices(devices, model, x, day_ahead)
    _write_storage(storage, model, x)


def _write_exchange(path: Path, model: HubModel, x: Array, day_ahead: Array, price: Array) -> None:
    site, both = model.data.site, ("p_kw", "gas_m3h")
    loads = load_columns(site.carriers)
    write_table(
        path,
        ["step", *both, *(f"day_ahead_{n}" for n in both), "p_price", "gas_price", *loads.values()],
        zip(
            range(site.steps),
            *x[model.exchange].tolist(),
            *day_ahead[model.exchange].tolist(),
            *price.tolist(),
            *(site.load_kw[carrier].tolist() for carrier in loads),
            strict=True,
        ),
    )


def _write_devices(path: Path, model: HubModel, x: Array, day_ahead: Array) -> None:
    """A hub's own carriers come last, so that every other column has the same place in all hubs."""
    data, usual = model.data, len(CARRIERS)

    def arranged(name: Any, now: list[Any], planned: list[Any], *labels: str) -> list[Any]:
        return [name, *now[:usual], *planned[:usual], *labels, *now[usual:], *planned[usual:]]

    flows = [f"{carrier}_{'m3h' if carrier == 'gas' else 'kw'}" for carrier in data.site.carriers]
    supply = {
        name: (model.supply(name, x).T.tolist(), model.supply(name, day_ahead).T.tolist())
        for name in model.flows
    }
    write_table(
        path,
        ["step", *arranged("device", flows, [f"day_ahead_{n}" for n in flows], "kind", "label")],
        (
            [t, *arranged(name, now[t], planned[t], data.devices[name].kind, data.labels[name])]
            for t in range(data.site.steps)
            for name, (now, planned) in supply.items()
        ),
    )


def _write_storage(path: Path, model: HubModel, x: Array) -> None:
    rows = []
    for name, flows in model.flows.items():
        if flows.store:
            values = [x[model.compiled.columns(var)].tolist() for var in flows.store]
            rows += [(t, name, *row) for t, *row in zip(flows.store[0], *values, strict=True)]
    write_table(
        path,
        ["step", "device", "charge_kw", "discharge_kw", "energy_kwh"],
        sorted(rows, key=lambda row: row[0]),
    )


def settlement(
    model: HubModel, x: Array, day_ahead: Array, price: Array, most_profit: float
) -> dict[str, Any]:
    """Equation (2) is `payment`. Up is drawing less than day-ahead. `most_profit` bounds what any
    schedule earns at `price`, so `lost_opportunity` is an upper bound. It is counted before
    `make_whole`, which pays a part of it."""
    program = model.compiled.program
    deviation = model.data.site.step_h * (day_ahead[model.exchange] - x[model.exchange])
    payment = float((price * deviation).sum())
    cost_increase = program.value(x) - program.value(day_ahead)
    earned = payment - cost_increase
    make_whole = max(-earned, 0.0)
    return description(model, x, day_ahead) | {
        "payment": payment,
        "cost_increase": cost_increase,
        "make_whole": make_whole,
        "profit": earned + make_whole,
        "lost_opportunity": max(most_profit - earned, make_whole),
        "day_ahead_cost": program.value(day_ahead),
    }


def description(model: HubModel, x: Array, day_ahead: Array) -> dict[str, Any]:
    """What a summary holds besides money."""
    deviation = model.data.site.step_h * (day_ahead[model.exchange] - x[model.exchange])
    up, down = np.maximum(deviation, 0).sum(axis=1), np.maximum(-deviation, 0).sum(axis=1)
    return {
        "kind": model.data.settings.kind,
        "step_minutes": model.data.settings.step_minutes,
        "up_kwh": up[POWER],
        "down_kwh": down[POWER],
        "up_m3": up[GAS],
        "down_m3": down[GAS],
    }
