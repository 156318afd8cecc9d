"""A pandapipes network as a gas network.

pandapipes holds gauge pressures, mass flows and roughness. Here they become absolute pressures,
normal volumes and one friction factor for each pipe, fitted at the file's own demand.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from agent_kit.inputs.problems import Problems
from flexmarket.importers.import_log import ImportLog
from flexmarket.importers.panda_json import Element, PandaNet
from flexmarket.importers.pipe_friction import MODELS, Duct, with_friction
from operator_agent.gas.network import (
    ATMOSPHERE_BAR,
    ZERO_CELSIUS_K,
    Compressor,
    GasNetwork,
    GasSettings,
    Node,
    Pipe,
    Regulator,
    Source,
    check_gas_network,
)
from operator_agent.topology import groups, reached

_DEMAND_SIGN = {"sink": 1, "source": -1, "mass_storage": 1}
_READ = ("junction", "ext_grid", "pipe", "valve", "compressor", "press_control", *_DEMAND_SIGN)
_FITTING_KM = 0.001
"""The length given to a valve with a loss coefficient, so that friction can stand for it."""


def ambient_bar(height_m: float) -> float:
    """The barometric formula of the standard atmosphere."""
    return float(ATMOSPHERE_BAR * (1 - 0.0065 * height_m / 288.15) ** 5.255)


def read_pandapipes(net: PandaNet) -> GasNetwork:
    log, fluid = net.log, net.value("fluid", None)
    if not isinstance(fluid, dict) or not fluid.get("is_gas"):
        log.stop("the network's fluid is not a gas")
    net.refuse_others(_READ, "junction")
    junctions = {one.index: one for one in net.table("junction")}
    source, sources, ties = _infeeds(net, junctions)
    regulators, idle = _regulators(net, junctions)
    log.raise_refusals()
    ducts = _ducts(net, junctions) + ties + idle
    compressors = _compressors(net, junctions)
    links = [_ends(one.pipe) for one in ducts if one.pipe.in_service] + [*map(_ends, compressors)]
    kept = _supplied(junctions, source, links, sources, regulators, log)
    ducts = [one for one in ducts if set(_ends(one.pipe)) <= kept]
    regulators = [one for one in regulators if set(_ends(one)) <= kept]

    at_junction = {number: junctions[number].positive("tfluid_k") for number in kept}
    for grid in net.table("ext_grid"):
        at = grid.reference("junction", junctions)
        if grid.in_service and at in kept and grid.cells.get("type") != "p":
            at_junction[at] = grid.positive("t_k", at_junction[at])
    kelvins = list(at_junction.values())
    kelvin, pressure_bar = float(np.mean(kelvins)), source.pressure_bar_abs
    if max(kelvins) - min(kelvins) > 0.1:
        log.note(
            f"Assumed: the gas is at the mean temperature of junctions and infeeds, {kelvin:.1f} K"
        )
    settings = log.record(
        GasSettings,
        "the fluid",
        source_node=source.node,
        source_pressure_bar_abs=pressure_bar,
        density_kg_m3=_property(net, fluid, "density", ZERO_CELSIUS_K),
        temperature_c=kelvin - ZERO_CELSIUS_K,
        compressibility=_property(net, fluid, "compressibility", pressure_bar),
    )
    gauge_bar = pressure_bar - _ambient(junctions[source.node])
    log.note(
        f"Pressures are absolute here: the file's {gauge_bar:g} bar gauge is {pressure_bar:g} bar"
    )
    log.note(
        "Assumed: no node may fall below half the gauge pressure of its source or regulator;"
        ' every demand follows the profile "gas"; import has no limit'
    )
    held = {one.node: one.pressure_bar_abs for one in (source, *sources)}
    held |= {one.to_node: one.pressure_bar_abs for one in regulators}
    floor_bar = _floors(junctions, kept, links, held)
    network = GasNetwork(
        settings,
        _nodes(net, junctions, floor_bar, settings.density_kg_m3),
        [one.pipe for one in ducts],
        [one for one in compressors if set(_ends(one)) <= kept],
        regulators,
        sources,
    )
    problems = Problems()
    check_gas_network(network, log.path, problems)
    log.adopt(problems)
    model = (net.value("user_pf_options", None) or {}).get("friction_model", "nikuradse")
    if model not in MODELS:
        log.stop(f"the friction model {model!r:.40} is not known")
    log.note(f"Assumed: each pipe's friction stays at its value at base demand (model: {model})")
    viscosity = _property(net, fluid, "viscosity", kelvin)
    z_at = partial(_property, net, fluid, "compressibility")
    return with_friction(network, ducts, model, viscosity, z_at)


def _ends(link: Pipe | Compressor | Regulator) -> tuple[int, int]:
    return link.from_node, link.to_node


def _ambient(junction: Element) -> float:
    return ambient_bar(junction.number("height_m", 0))


def _open_valve(ends: tuple[int, int]) -> Duct:
    return Duct(Pipe(from_node=ends[0], to_node=ends[1], length_km=0, diameter_mm=1000), None, 0)


def _infeeds(
    net: PandaNet, junctions: dict[int, Element]
) -> tuple[Source, list[Source], list[Duct]]:
    """The first, the others, and open valves in place of those at its pressure and height."""
    gauge_bar: dict[int, list[float]] = {}
    for grid in net.table("ext_grid"):
        at = grid.reference("junction", junctions)
        if grid.in_service and grid.cells.get("type") != "t" and junctions[at].in_service:
            gauge_bar.setdefault(at, []).append(grid.positive("p_bar"))
    if not gauge_bar:
        net.log.stop("the network has no ext_grid in service that sets a pressure")
    first, *others = (
        Source(node=at, pressure_bar_abs=float(np.mean(bar)) + _ambient(junctions[at]))
        for at, bar in gauge_bar.items()
    )
    sources, ties = [], []
    for other in others:
        heights = {junctions[one.node].number("height_m", 0) for one in (first, other)}
        if other.pressure_bar_abs == first.pressure_bar_abs and len(heights) == 1:
            ties.append(_open_valve((first.node, other.node)))
            message = f"Further infeeds are tied to node {first.node} by an open valve"
        else:
            sources.append(other)
            message = "Further infeeds hold their own pressure, in sources.csv"
        net.log.note(message, f"junction {other.node}")
    return first, sources, ties


def _regulators(net: PandaNet, junctions: dict[int, Element]) -> tuple[list[Regulator], list[Duct]]:
    """Those that control, and open valves for those that do not."""
    regulators, idle = [], []
    for one in (one for one in net.table("press_control") if one.in_service):
        start, end = (one.reference(f"{end}_junction", junctions) for end in ("from", "to"))
        if not one.flag("control_active", True):
            idle.append(_open_valve((start, end)))
            net.log.note("Taken as an open valve: its control is off", str(one))
        elif one.reference("controlled_junction", junctions) != end:
            net.log.refuse("a regulator can hold the pressure at its own outlet only", str(one))
        else:
            bar = one.positive("controlled_p_bar") + _ambient(junctions[end])
            regulators.append(Regulator(from_node=start, to_node=end, pressure_bar_abs=bar))
    return regulators, idle


def _ducts(net: PandaNet, junctions: dict[int, Element]) -> list[Duct]:
    def diameter_mm(element: Element) -> float:
        for column in ("inner_diameter_mm", "diameter_mm"):
            if column in element.cells:
                return element.positive(column)
        return 1e3 * element.positive("diameter_m")

    def duct(element: Element, ends: tuple[str, str], km: float, is_open: bool) -> Duct:
        loss = element.number("loss_coefficient", 0)
        loss *= element.positive("sections", 1)  # pandapipes gives it to each
        if loss < 0:
            net.log.stop("loss_coefficient is negative", str(element))
        pipe = net.log.record(
            Pipe,
            str(element),
            from_node=element.reference(ends[0], junctions),
            to_node=element.reference(ends[1], junctions),
            length_km=km or _FITTING_KM * (loss > 0),
            diameter_mm=diameter_mm(element),
            in_service=is_open and element.in_service,
        )
        return Duct(pipe, element.positive("k_mm") if km else None, loss)

    ends = "from_junction", "to_junction"
    pipes = {one.index: duct(one, ends, one.number("length_km"), True) for one in net.table("pipe")}
    valves = []
    for valve in net.table("valve"):
        is_open = valve.flag("opened", True)
        if valve.cells.get("et") != "pi":
            between = ("junction", "element") if "element" in valve.cells else ends
            valves.append(duct(valve, between, 0, is_open))
            continue
        at = valve.reference("element", pipes)
        pipe, loss = pipes[at].pipe, valve.number("loss_coefficient", 0)
        loss *= (pipe.diameter_mm / diameter_mm(valve)) ** 4
        pipe = pipe.model_copy(update={"in_service": pipe.in_service and is_open})
        pipes[at] = Duct(pipe, pipes[at].roughness_mm, pipes[at].loss_coefficient + loss)
    return [*pipes.values(), *valves]


def _compressors(net: PandaNet, junctions: dict[int, Element]) -> list[Compressor]:
    return [
        net.log.record(
            Compressor,
            str(one),
            from_node=one.reference("from_junction", junctions),
            to_node=one.reference("to_junction", junctions),
            ratio=one.number("pressure_ratio"),
        )
        for one in net.table("compressor")
        if one.in_service
    ]


def _supplied(
    junctions: dict[int, Element],
    source: Source,
    links: list[tuple[int, int]],
    sources: list[Source],
    regulators: list[Regulator],
    log: ImportLog,
) -> set[int]:
    live = {number for number, junction in junctions.items() if junction.in_service}
    two_way = [ends for ends in links if set(ends) <= live]
    two_way += [(source.node, one.node) for one in sources]
    kept = reached(source.node, two_way, [e for e in map(_ends, regulators) if set(e) <= live])
    for number in sorted(junctions.keys() - kept):
        log.note("Left out: out of service or not connected to the source", f"junction {number}")
    return kept


def _floors(
    junctions: dict[int, Element],
    kept: set[int],
    links: list[tuple[int, int]],
    held: dict[int, float],
) -> dict[int, float]:
    """By node, the absolute pressure at half the lowest gauge pressure that is held in its part."""
    group = groups(kept, [ends for ends in links if set(ends) <= kept])
    gauge_bar: dict[int, float] = {}
    for at, bar in held.items():
        gauge_bar[group[at]] = min(
            bar - _ambient(junctions[at]), gauge_bar.get(group[at], math.inf)
        )
    return {
        at: _ambient(one) + gauge_bar[group[at]] / 2 for at, one in junctions.items() if at in kept
    }


def _nodes(
    net: PandaNet, junctions: dict[int, Element], floor_bar: dict[int, float], density_kg_m3: float
) -> list[Node]:
    demand, fed = dict.fromkeys(floor_bar, 0.0), dict.fromkeys(floor_bar, 0.0)
    for table, sign in _DEMAND_SIGN.items():
        for element in net.table(table):
            at = element.reference("junction", junctions)
            if not element.in_service or at not in floor_bar:
                net.log.note(
                    "Left out: out of service or not connected to the source", str(element)
                )
                continue
            kg_s = element.number("mdot_kg_per_s") * element.number("scaling", 1)
            if table == "sink":
                demand[at] += kg_s * 3600 / density_kg_m3
            else:
                fed[at] -= sign * kg_s * 3600 / density_kg_m3
                net.log.note("Assumed: a steady flow, in feed_in_m3h", str(element))
    return [
        net.log.record(
            Node,
            f"junction {at}",
            node=at,
            gas_m3h=demand[at],
            feed_in_m3h=fed[at],
            pressure_min_bar_abs=bar,
            height_m=junctions[at].number("height_m", 0),
        )
        for at, bar in floor_bar.items()
    ]


def _property(net: PandaNet, fluid: dict[str, Any], name: str, at: float) -> float:
    """A fluid's property at a temperature or, for compressibility, at a pressure."""
    curve = net.unwrap(fluid.get("all_properties", {}).get(name)) or {}
    if "value" in curve:
        return float(net.unwrap(curve["value"]))
    if "slope" in curve:
        return float(net.unwrap(curve["offset"]) + net.unwrap(curve["slope"]) * at)
    if "x" not in curve:
        net.log.stop(f"the fluid's {name} is not a constant, a line or a table of points")
    x, y = (np.array([net.unwrap(one) for one in net.unwrap(curve[axis])], float) for axis in "xy")
    left = int(np.clip(np.searchsorted(x, at) - 1, 0, len(x) - 2))
    return float(y[left] + (y[left + 1] - y[left]) * (at - x[left]) / (x[left + 1] - x[left]))
