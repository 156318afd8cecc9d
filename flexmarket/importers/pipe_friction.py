"""One constant friction factor for each pipe, fitted to pandapipes' models at the base demand."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from operator_agent.gas.flow import GasFlow
from operator_agent.gas.network import GasNetwork, Pipe

MODELS = ("nikuradse", "colebrook", "swamee-jain")
_TURBULENT_REYNOLDS = 2300
_FITS = 8
"""Rounds of gas flow and friction factors, each computed from the other."""


@dataclass(frozen=True)
class Duct:
    pipe: Pipe
    roughness_mm: float | None
    """None for a valve, which has no wall friction."""
    loss_coefficient: float


def with_friction(
    network: GasNetwork,
    ducts: list[Duct],
    model: str,
    viscosity_pa_s: float,
    z_at: Callable[[float], float],
) -> GasNetwork:
    """Alternate between flows and friction factors. A factor also takes up how the pipe's own
    compressibility, `z_at` its pressure, differs from the network's."""
    demand = np.array([[node.gas_m3h - node.feed_in_m3h for node in network.nodes]])
    reached = np.zeros(len(ducts) + len(network.nodes))
    for _ in range(_FITS):
        state = GasFlow(network).solve(demand)
        flow_m3h, bar = abs(state.pipe_m3h[0]), state.pressure_bar[0]
        before, reached = reached, np.append(flow_m3h, bar)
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
                ends = bar[[network.index[pipe.from_node], network.index[pipe.to_node]]]
                mean_bar = 2 / 3 * (ends.sum() - ends.prod() / max(ends.sum(), 1e-9))
                friction *= z_at(float(mean_bar)) / network.settings.compressibility
                pipe = pipe.model_copy(update={"friction": friction})
            pipes.append(pipe)
        network = replace(network, pipes=pipes)
        if np.allclose(before, reached, rtol=1e-4):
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
