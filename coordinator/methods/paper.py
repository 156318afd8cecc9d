"""The three variants of ADMM that the paper compares."""

import math
from collections.abc import Callable

from coordinator.admm.method import Method, next_rho
from coordinator.interface import Point
from coordinator.options import Options
from protocol.rounds import Array


def linear_rule(options: Options, rho: float, primal: float, dual: float) -> float:
    """ρ is multiplied by primal/dual once either is `threshold` times the other."""
    ratio = primal / dual
    return rho * ratio if max(ratio, 1 / ratio) > options.threshold else rho


def log_rule(options: Options, rho: float, primal: float, dual: float) -> float:
    """Algorithm 1: on the same condition, ρ is multiplied or divided by 1 + γ·ln(σ·ratio)."""
    ratio = max(primal / dual, dual / primal)
    if ratio <= options.threshold:
        return rho
    factor = 1 + options.gamma * math.log(options.sigma * ratio)
    return rho * factor if primal > dual else rho / factor


RULES: dict[str, Callable[[Options, float, float, float], float]] = {
    "standard": lambda _options, rho, _primal, _dual: rho,
    "linear": linear_rule,
    "log": log_rule,
}


class Standard(Method):
    """A fixed penalty."""


class _Adaptive(Method):
    """`adapt` gets the stopping rule's own PR and DR, unscaled: Algorithm 1, lines 18 to 26."""

    def note_stopping_residuals(self, primal: Array, dual: Array) -> None:
        self._primal, self._dual = primal, dual

    def learn(self, hubs: Point, operator: Point, steady: bool) -> None:
        self.point = operator
        self.rho[:] = next_rho(self.adapt, self.options, self.rho, self._primal, self._dual)


class Linear(_Adaptive):
    def adapt(self, rho: float, primal: float, dual: float) -> float:
        return linear_rule(self.options, rho, primal, dual)


class Log(_Adaptive):
    def adapt(self, rho: float, primal: float, dual: float) -> float:
        return log_rule(self.options, rho, primal, dual)
