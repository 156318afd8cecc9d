"""A feasible case around a user's own networks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flexmarket.casebuild.draft import CaseDraft, battery, gas_holder, gas_unit
from flexmarket.casebuild.extremes import HIGHEST_LOAD, gas_extremes, power_extremes
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.templates import KINDS, make_hub
from operator_agent.assets import PvPlant
from operator_agent.gas.flow import GasFlow
from operator_agent.gas.network import GasNetwork, GasSettings, Node
from operator_agent.limits import FlowError
from operator_agent.power.flow import PowerFlow
from operator_agent.power.network import PowerNetwork
from operator_agent.topology import listing
from protocol.rounds import Array

_USUAL_PEAK_KW = dict(zip(KINDS, (140, 210, 450), strict=True))
"""A hub's peak load by kind, before it is scaled to the network."""
_HUB_SHARE = 0.15
"""Of the network's base load: the most that the hubs' peaks add up to."""
_LEAST_PEAK_KW = 2
"""No hub is scaled below this."""
_WANTED_PEAK = 0.5
"""Hubs shrink before the base loads go below this, or below 80 % of what they could be alone."""
_PEAKS = np.arange(20, 0, -1) / 20
"""The shares of a network's base load that are tried as the day's peak, highest first."""
_VOLTAGE_ROOM_PU = 0.03
"""A voltage limit with under a third of this room is moved out to this."""
_GAS_M3H_PER_KW = 0.1
"""The gas load that is assumed per kW of power load, without a gas network."""


class UnfitError(Exception):
    """No case fits the `carrier` network. The text says why."""

    def __init__(self, carrier: str, reason: str) -> None:
        super().__init__(reason)
        self.carrier = carrier


def case_around(
    name: str, power: PowerNetwork, gas: GasNetwork | None, hubs: int, seed: int, grow: bool = False
) -> tuple[CaseDraft, list[str]]:
    """The case, and what was assumed to make it, a sentence each.

    With `grow`, hubs may pass their usual size, as they must to relieve a large network's lines.
    """
    notes: list[str] = []
    load_kw = sum(max(bus.p_kw, 0) for bus in power.buses)
    power = _with_voltage_room(power, notes)
    if gas is None:
        gas = _one_node(_GAS_M3H_PER_KW * load_kw)
        notes.append(
            f"Gas comes from one node without pipes, with {gas.nodes[0].gas_m3h:g} m³/h of load."
        )
    bare = CaseDraft(name, TimeGrid(), power, gas)
    networks = {"power": _Fit.of_power(bare), "gas": _Fit.of_gas(bare)}
    wanted = {c: min(_WANTED_PEAK, 0.8 * fit.peak(bare)) for c, fit in networks.items()}

    kinds = [KINDS[n % len(KINDS)] for n in range(hubs)]
    usual_kw = np.array([_USUAL_PEAK_KW[kind] for kind in kinds])
    scale = min(_HUB_SHARE * load_kw / usual_kw.sum(), np.inf if grow else 1) or 1
    while True:
        peaks_kw = np.maximum(scale * usual_kw, _LEAST_PEAK_KW)
        case = _populated(bare, kinds, peaks_kw, seed)
        peaks = {carrier: fit.peak(case) for carrier, fit in networks.items()}
        roomy = all(peaks[carrier] >= max(wanted[carrier], _PEAKS[-1]) for carrier in peaks)
        if roomy or peaks_kw.max() <= _LEAST_PEAK_KW:
            break
        scale *= 0.7
    for carrier, peak in peaks.items():
        if not peak:
            fault = networks[carrier].fault(case, _PEAKS[-1])
            raise UnfitError(
                carrier,
                f"even at {_PEAKS[-1]:.0%} of its load and with hubs of {_LEAST_PEAK_KW} kW,"
                f" {fault}; widen the limit in this file or ask for fewer hubs",
            )
    case.load_peak, case.gas_peak = peaks["power"], peaks["gas"]
    return case, notes + _assumptions(case, peaks_kw)


class _Fit:
    """How much base load one network carries beside everything else at its extreme."""

    def __init__(self, flow: PowerFlow | GasFlow, extremes: Callable[[CaseDraft], Array]) -> None:
        self._flow, self._extremes = flow, extremes

    @classmethod
    def of_power(cls, case: CaseDraft) -> "_Fit":
        return cls(PowerFlow(case.power), power_extremes)

    @classmethod
    def of_gas(cls, case: CaseDraft) -> "_Fit":
        return cls(GasFlow(case.gas), gas_extremes)

    def peak(self, case: CaseDraft) -> float:
        """0 if none fits."""
        return next((float(peak) for peak in _PEAKS if not self.fault(case, peak)), 0.0)

    def fault(self, case: CaseDraft, peak: float) -> str | None:
        drawn = self._extremes(replace(case, load_peak=peak, gas_peak=peak))
        try:
            excess = self._flow.excess(self._flow.solve(drawn))  # type: ignore[arg-type]
        except FlowError as error:
            return error.reason
        if excess.max(initial=0) <= 0:
            return None
        limit = self._flow.limits[int(excess.max(axis=0).argmax())]
        return f"{limit.element} breaks its {limit.kind} limit of {limit.bound:g} {limit.unit}"


