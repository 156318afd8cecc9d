"""Where the `reference` case has its hubs and assets, and cases of any size made like it.

A larger case repeats the district, both networks included, behind the same two sources. Bus and
node n of district d, counted from 0, is number 1000·d + n.
"""

import math
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import Record
from flexmarket.case.public import BUNDLED
from flexmarket.casebuild.draft import CaseDraft, battery, gas_holder, gas_unit
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.templates import make_hub
from operator_agent.assets import PvPlant, WindPlant
from operator_agent.gas.network import GasNetwork, read_gas_network
from operator_agent.power.network import PowerNetwork, read_power_network

R = TypeVar("R", bound=Record)

DISTRICT_HUBS = 43
_SOURCE = 1
_DISTRICT_OFFSET = 1000
"""Bus and node numbers rise by this from district to district."""

# Kind -> the smallest and largest peak load in kW, and each hub's bus and node, smallest first.
_HUB_PLACES = {
    "residential": (
        (80, 200),
        (76, 46, 113, 27, 95, 62, 72, 85, 44, 118, 17, 88, 68, 24, 58, 116, 13, 83),
        (48, 8, 53, 11, 41, 18, 49, 35, 13, 57, 22, 63, 40, 7, 59, 25, 34, 61),
    ),
    "commercial": (
        (120, 300),
        (71, 105, 91, 34, 69, 41, 21, 86, 56, 81, 37, 67, 19, 114),
        (51, 10, 58, 15, 45, 24, 36, 6, 64, 33, 19, 44, 14, 26),
    ),
    "industrial": (
        (300, 600),
        (38, 66, 78, 101, 11, 30, 55, 64, 7, 28, 9),
        (42, 9, 37, 23, 31, 5, 62, 17, 21, 4, 65),
    ),
}
# Name, bus, node, kW, efficiency, premium. The peaker holds up the voltage of the weakest feeder.
# The engine is cheap to run, and draws from the far end of the gas network.
_GAS_UNITS = (
    ("peaker", 74, 16, 1500, 0.30, 0.027),
    ("engine", 29, 54, 2500, 0.43, 0.016),
    ("turbine", 103, 65, 1000, 0.36, 0.021),
)
_WIND_KW = {8: 3000, 30: 2300, 101: 2000}
_PV_BUSES = (6, 14, 20, 25, 32, 36, 42, 50, 54, 59, 70, 80, 96, 107, 111, 115)
_STORE_BUSES = (3, 5, 10, 15, 18, 22, 31, 33, 40, 49, 57, 65, 73, 82, 90, 97, 102, 109, 117)
_GAS_STORE_NODES = (5, 20, 27, 32)


@dataclass(frozen=True)
class _Site:
    kind: str
    number: int
    peak_kw: float
    bus: int
    node: int


def like_reference(
    hubs: int, seed: int, grid: TimeGrid | None = None, real_spread: bool = False
) -> CaseDraft:
    problems, operator = Problems(), BUNDLED / "reference" / "operator"
    power = read_power_network(operator / "power", problems)
    gas = read_gas_network(operator / "gas", problems)
    problems.raise_any()
    assert power and gas
    return reference_case(power, gas, hubs, seed, grid, real_spread)


def reference_case(
    power: PowerNetwork,
    gas: GasNetwork,
    hubs: int = DISTRICT_HUBS,
    seed: int = 0,
    grid: TimeGrid | None = None,
    real_spread: bool = False,
) -> CaseDraft:
    """`hubs` hubs on as many copies of the reference networks as they need, spread evenly."""
    districts = math.ceil(hubs / DISTRICT_HUBS)
    is_reference = (hubs, seed, real_spread) == (DISTRICT_HUBS, 0, False)
    name = "reference" if is_reference else f"{hubs} hubs, seed {seed}"
    networks = _repeat_power(power, districts), _repeat_gas(gas, districts)
    case = CaseDraft(name, grid or TimeGrid(), *networks)
    for district in range(districts):
        rng = np.random.default_rng([seed, district])
        tag = f"-{district + 1}" if districts > 1 else ""
        _add_assets(case, district, tag, rng)
        for site in _sites(len(range(district, hubs, districts))):
            own = rng.spawn(1)[0]
            hub = make_hub(site.kind, site.peak_kw, case.grid, own, real_spread=real_spread)
            place = _moved(site.bus, district), _moved(site.node, district)
            case.connect(f"{site.kind[:3]}{site.number:02d}{tag}", hub, *place)
    return case


