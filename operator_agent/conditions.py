"""What the operator cannot steer: loads, sun and wind, as forecast or as they turn out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED
from operator_agent.data import OperatorData
from operator_agent.forecast_error import Factors, draw
from protocol.rounds import Array

_SMALL = 0.1
"""An error counts against at least this share of the forecast's peak, as at dawn it says little."""


@dataclass(frozen=True)
class Conditions:
    power: Array
    """(steps, 2·buses): load less generation, every bus's kW and then every bus's kvar."""
    gas: Array
    """(steps, nodes), in m³/h."""
    generation_kw: dict[str, Array]
    """By PV plant, wind plant and generator."""


def forecast(data: OperatorData) -> Conditions:
    power, gas, steps = data.power, data.gas, data.settings.steps
    buses, nodes = (np.ones((steps, len(places))) for places in (power.buses, gas.nodes))
    return _conditions(data, Factors(buses, nodes, np.ones(steps), np.ones(steps)), {}, {})


def outturn(data: OperatorData, seed: int, known: int | None = None) -> Conditions:
    """The forecast times the noise of `seed`; a measured series stands in place of both.

    If only the first `known` steps have turned out, the rest is forecast from the last of them.
    """
    settings, buses, nodes = data.settings, data.power.buses, data.gas.nodes
    noise = draw(settings.noise, seed, settings.steps, settings.step_h, len(buses), len(nodes))
    return _conditions(data, noise, data.measured_profiles, data.measured_weather, known)


def _fading(expected: Array, actual: Array, known: int, memory: float) -> Array:
    """`actual` before `known`, unless it is NaN. Any other step has `expected` with the latest
    relative error, of which the share `memory` is left after each step."""
    steps = np.arange(len(expected))
    is_known = (steps < known) & ~np.isnan(actual)
    size = np.copysign(np.maximum(abs(expected), _SMALL * abs(expected).max()), expected)
    error = np.divide(actual - expected, size, np.zeros(len(steps)), where=is_known & (size != 0))
    latest = np.maximum.accumulate(is_known * steps)
    fading = error[latest] * memory ** (steps - latest)
    return np.where(is_known, actual, expected * np.maximum(1 + fading, 0))


def _conditions(
    data: OperatorData,
    noise: Factors,
    measured_profiles: Mapping[str, Array],
    measured_weather: Mapping[str, Array],
    known: int | None = None,
) -> Conditions:
    memory = data.settings.noise.correlation**data.settings.step_h

    def series(expected: Array, factor: Array | float, measured: Array | None) -> Array:
        actual = expected * factor if measured is None else measured
        return actual if known is None else _fading(expected, actual, known, memory)

    def profile(name: str, factor: Array | float) -> Array:
        key = name.casefold()
        return series(data.profiles[key], factor, measured_profiles.get(key))

    steps, index, count = data.settings.steps, data.power.index, len(data.power.buses)
    power = np.zeros((steps, 2 * count))
    for load in data.power.all_loads:
        at = index[load.bus]
        power[:, at] += profile(load.profile, noise.load[:, at]) * load.p_kw
        q_profile = load.q_profile or load.profile
        power[:, count + at] += profile(q_profile, noise.load[:, at]) * load.q_kvar

    generation = {}

    def feed(name: str, bus: int, kw: Array, kvar: Array | float) -> None:
        generation[name] = kw
        power[:, index[bus]] -= kw
        power[:, count + index[bus]] -= kvar

    for plants, column, factor in (
        (data.pv, IRRADIANCE, noise.irradiance),
        (data.wind, WIND_SPEED, noise.wind),
    ):
        for plant in plants:
            if plant.profile:
                kw = plant.capacity_kw * profile(plant.profile, factor).clip(0, 1)
            else:
                kw = plant.output_kw(
                    series(data.weather[column], factor, measured_weather.get(column))
                )
            feed(plant.name, plant.bus, kw, plant.kvar_per_kw * kw)
    for one in data.generators:
        share = profile(one.profile, 1) if one.profile else np.ones(steps)
        feed(one.name, one.bus, one.p_kw * share, one.q_kvar)

    gas = np.zeros((steps, len(data.gas.nodes))) - [node.feed_in_m3h for node in data.gas.nodes]
    for at, node in enumerate(data.gas.nodes):
        if node.gas_m3h:
            gas[:, at] += profile(node.profile, noise.gas[:, at]) * node.gas_m3h
    return Conditions(power, gas, generation)
