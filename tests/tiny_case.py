"""Cases of a few steps, small enough for their optima to be worked by hand.

Unless a test says otherwise a step is an hour, gas holds 10 kWh/m³ and there is no noise. The
external grid is bus 1 and node 1; all else sits at bus 2 and node 2, behind a line without
resistance and a wide pipe.
"""

import csv

import numpy as np
import tomlkit
from local_agents import LocalAgents

from agent_kit.inputs.problems import Problems
from flexmarket.day_ahead import make_day_ahead
from hub_agent.data import read_hub
from hub_agent.model import build_hub

LOSSLESS = {"charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": 0}
CHP = {
    "a": {"power_kw": 100, "heat_kw": 0},
    "b": {"power_kw": 80, "heat_kw": 100},
    "c": {"power_kw": 30, "heat_kw": 50},
    "d": {"power_kw": 40, "heat_kw": 0},
    "power_efficiency": 0.4,
    "heat_efficiency": 2,
}
"""It burns (2.5 · power + 0.5 · heat) / 10 m³/h."""


def write_csv(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)


def write_steps(path, steps, **columns):
    """A column is a list, or one number for all steps."""
    full = {name: np.broadcast_to(values, steps).tolist() for name, values in columns.items()}
    write_csv(path, [{"step": t} | {n: v[t] for n, v in full.items()} for t in range(steps)])


