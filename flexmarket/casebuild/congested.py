"""The `congested` case: a line that EVs overload in the evening, and PV at a voltage limit.

Every figure here is assumed.
"""

from dataclasses import replace

import numpy as np

from flexmarket.casebuild.draft import LAST_RESORT, CaseDraft, battery, gas_unit
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.templates import HubDraft, make_hub
from hub_agent.devices.ev import EvStay
from operator_agent.gas.network import GasNetwork, GasSettings, Node, Pipe
from operator_agent.power.network import Branch, Bus, PowerNetwork, PowerSettings

_RATING_KVA = 300
_SOLAR_KW = 1000


def congested_case(step_minutes: float = 15) -> CaseDraft:
    """With no arguments, the bundled case."""
    grid = TimeGrid(round(1440 / step_minutes), step_minutes)
    case = CaseDraft("congested", grid, _power(), _gas(), last_resort=LAST_RESORT)
    case.connect("estate", _estate(grid), bus=4, node=2)
    case.connect("depot", _depot(grid), bus=3, node=2)
    case.connect("farm", _farm(grid), bus=6, node=3)
    case.gas_units = [gas_unit("engine", 2, 2, 200, efficiency=0.38, premium=0.02)]
    case.stores = [battery("store01", 2, 40, hours=2, premium=0.025)]
    return case


def _estate(grid: TimeGrid) -> HubDraft:
    """Flats whose eight cars are home from about 18:00."""
    has = ("boiler", "heat_pump", "heat_store", "power_shift", "evs")
    return make_hub("residential", 100, grid, np.random.default_rng([0, 0]), has, evs=8)


def _depot(grid: TimeGrid) -> HubDraft:
    """Ten vans that return from 17:00 on, and must be charged for a shift at 23:30."""
    hub = make_hub("commercial", 40, grid, np.random.default_rng([0, 1]), ("boiler",))
    van = {"capacity_kwh": 75, "arrival_kwh": 25, "departure_kwh": 55, "charge_kw": 22}
    stays = [
        EvStay.model_validate(
            van | {"ev": f"van{n + 1:02d}", "arrival_h": 17 + n / 4, "departure_h": 23.5}
        )
        for n in range(10)
    ]
    settings = hub.settings.model_copy(update={"connection_kw": 280.0})
    return replace(hub, settings=settings, stays=stays)


def _farm(grid: TimeGrid) -> HubDraft:
    """A farm with cold rooms, whose PV is several times its load."""
    has = ("boiler", "heat_pump", "electric_heater", "pv", "battery", "cold_store", "power_shift")
    hub = make_hub("industrial", 150, grid, np.random.default_rng([0, 2]), has)
    given = hub.settings.model_dump(exclude_unset=True)
    given["pv"]["capacity_kw"] = given["connection_kw"] = _SOLAR_KW
    given["battery"] |= {"capacity_kwh": 600, "initial_kwh": 200, "min_kwh": 60}
    given["battery"] |= {"charge_kw": 150, "discharge_kw": 150}
    return replace(hub, settings=type(hub.settings).model_validate(given))


def _power() -> PowerNetwork:
    loads_kw = {1: 0, 2: 600, 3: 40, 4: 40, 5: 60, 6: 30}
    buses = [
        Bus(bus=bus, kv=11, p_kw=kw, q_kvar=0.4 * kw, v_min_pu=0.95, v_max_pu=1.05)
        for bus, kw in loads_kw.items()
    ]
    lengths_km = {(1, 2): 1.5, (2, 3): 2, (3, 4): 1, (2, 5): 6, (5, 6): 8}
    branches = [
        Branch(
            from_bus=a,
            to_bus=b,
            r_ohm=round(0.6 * km, 3),
            x_ohm=round(0.35 * km, 3),
            rating_kva=_RATING_KVA if (a, b) == (2, 3) else 4000,
        )
        for (a, b), km in lengths_km.items()
    ]
    return PowerNetwork(PowerSettings(slack_bus=1, slack_v_pu=1.03), buses, branches)


def _gas() -> GasNetwork:
    nodes = [
        Node(node=node, gas_m3h=m3h, pressure_min_bar_abs=1.7, pressure_max_bar_abs=2.4)
        for node, m3h in {1: 0, 2: 80, 3: 20}.items()
    ]
    pipes = [
        Pipe(from_node=1, to_node=2, length_km=1.5, diameter_mm=150),
        Pipe(from_node=2, to_node=3, length_km=6, diameter_mm=100),
    ]
    return GasNetwork(GasSettings(source_node=1, source_pressure_bar_abs=2.0), nodes, pipes, [])
