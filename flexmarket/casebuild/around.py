"""A feasible case around a user's own networks."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flexmarket.casebuild.draft import CaseDraft, battery, gas_holder, gas_unit
from flexmarket.casebuild.extremes import HIGHEST_LOAD, gas_extremes, power_extremes
from flexmarket.casebuild.own_assets import OwnAssets
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.templates import KINDS, make_hub
from operator_agent.assets import PvPlant
from operator_agent.gas.flow import GasFlow
from operator_agent.gas.network import NO_GAS, GasNetwork, GasSettings, Node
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
    name: str,
    power: PowerNetwork,
    gas: GasNetwork | None,
    hubs: int,
    seed: int,
    grow: bool = False,
    grid: TimeGrid | None = None,
    own: OwnAssets | None = None,
    real_spread: bool = False,
) -> tuple[CaseDraft, list[str]]:
    """The case, and what was assumed to make it, a sentence each. Without `gas` it gets a gas load
    and no pipes; with `NO_GAS` it gets neither.

    With `grow`, hubs may pass their usual size, as they must to relieve a large network's lines.
    """
    notes: list[str] = []
    own = own or OwnAssets()
    load_kw = sum(_load_kw(power, own).values())
    power = _with_voltage_room(power, notes)
    if gas is None:
        gas = _one_node(_GAS_M3H_PER_KW * load_kw)
        notes.append(
            f"Gas comes from one node without pipes, with an invented {gas.nodes[0].gas_m3h:g} m³/h"
            " of load whose imbalance counts in the cost. --no-gas makes a case without gas."
        )
    bare = CaseDraft(name, grid or TimeGrid(), power, gas, own=own)
    networks = {"power": _Fit.of_power(bare), "gas": _Fit.of_gas(bare)}
    wanted = {c: min(_WANTED_PEAK, 0.8 * fit.peak(bare)) for c, fit in networks.items()}
    # A network's own plants or profiles may break a limit, whatever is added and scaled here.
    tight = {"power"} if (own.generators or own.profiles) and not wanted["power"] else set()

    kinds = [KINDS[n % len(KINDS)] for n in range(hubs)]
    usual_kw = np.array([_USUAL_PEAK_KW[kind] for kind in kinds])
    scale = min(_HUB_SHARE * load_kw / usual_kw.sum(), np.inf if grow else 1) or 1
    while True:
        peaks_kw = np.maximum(scale * usual_kw, _LEAST_PEAK_KW)
        case = _populated(bare, kinds, peaks_kw, seed, real_spread)
        peaks = {carrier: fit.peak(case) for carrier, fit in networks.items()}
        roomy = all(peaks[c] >= max(wanted[c], _PEAKS[-1]) or c in tight for c in peaks)
        if roomy or peaks_kw.max() <= _LEAST_PEAK_KW:
            break
        scale *= 0.7
    for carrier, peak in peaks.items():
        if not peak and carrier == "power" and (own.generators or own.profiles):
            peaks[carrier] = 1.0
            notes.append(
                f"With loads {HIGHEST_LOAD - 1:.0%} off their forecast and every hub at its full"
                f" connection, {networks[carrier].fault(case, 1)}. If the market cannot prevent"
                " that, the operator turns to its last resort."
            )
        elif not peak:
            fault = networks[carrier].fault(case, _PEAKS[-1])
            raise UnfitError(
                carrier,
                f"even at {_PEAKS[-1]:.0%} of its load and with hubs of {_LEAST_PEAK_KW} kW,"
                f" {fault}; widen the limit in this file or ask for fewer hubs",
            )
    case.load_peak, case.gas_peak = peaks["power"], peaks["gas"]
    return case, notes + _assumptions(
        case, peaks_kw, not networks["power"].fault(case, case.load_peak)
    )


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
        is_fixed = isinstance(self._flow, PowerFlow) and not any(b.p_kw for b in case.power.buses)
        tried = _PEAKS[:1] if is_fixed else _PEAKS
        return next((float(peak) for peak in tried if not self.fault(case, peak)), 0.0)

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


def _load_kw(power: PowerNetwork, own: OwnAssets) -> dict[int, float]:
    """By bus: its base load and the peaks of its further loads."""
    load_kw = {bus.bus: max(bus.p_kw, 0) for bus in power.buses}
    for load in power.loads:
        load_kw[load.bus] += max(float((load.p_kw * own.profiles[load.profile]).max()), 0)
    return load_kw


def _with_voltage_room(power: PowerNetwork, notes: list[str]) -> PowerNetwork:
    """Widen limits that leave no room even without load, such as an upper one at the slack's."""
    idle_pu = PowerFlow(power).solve(np.zeros((1, 2 * len(power.buses)))).v_pu[0]
    held = {one.bus for one in power.all_infeeds} | {b.bus for b in power.buses if b.v_set_pu}
    buses = []
    for bus, v_pu in zip(power.buses, idle_pu.tolist(), strict=True):
        limits = {}
        if bus.v_min_pu > v_pu - _VOLTAGE_ROOM_PU / 3:
            limits["v_min_pu"] = round(v_pu - _VOLTAGE_ROOM_PU, 3)
        if bus.v_max_pu < v_pu + _VOLTAGE_ROOM_PU / 3:
            limits["v_max_pu"] = round(v_pu + _VOLTAGE_ROOM_PU, 3)
        buses.append(bus if bus.bus in held else bus.model_copy(update=limits))
    if changed := [new.bus for new, old in zip(buses, power.buses, strict=True) if new != old]:
        notes.append(
            f"Voltage limits that left no room are now {_VOLTAGE_ROOM_PU} p.u. from the voltage"
            f" without load, at bus {listing(changed)} (operator/power/buses.csv)."
        )
    return replace(power, buses=buses)


