"""The intra-day noise: factors on load (Gaussian), irradiance (Beta) and wind speed (Weibull)."""

import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import special

from agent_kit.inputs.records import NonNegative, Positive, Record
from protocol.rounds import Array


class Noise(Record):
    """The [noise] section of operator.toml. Each factor is actual / forecast."""

    load_mean: Positive = 1
    load_sigma: NonNegative = 0.05
    """Of the factor that all power loads share in a step."""
    gas_mean: Positive = 1
    gas_sigma: NonNegative = 0.05
    """Of the factor that all gas loads share in a step."""
    local_sigma: NonNegative = 0.03
    """Of a further term that each bus and node draws for itself."""
    pv_alpha: Positive = 12
    pv_beta: Positive = 4
    pv_scale: Positive | None = None
    """The factor is pv_scale × Beta(pv_alpha, pv_beta); by default its mean is 1."""
    wind_shape: Annotated[float, Field(ge=0.1)] = 10
    wind_scale: Positive | None = None
    """The factor is Weibull(wind_shape, wind_scale); by default its mean is 1."""
    correlation: Annotated[float, Field(ge=0, lt=1)] = 0
    """Between draws an hour apart, before they are given their distribution. 0 is white noise."""


@dataclass(frozen=True)
class Factors:
    load: Array
    """(steps, buses)"""
    gas: Array
    """(steps, nodes)"""
    irradiance: Array
    wind: Array


def draw(noise: Noise, seed: int, steps: int, step_h: float, buses: int, nodes: int) -> Factors:
    """Each source has a stream of its own, so a larger network leaves the others' draws alone."""
    streams = iter(np.random.default_rng(seed).spawn(6))
    memory = noise.correlation**step_h

    def normal(width: int) -> Array:
        values = next(streams).standard_normal((steps, width))
        for t in range(1, steps):
            values[t] = memory * values[t - 1] + math.sqrt(1 - memory**2) * values[t]
        return values

    load = noise.load_mean + noise.load_sigma * normal(1) + noise.local_sigma * normal(buses)
    gas = noise.gas_mean + noise.gas_sigma * normal(1) + noise.local_sigma * normal(nodes)
    pv_scale = noise.pv_scale or 1 + noise.pv_beta / noise.pv_alpha
    beta = special.betaincinv(noise.pv_alpha, noise.pv_beta, special.ndtr(normal(1)[:, 0]))
    wind_scale = noise.wind_scale or 1 / math.gamma(1 + 1 / noise.wind_shape)
    weibull = (-special.log_ndtr(-normal(1)[:, 0])) ** (1 / noise.wind_shape)
    return Factors(np.maximum(load, 0), np.maximum(gas, 0), pv_scale * beta, wind_scale * weibull)