def _sites(count: int) -> list[_Site]:
    """`count` of the district's sites, with the kinds in proportion."""
    sites = [
        _Site(kind, n + 1, peak_kw, buses[n], nodes[n])
        for kind, (sizes_kw, buses, nodes) in _HUB_PLACES.items()
        for n, peak_kw in enumerate(np.linspace(*sizes_kw, len(buses)).round().tolist())
    ]
    return [sites[(2 * n + 1) * len(sites) // (2 * count)] for n in range(count)]


def _add_assets(case: CaseDraft, district: int, tag: str, rng: np.random.Generator) -> None:
    def premiums(low: float, high: float, count: int) -> list[float]:
        return rng.permutation(np.linspace(low, high, count)).round(4).tolist()

    for name, bus, node, max_kw, efficiency, premium in _GAS_UNITS:
        place = _moved(bus, district), _moved(node, district)
        premium = round(premium * rng.uniform(0.95, 1.05), 5)
        case.gas_units.append(gas_unit(name + tag, *place, max_kw, efficiency, premium))
    for n, (bus, kw) in enumerate(_WIND_KW.items(), 1):
        case.wind.append(
            WindPlant(name=f"wind{n:02d}{tag}", bus=_moved(bus, district), capacity_kw=kw)
        )
    for n, bus in enumerate(_PV_BUSES, 1):
        kw = 50 * int(rng.integers(6, 14))
        case.pv.append(PvPlant(name=f"pv{n:02d}{tag}", bus=_moved(bus, district), capacity_kw=kw))
    costs = premiums(0.008, 0.03, len(_STORE_BUSES))
    for n, bus in enumerate(_STORE_BUSES):
        rate_kw, hours = 10 * int(rng.integers(4, 13)), int(rng.integers(2, 5))
        case.stores.append(
            battery(f"store{n + 1:02d}{tag}", _moved(bus, district), rate_kw, hours, costs[n])
        )
    costs = premiums(0.03, 0.075, len(_GAS_STORE_NODES))
    for n, node in enumerate(_GAS_STORE_NODES):
        rate_m3h = 5 * int(rng.integers(2, 6))
        case.gas_stores.append(
            gas_holder(f"holder{n + 1:02d}{tag}", _moved(node, district), rate_m3h, 4, costs[n])
        )


def _moved(number: int, district: int) -> int:
    return number if number == _SOURCE else number + _DISTRICT_OFFSET * district


def _copies(rows: list[R], districts: int, *fields: str) -> list[R]:
    return [
        row.model_copy(update={field: _moved(getattr(row, field), district) for field in fields})
        for district in range(districts)
        for row in rows
        if district == 0 or any(getattr(row, field) != _SOURCE for field in fields)
    ]


def _repeat_power(power: PowerNetwork, districts: int) -> PowerNetwork:
    return PowerNetwork(
        power.settings,
        _copies(power.buses, districts, "bus"),
        _copies(power.branches, districts, "from_bus", "to_bus"),
    )


def _repeat_gas(gas: GasNetwork, districts: int) -> GasNetwork:
    return GasNetwork(
        gas.settings,
        _copies(gas.nodes, districts, "node"),
        _copies(gas.pipes, districts, "from_node", "to_node"),
        _copies(gas.compressors, districts, "from_node", "to_node"),
    )