def _one_node(gas_m3h: float) -> GasNetwork:
    settings = GasSettings(source_node=1, source_pressure_bar_abs=2)
    return GasNetwork(settings, [Node(node=1, gas_m3h=round(gas_m3h, 2))], [], [])


def _populated(
    bare: CaseDraft, kinds: list[str], peaks_kw: Array, seed: int, real_spread: bool
) -> CaseDraft:
    """A network that has plants or stores of its own gets none from the templates."""
    case = CaseDraft(bare.name, bare.grid, bare.power, bare.gas, own=bare.own)
    rng, has_gas = np.random.default_rng(seed), case.gas is not NO_GAS
    count = len(kinds) + 3
    buses = _places(_load_kw(case.power, case.own), count, rng)
    nodes = _places({node.node: node.gas_m3h for node in case.gas.nodes}, count, rng)
    for n, (kind, peak_kw) in enumerate(zip(kinds, peaks_kw.tolist(), strict=True)):
        own = rng.spawn(1)[0]
        hub = make_hub(kind, peak_kw, case.grid, own, real_spread=real_spread, has_gas=has_gas)
        case.connect(f"{kind[:3]}{n // len(KINDS) + 1:02d}", hub, buses[n], nodes[n])

    def sized(share: float) -> float:
        return float(f"{share * peaks_kw.sum():.2g}")

    if not (case.own.pv or case.own.wind):
        case.pv = [PvPlant(name="pv01", bus=buses[-2], capacity_kw=sized(0.5))]
    if not case.own.stores:
        case.stores = [battery("store01", buses[-3], sized(0.1), hours=2, premium=0.025)]
    if has_gas:
        case.gas_units = [gas_unit("engine", buses[-1], nodes[-1], sized(0.25), 0.38, premium=0.02)]
        case.gas_stores = [gas_holder("holder01", nodes[-2], sized(0.01), hours=4, premium=0.05)]
    return case


def _places(loads: dict[int, float], count: int, rng: np.random.Generator) -> list[int]:
    """Places that have load, the larger the likelier; none twice before each is taken once."""
    weights = {place: load for place, load in loads.items() if load > 0} or dict.fromkeys(loads, 1)
    keys = rng.exponential(size=len(weights)) / list(weights.values())
    order = [place for _, place in sorted(zip(keys, weights, strict=True))]
    return [order[n % len(order)] for n in range(count)]


def _assumptions(case: CaseDraft, peaks_kw: Array, is_roomy: bool) -> list[str]:
    grid, own = case.grid, case.own
    scaled = [f"Power loads peak at {case.load_peak:.0%}"] * any(b.p_kw for b in case.power.buses)
    scaled += [f"Gas loads peak at {case.gas_peak:.0%}"] * (case.gas is not NO_GAS)
    added = [f"a gas unit of {unit.max_kw:g} kW" for unit in case.gas_units]
    added += [f"{plant.capacity_kw:g} kW of PV" for plant in case.pv]
    added += [f"a battery of {store.charge_kw:g} kW" for store in case.stores]
    added += [f"a gas store of {store.charge_m3h:g} m³/h" for store in case.gas_stores]
    by_weather = any(not plant.profile for plant in own.pv) or any(not w.profile for w in own.wind)
    notes = [f"{text} of the network's own (operator/profiles.csv)." for text in scaled]
    notes += [
        f"Every limit holds with loads {HIGHEST_LOAD - 1:.0%} above their forecast and every hub at"
        " its full connection." + " The file's PV and wind may still break one." * by_weather
    ] * is_roomy
    notes.append(
        f"{len(peaks_kw)} template hubs with peak loads of {peaks_kw.min():.0f} to"
        f" {peaks_kw.max():.0f} kW sit at random places that have load (operator/hubs.csv)."
    )
    notes += [f"The operator is given {', '.join(added)}."] * bool(added)
    notes.append(
        "Prices, premiums, weather, load shapes and noise are those of the reference case: a"
        f" weekday in April, in {grid.steps} steps of {grid.step_minutes:g} minutes."
    )
    return notes
