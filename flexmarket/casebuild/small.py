"""The `small` case, and variants of it. Every figure here is assumed."""

from collections.abc import Collection

import numpy as np

from flexmarket.casebuild.draft import CaseDraft, battery, gas_holder, gas_unit
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.templates import DEVICES, make_hub
from operator_agent.assets import PvPlant, WindPlant
from operator_agent.gas.network import Compressor, GasNetwork, GasSettings, Node, Pipe
from operator_agent.power.network import Branch, Bus, PowerNetwork, PowerSettings
from protocol.rounds import Array

# Name, kind, peak kW, bus, node, and the devices that the hub lacks.
_HUBS = (
    ("res01", "residential", 100, 5, 5, "chp absorption_chiller wind cold_store cold_shift"),
    ("com01", "commercial", 150, 4, 4, "chp electric_heater wind heat_store heat_shift"),
    ("ind01", "industrial", 300, 6, 2, "heat_pump pv battery cold_store heat_shift cold_shift"),
)
_EVS = 3


def small_case(
    step_minutes: float = 15,
    steps: int | None = None,
    prices: Array | None = None,
    devices: Collection[str] | None = None,
    seed: int = 0,
) -> CaseDraft:
    """With no arguments, the bundled case.

    `steps` fill one day by default. `prices` is (2, steps), per kWh and per m³. With `devices`,
    out of `templates.DEVICES`, each hub has exactly those.
    """
    grid = TimeGrid(steps or round(1440 / step_minutes), step_minutes)
    case = CaseDraft("small", grid, _power(), _gas(), prices)
    for number, (name, kind, peak_kw, bus, node, lacks) in enumerate(_HUBS):
        has = set(DEVICES) - set(lacks.split()) if devices is None else devices
        rng = np.random.default_rng([seed, number])
        case.connect(name, make_hub(kind, peak_kw, grid, rng, has, _EVS), bus, node)
    case.gas_units = [
        gas_unit("peaker", 5, 2, 700, efficiency=0.3, premium=0.024),
        gas_unit("engine", 7, 5, 400, efficiency=0.42, premium=0.016),
    ]
    case.pv = [PvPlant(name="pv01", bus=3, capacity_kw=400)]
    case.wind = [WindPlant(name="wind01", bus=7, capacity_kw=400)]
    case.stores = [battery("store01", 6, 40, hours=2, premium=0.021)]
    case.gas_stores = [gas_holder("holder01", 2, 6, hours=4, premium=0.05)]
    return case


def _power() -> PowerNetwork:
    loads_kw = {1: 0, 2: 300, 3: 250, 4: 350, 5: 400, 6: 300, 7: 200}
    buses = [
        Bus(bus=bus, kv=11, p_kw=kw, q_kvar=0.4 * kw, v_min_pu=0.95, v_max_pu=1.05)
        for bus, kw in loads_kw.items()
    ]
    lengths_km = {(1, 2): 1.5, (2, 3): 3, (3, 4): 4, (4, 5): 4, (2, 6): 1.5, (6, 7): 2}
    branches = [
        Branch(from_bus=a, to_bus=b, r_ohm=0.6 * km, x_ohm=0.35 * km, rating_kva=4000)
        for (a, b), km in lengths_km.items()
    ]
    return PowerNetwork(PowerSettings(slack_bus=1, slack_v_pu=1.01), buses, branches)


def _gas() -> GasNetwork:
    loads_m3h = {1: 0, 2: 120, 3: 0, 4: 80, 5: 50}
    nodes = [
        Node(node=node, gas_m3h=m3h, pressure_min_bar_abs=1.7, pressure_max_bar_abs=2.4)
        for node, m3h in loads_m3h.items()
    ]
    pipes = [
        Pipe(from_node=1, to_node=2, length_km=1.5, diameter_mm=150),
        Pipe(from_node=3, to_node=4, length_km=2, diameter_mm=80),
        Pipe(from_node=4, to_node=5, length_km=0.7, diameter_mm=50),
    ]
    compressors = [Compressor(from_node=2, to_node=3, ratio=1.1)]
    settings = GasSettings(source_node=1, source_pressure_bar_abs=2.0)
    return GasNetwork(settings, nodes, pipes, compressors)
