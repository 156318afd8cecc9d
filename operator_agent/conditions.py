"""What the operator cannot steer: loads, sun and wind, as forecast or as they turn out."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED
from operator_agent.data import OperatorData
from operator_agent.forecast_error import draw
from protocol.rounds import Array


@dataclass(frozen=True)
class Conditions:
    power: Array
    """(steps, 2·buses): load less PV and wind, every bus's kW and then every bus's kvar."""
    gas: Array
    """(steps, nodes), in m³/h."""
    generation_kw: dict[str, Array]
    """By PV and wind plant."""


def forecast(data: OperatorData) -> Conditions:
    return _conditions(data, *_load_factors(data, data.profiles), data.weather)


def outturn(data: OperatorData, seed: int) -> Conditions:
    """The forecast times the noise of `seed`; a measured series stands in place of both."""
    settings, buses, nodes = data.settings, data.power.buses, data.gas.nodes
    noise = draw(settings.noise, seed, settings.steps, settings.step_h, len(buses), len(nodes))
    measured = data.measured_profiles
    load, gas = _load_factors(data, {**data.profiles, **measured})
    load *= np.where([bus.profile.casefold() in measured for bus in buses], 1, noise.load)
    gas *= np.where([node.profile.casefold() in measured for node in nodes], 1, noise.gas)
    factors = {IRRADIANCE: noise.irradiance, WIND_SPEED: noise.wind}
    weather = {name: values * factors[name] for name, values in data.weather.items()}
    return _conditions(data, load, gas, {**weather, **data.measured_weather})


def _load_factors(data: OperatorData, profiles: Mapping[str, Array]) -> tuple[Array, Array]:
    unused = np.zeros(data.settings.steps)  # only a place without load may lack its profile
    return (
        np.array([profiles.get(bus.profile.casefold(), unused) for bus in data.power.buses]).T,
        np.array([profiles.get(node.profile.casefold(), unused) for node in data.gas.nodes]).T,
    )


def _conditions(
    data: OperatorData, load: Array, gas: Array, weather: Mapping[str, Array]
) -> Conditions:
    buses = data.power.buses
    power = np.hstack([load * [bus.p_kw for bus in buses], load * [bus.q_kvar for bus in buses]])
    generation = {}
    for plants, column in ((data.pv, IRRADIANCE), (data.wind, WIND_SPEED)):
        for plant in plants:
            generation[plant.name] = plant.output_kw(weather[column])
            power[:, data.power.index[plant.bus]] -= generation[plant.name]
    return Conditions(power, gas * [node.gas_m3h for node in data.gas.nodes], generation)