def write_toml(path, **content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(tomlkit.dumps({"format": 1} | content))


def read_csv(path, **where):
    with path.open(newline="", encoding="utf-8") as file:
        return [r for r in csv.DictReader(file) if all(r[k] == str(v) for k, v in where.items())]


def column(path, name, **where):
    return np.array([float(row[name]) for row in read_csv(path, **where)])


def write_hub(folder, steps, minutes=60, *, price=0.1, gas_price=0.4, evs=(), **given):
    """`given` holds the keys of hub.toml, the loads `power`, `heat`, `cold`, `sun` and `breeze`."""
    write_steps(
        folder / "series.csv",
        steps,
        power_load_kw=given.pop("power", 0),
        heat_load_kw=given.pop("heat", 0),
        cold_load_kw=given.pop("cold", 0),
        irradiance_w_m2=given.pop("sun", 0),
        wind_m_s=given.pop("breeze", 0),
    )
    write_steps(folder / "prices.csv", steps, power_price=price, gas_price=gas_price)
    settings = {"connection_kw": 200, "connection_m3h": 50} | given
    write_toml(folder / "hub.toml", steps=steps, step_minutes=minutes, **settings)
    if evs:
        write_csv(folder / "evs.csv", evs)


def hub_model(folder, steps, minutes=60, **given):
    write_hub(folder, steps, minutes, **given)
    problems = Problems()
    data = read_hub(folder, problems)
    problems.raise_any()
    return build_hub(data)


def write_case(
    folder,
    steps,
    minutes=60,
    *,
    price=0.1,
    gas_price=0.4,
    premium=0.05,
    gas_premium=0.2,
    forecast=None,
    measured=None,
    hubs=None,
    bus=None,
    line=None,
    node=None,
    pipe=None,
    power_network=None,
    gas_network=None,
    noise=None,
    tables=None,
):
    """`forecast` and `measured` map `load` (kW), `gas` (m³/h) and the weather's columns to series.
    `bus`, `line`, `node` and `pipe` change the one of each; `tables` adds or replaces files."""
    grid = {"steps": steps, "step_minutes": minutes}
    write_toml(folder / "market.toml", **grid)
    hubs = hubs or {"idle": {}}
    for name, hub in hubs.items():
        write_hub(folder / "hubs" / name, steps, minutes, price=price, gas_price=gas_price, **hub)

    own = folder / "operator"
    quiet = {"load_sigma": 0, "gas_sigma": 0, "local_sigma": 0}
    write_toml(own / "operator.toml", **grid, noise=quiet if noise is None else noise)
    write_steps(own / "prices.csv", steps, power_price=price, gas_price=gas_price)
    write_steps(own / "premiums.csv", steps, power_premium=premium, gas_premium=gas_premium)
    for place, series in (
        (own, {"load": 0, "gas": 0} | (forecast or {})),
        (own / "intraday", measured),
    ):
        loads = {name: v for name, v in (series or {}).items() if name in ("load", "gas")}
        weather = {name: v for name, v in (series or {}).items() if name not in loads}
        for file, columns in (("profiles.csv", loads), ("weather.csv", weather)):
            if columns:
                write_steps(place / file, steps, **columns)

    write_toml(own / "power" / "network.toml", slack_bus=1, **(power_network or {}))
    source = {"source_node": 1, "source_pressure_bar_abs": 2.0, "temperature_c": 0}
    write_toml(own / "gas" / "network.toml", **source | (gas_network or {}))
    connection = {"bus": 2, "node": 2, "connection_kw": 200, "connection_m3h": 50}
    files = {
        "power/buses": [{"bus": 1, "kv": 10}, {"bus": 2, "kv": 10, "p_kw": 1} | (bus or {})],
        "power/branches": [{"from_bus": 1, "to_bus": 2, "r_ohm": 0, "x_ohm": 0.01} | (line or {})],
        "gas/nodes": [{"node": 1}, {"node": 2, "gas_m3h": 1} | (node or {})],
        "gas/pipes": [
            {"from_node": 1, "to_node": 2, "length_km": 0.1, "diameter_mm": 300} | (pipe or {})
        ],
        "hubs": [{"hub": name, **connection, "power_factor": 1} for name in hubs],
    }
    for name, rows in (files | (tables or {})).items():
        write_csv(own / f"{name}.csv", rows)
    return folder


def scheduled_case(folder, steps, minutes=60, **given):
    make_day_ahead(write_case(folder, steps, minutes, **given))
    return folder


def cleared(folder, steps, minutes=60, *, study_case=5, **given):
    """The summary and the result folder of a run that converged."""
    case, out = scheduled_case(folder / "case", steps, minutes, **given), folder / "out"
    summary = LocalAgents(case, out).clear(study_case=study_case)
    assert summary["status"] == "converged", summary["reason"]
    return summary, out


def busy_case(folder, minutes=30, price=(0.08, 0.2, -0.02, 0.12)):
    """Four steps with noise, losses, a line that binds, and every kind of asset and device."""
    store = {"capacity_kwh": 40, "initial_kwh": 20, "charge_kw": 15, "discharge_kw": 15}
    car = {"ev": "car", "arrival_h": 0.1, "departure_h": 3.5 * minutes / 60, "capacity_kwh": 40}
    car |= {"arrival_kwh": 20, "departure_kwh": 24, "charge_kw": 11, "discharge_kw": 11}
    home = {"power": [40, 60, 50, 70], "heat": 20, "sun": 400, "pv": {"capacity_kw": 30}}
    home |= {"battery": store, "power_shift": {"share": 0.2}, "evs": [car]}
    home |= {"heat_pump": {"power_kw": 15}, "heat_shift": {"share": 0.1}}
    plant = {"power": 90, "heat": [60, 80, 40, 70], "cold": 14, "breeze": 6}
    plant |= {"chp": CHP | {"upkeep_cost": 0.01}, "boiler": {"heat_kw": 120}}
    plant |= {"absorption_chiller": {"cold_kw": 30}, "electric_heater": {"power_kw": 20}}
    plant |= {"heat_store": store, "cold_store": store, "cold_shift": {"share": 0.1}}
    plant |= {"wind": {"capacity_kw": 30}}
    unit = {"name": "engine", "bus": 2, "node": 2, "min_kw": 10, "max_kw": 150}
    holder = {"name": "holder", "node": 2, "capacity_m3": 10, "initial_m3": 5}
    return scheduled_case(
        folder,
        4,
        minutes,
        price=price,
        forecast={"load": 300, "gas": 40, "irradiance_w_m2": 400, "wind_m_s": 7},
        noise={"load_sigma": 0.15, "gas_sigma": 0.15},
        hubs={"home": home, "plant": plant},
        line={"r_ohm": 3, "x_ohm": 2, "rating_kva": 450},
        tables={
            "gas_units": [unit | {"efficiency": 0.35, "premium": 0.03}],
            "stores": [{"name": "bank", "bus": 2, "premium": 0.02} | store],
            "gas_stores": [holder | {"charge_m3h": 3, "discharge_m3h": 3, "premium": 0.05}],
            "pv": [{"name": "roof", "bus": 2, "capacity_kw": 50}],
            "wind": [{"name": "mill", "bus": 2, "capacity_kw": 50}],
        },
    )


def keep_schedule(case):
    """Make it one from elsewhere, which does not know its inputs."""
    for path in case.rglob("day_ahead.json"):
        path.unlink()
    return case