def _with_voltage_room(power: PowerNetwork, notes: list[str]) -> PowerNetwork:
    """Widen limits that leave no room even without load, such as an upper one at the slack's."""
    idle_pu = PowerFlow(power).solve(np.zeros((1, 2 * len(power.buses)))).v_pu[0]
    buses = []
    for bus, v_pu in zip(power.buses, idle_pu.tolist(), strict=True):
        limits = {}
        if bus.v_min_pu > v_pu - _VOLTAGE_ROOM_PU / 3:
            limits["v_min_pu"] = round(v_pu - _VOLTAGE_ROOM_PU, 3)
        if bus.v_max_pu < v_pu + _VOLTAGE_ROOM_PU / 3:
            limits["v_max_pu"] = round(v_pu + _VOLTAGE_ROOM_PU, 3)
        buses.append(bus if bus.bus == power.settings.slack_bus else bus.model_copy(update=limits))
    if changed := [new.bus for new, old in zip(buses, power.buses, strict=True) if new != old]:
        notes.append(
            f"Voltage limits that left no room are now {_VOLTAGE_ROOM_PU} p.u. from the voltage"
            f" without load, at bus {listing(changed)} (operator/power/buses.csv)."
        )
    return replace(power, buses=buses)


def _one_node(gas_m3h: float) -> GasNetwork:
    settings = GasSettings(source_node=1, source_pressure_bar_abs=2)
    return GasNetwork(settings, [Node(node=1, gas_m3h=round(gas_m3h, 2))], [], [])


def _populated(bare: CaseDraft, kinds: list[str], peaks_kw: Array, seed: int) -> CaseDraft:
    case = CaseDraft(bare.name, bare.grid, bare.power, bare.gas)
    rng = np.random.default_rng(seed)
    count = len(kinds) + 3
    buses = _places({bus.bus: bus.p_kw for bus in case.power.buses}, count, rng)
    nodes = _places({node.node: node.gas_m3h for node in case.gas.nodes}, count, rng)
    for n, (kind, peak_kw) in enumerate(zip(kinds, peaks_kw.tolist(), strict=True)):
        hub = make_hub(kind, peak_kw, case.grid, rng.spawn(1)[0])
        case.connect(f"{kind[:3]}{n // len(KINDS) + 1:02d}", hub, buses[n], nodes[n])

    def sized(share: float) -> float:
        return float(f"{share * peaks_kw.sum():.2g}")

    case.gas_units = [gas_unit("engine", buses[-1], nodes[-1], sized(0.25), 0.38, premium=0.02)]
    case.pv = [PvPlant(name="pv01", bus=buses[-2], capacity_kw=sized(0.5))]
    case.stores = [battery("store01", buses[-3], sized(0.1), hours=2, premium=0.025)]
    case.gas_stores = [gas_holder("holder01", nodes[-2], sized(0.01), hours=4, premium=0.05)]
    return case


def _places(loads: dict[int, float], count: int, rng: np.random.Generator) -> list[int]:
    """Places that have load, the larger the likelier; none twice before each is taken once."""
    weights = {place: load for place, load in loads.items() if load > 0} or dict.fromkeys(loads, 1)
    keys = rng.exponential(size=len(weights)) / list(weights.values())
    order = [place for _, place in sorted(zip(keys, weights, strict=True))]
    return [order[n % len(order)] for n in range(count)]


def _assumptions(case: CaseDraft, peaks_kw: Array) -> list[str]:
    unit, store = case.gas_units[0], case.stores[0]
    return [
        f"Power loads peak at {case.load_peak:.0%} and gas loads at {case.gas_peak:.0%} of the"
        " networks' own (operator/profiles.csv). Every limit then holds with loads"
        f" {HIGHEST_LOAD - 1:.0%} above that and every hub at its full connection.",
        f"{len(peaks_kw)} template hubs with peak loads of {peaks_kw.min():.0f} to"
        f" {peaks_kw.max():.0f} kW sit at random buses and nodes that have load"
        " (operator/hubs.csv).",
        f"The operator owns a gas unit of {unit.max_kw:g} kW, {case.pv[0].capacity_kw:g} kW of PV,"
        f" a battery of {store.charge_kw:g} kW and a gas store of"
        f" {case.gas_stores[0].charge_m3h:g} m³/h.",
        "Prices, premiums, weather, load shapes and noise are those of the reference case:"
        " a weekday in April, in 96 quarter-hours.",
    ]
