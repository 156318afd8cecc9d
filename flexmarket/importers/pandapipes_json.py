"""A pandapipes network as a gas network.

pandapipes holds gauge pressures, mass flows and roughness. Here they become absolute pressures,
normal volumes and one friction factor for each pipe, fitted at the file's own demand.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from agent_kit.inputs.problems import Problems
from flexmarket.importers.import_log import ImportLog
from flexmarket.importers.panda_json import Element, PandaNet
from operator_agent.gas.flow import GasFlow
from operator_agent.gas.network import (
    ATMOSPHERE_BAR,
    ZERO_CELSIUS_K,
    Compressor,
    GasNetwork,
    GasSettings,
    Node,
    Pipe,
    check_gas_network,
)
from operator_agent.topology import groups

_DEMAND_SIGN = {"sink": 1, "source": -1, "mass_storage": 1}
_READ = ("junction", "ext_grid", "pipe", "valve", "compressor", *_DEMAND_SIGN)
_FITTING_KM = 0.001
"""The length given to a valve with a loss coefficient, so that friction can stand for it."""
_TURBULENT_REYNOLDS = 2300
_FITS = 8
"""Rounds of gas flow and friction factors, each computed from the other."""
_AIR_KG_M3 = 1.225


@dataclass(frozen=True)
class _Duct:
    pipe: Pipe
    roughness_mm: float | None
    """None for a valve, which has no wall friction."""
    loss_coefficient: float


def read_pandapipes(text: str, log: ImportLog) -> GasNetwork:
    net = PandaNet(text, "pandapipesNet", log)
    fluid = net.value("fluid", None)
    if not isinstance(fluid, dict) or not fluid.get("is_gas"):
        log.stop("the network's fluid is not a gas")
    net.refuse_others(_READ, "junction")
    junctions = {one.index: one for one in net.table("junction")}
    source, gauge_bar, ties = _infeeds(net, junctions)
    log.raise_refusals()
    ducts = _ducts(net, junctions) + ties
    compressors = _compressors(net, junctions)
    kept = _supplied(junctions, source, ducts, compressors, log)
    ducts = [one for one in ducts if {one.pipe.from_node, one.pipe.to_node} <= kept]

    kelvins = [junctions[number].positive("tfluid_k") for number in kept]
    kelvin, pressure_bar = float(np.mean(kelvins)), gauge_bar + ATMOSPHERE_BAR
    if max(kelvins) - min(kelvins) > 0.1:
        log.note(f"Assumed: the gas is at the junctions' mean temperature, {kelvin:.1f} K")
    settings = log.record(
        GasSettings,
        "the fluid",
        source_node=source,
        source_pressure_bar_abs=pressure_bar,
        density_kg_m3=_property(net, fluid, "density", ZERO_CELSIUS_K),
        temperature_c=kelvin - ZERO_CELSIUS_K,
        compressibility=_property(net, fluid, "compressibility", pressure_bar),
    )
    floor_bar = ATMOSPHERE_BAR + gauge_bar / 2
    log.note(
        f"Pressures are absolute here: the file's {gauge_bar:g} bar gauge is {pressure_bar:g} bar"
    )
    log.note(
        f"Assumed: no node may fall below half the source's gauge pressure, {floor_bar:g} bar "
        'absolute; every demand follows the profile "gas"; import has no limit'
    )
    _note_heights([junctions[number].number("height_m", 0) for number in kept], settings, log)
    demand = _demand_m3h(net, junctions, kept, settings.density_kg_m3)
    network = GasNetwork(
        settings,
        [
            log.record(Node, f"junction {at}", node=at, gas_m3h=m3h, pressure_min_bar_abs=floor_bar)
            for at, m3h in demand.items()
        ],
        [one.pipe for one in ducts],
        [one for one in compressors if {one.from_node, one.to_node} <= kept],
    )
    problems = Problems()
    check_gas_network(network, log.path, problems)
    log.adopt(problems)
    model = (net.value("user_pf_options", None) or {}).get("friction_model", "nikuradse")
    if model not in ("nikuradse", "colebrook", "swamee-jain"):
        log.stop(f"the friction model {model!r:.40} is not known")
    log.note(f"Assumed: each pipe's friction stays at its value at base demand (model: {model})")
    return _with_friction(network, ducts, model, _property(net, fluid, "viscosity", kelvin))


def _infeeds(net: PandaNet, junctions: dict[int, Element]) -> tuple[int, float, list[_Duct]]:
    """The source, its gauge pressure, and open valves to other infeeds at that pressure."""
    grids = [
        (grid, grid.reference("junction", junctions))
        for grid in net.table("ext_grid")
        if grid.in_service and grid.cells.get("type") != "t"
    ]
    grids = [(grid, at) for grid, at in grids if junctions[at].in_service]
    if not grids:
        net.log.stop("the network has no ext_grid in service that sets a pressure")
    source, gauge_bar, ties = grids[0][1], grids[0][0].positive("p_bar"), []
    for grid, at in grids[1:]:
        if grid.number("p_bar") != gauge_bar:
            net.log.refuse(
                f"a further infeed whose pressure differs from the {gauge_bar:g} bar at junction "
                f"{source} cannot be represented; keep one, or give them the same pressure",
                str(grid),
            )
        elif at != source:
            tie = Pipe(from_node=source, to_node=at, length_km=0, diameter_mm=1000)
            ties.append(_Duct(tie, None, 0))
            net.log.note(f"Further infeeds are tied to node {source} by an open valve", str(grid))
    return source, gauge_bar, ties


def _ducts(net: PandaNet, junctions: dict[int, Element]) -> list[_Duct]:
    def diameter_mm(element: Element) -> float:
        for column in ("inner_diameter_mm", "diameter_mm"):
            if column in element.cells:
                return element.positive(column)
        return 1e3 * element.positive("diameter_m")

    def duct(element: Element, ends: tuple[str, str], km: float, is_open: bool) -> _Duct:
        loss = element.number("loss_coefficient", 0)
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
        return _Duct(pipe, element.positive("k_mm") if km else None, loss)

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
        pipes[at] = _Duct(pipe, pipes[at].roughness_mm, pipes[at].loss_coefficient + loss)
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
    source: int,
    ducts: list[_Duct],
    compressors: list[Compressor],
    log: ImportLog,
) -> set[int]:
    live = {number for number, junction in junctions.items() if junction.in_service}
    links = [(one.pipe.from_node, one.pipe.to_node) for one in ducts if one.pipe.in_service]
    links += [(one.from_node, one.to_node) for one in compressors]
    group = groups(live, [ends for ends in links if set(ends) <= live])
    kept = {number for number in live if group[number] == group[source]}
    for number in sorted(junctions.keys() - kept):
        log.note("Left out: out of service or not connected to the source", f"junction {number}")
    return kept


def _demand_m3h(
    net: PandaNet, junctions: dict[int, Element], kept: set[int], density_kg_m3: float
) -> dict[int, float]:
    demand = {number: 0.0 for number in junctions if number in kept}
    for table, sign in _DEMAND_SIGN.items():
        for element in net.table(table):
            at = element.reference("junction", junctions)
            if not element.in_service or at not in kept:
                net.log.note(
                    "Left out: out of service or not connected to the source", str(element)
                )
                continue
            kg_s = element.number("mdot_kg_per_s") * element.number("scaling", 1)
            demand[at] += sign * kg_s * 3600 / density_kg_m3
            if table != "sink":
                net.log.note("Netted with its node's demand, and follows its profile", str(element))
    return demand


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


def _note_heights(heights_m: list[float], gas: GasSettings, log: ImportLog) -> None:
    span_m = max(heights_m) - min(heights_m)
    if span_m:
        density = gas.density_kg_m3 * gas.source_pressure_bar_abs / ATMOSPHERE_BAR
        mbar = abs(density - _AIR_KG_M3) * 9.81 * span_m / 100
        log.note(f"Left out: heights, which span {span_m:.1f} m, or about {mbar:.2g} mbar gauge")


def _with_friction(
    network: GasNetwork, ducts: list[_Duct], model: str, viscosity_pa_s: float
) -> GasNetwork:
    """Alternate between flows and friction factors; only loops need more than one turn."""
    demand = np.array([[node.gas_m3h for node in network.nodes]])
    flow_m3h = np.zeros(len(ducts))
    for _ in range(_FITS):
        before, flow_m3h = flow_m3h, abs(GasFlow(network).solve(demand).pipe_m3h[0])
        pipes = []
        for duct, m3h in zip(ducts, flow_m3h.tolist(), strict=True):
            pipe, diameter_m = duct.pipe, duct.pipe.diameter_mm / 1e3
            if pipe.length_km:
                friction = duct.loss_coefficient * diameter_m / (1e3 * pipe.length_km)
                if duct.roughness_mm is not None:
                    kg_s = m3h * network.settings.density_kg_m3 / 3600
                    reynolds = 4 * kg_s / (math.pi * diameter_m * viscosity_pa_s)
                    friction += _wall_friction(
                        model, reynolds, duct.roughness_mm / pipe.diameter_mm
                    )
                pipe = pipe.model_copy(update={"friction": friction})
            pipes.append(pipe)
        network = replace(network, pipes=pipes)
        if np.allclose(before, flow_m3h, rtol=1e-4):
            break
    return network


def _wall_friction(model: str, reynolds: float, roughness: float) -> float:
    """Darcy's factor. A laminar one would be far too high once a hub draws through the pipe."""
    reynolds = max(reynolds, _TURBULENT_REYNOLDS)
    if model == "nikuradse":
        return 64 / reynolds + (1.14 - 2 * math.log10(roughness)) ** -2
    friction = 0.25 / math.log10(roughness / 3.7 + 5.74 / reynolds**0.9) ** 2
    for _ in range(10 if model == "colebrook" else 0):
        friction = 0.25 / math.log10(roughness / 3.71 + 2.51 / (reynolds * friction**0.5)) ** 2
    return friction
