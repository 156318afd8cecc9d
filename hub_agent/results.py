"""A hub's private result tables and its settlement."""

from pathlib import Path
from typing import Any

import numpy as np

from hub_agent.data import LOAD_COLUMNS
from hub_agent.devices.base import CARRIERS
from hub_agent.model import HubModel
from protocol.files import write_table
from protocol.rounds import GAS, POWER, Array

TABLES = ("exchange.csv", "devices.csv", "storage.csv")


def write_tables(out_dir: Path, model: HubModel, x: Array, day_ahead: Array, price: Array) -> None:
    site, compiled = model.data.site, model.compiled
    steps = range(site.steps)
    both = ("p_kw", "gas_m3h")
    write_table(
        out_dir / "exchange.csv",
        [
            "step",
            *both,
            *(f"day_ahead_{name}" for name in both),
            "p_price",
            "gas_price",
            *LOAD_COLUMNS.values(),
        ],
        zip(
            steps,
            *x[model.exchange].tolist(),
            *day_ahead[model.exchange].tolist(),
            *price.tolist(),
            *(site.load_kw[carrier].tolist() for carrier in LOAD_COLUMNS),
            strict=True,
        ),
    )

    flows = [f"{carrier}_{'m3h' if carrier == 'gas' else 'kw'}" for carrier in CARRIERS]
    supply = {
        name: np.vstack([model.supply(name, x), model.supply(name, day_ahead)]).T.tolist()
        for name in model.flows
    }
    write_table(
        out_dir / "devices.csv",
        ["step", "device", *flows, *(f"day_ahead_{name}" for name in flows)],
        ([t, name, *values[t]] for t in steps for name, values in supply.items()),
    )

    rows = []
    for name, block in compiled.model.device.items():
        if hasattr(block, "level"):
            parts = (block.charge, block.discharge, block.level)
            values = [x[compiled.columns(var)].tolist() for var in parts]
            rows += [(t, name, *row) for t, *row in zip(block.level, *values, strict=True)]
    write_table(
        out_dir / "storage.csv",
        ["step", "device", "charge_kw", "discharge_kw", "energy_kwh"],
        sorted(rows, key=lambda row: row[0]),
    )


def settlement(model: HubModel, x: Array, day_ahead: Array, price: Array) -> dict[str, Any]:
    """Equation (2) is `payment`. Up is drawing less than day-ahead."""
    program = model.compiled.program
    deviation = model.data.site.step_h * (day_ahead[model.exchange] - x[model.exchange])
    payment = float((price * deviation).sum())
    cost_increase = program.value(x) - program.value(day_ahead)
    up, down = np.maximum(deviation, 0).sum(axis=1), np.maximum(-deviation, 0).sum(axis=1)
    return {
        "kind": model.data.settings.kind,
        "step_minutes": model.data.settings.step_minutes,
        "payment": payment,
        "cost_increase": cost_increase,
        "profit": payment - cost_increase,
        "day_ahead_cost": program.value(day_ahead),
        "up_kwh": up[POWER],
        "down_kwh": down[POWER],
        "up_m3": up[GAS],
        "down_m3": down[GAS],
    }
