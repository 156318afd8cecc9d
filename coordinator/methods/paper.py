"""The three variants of ADMM that the paper compares."""

import math

from coordinator.admm.method import Method


class Standard(Method):
    """A fixed penalty."""


class Linear(Method):
    """ρ is multiplied by primal/dual once either is `threshold` times the other."""

    def adapt(self, rho: float, primal: float, dual: float) -> float:
        ratio = primal / dual
        return rho * ratio if max(ratio, 1 / ratio) > self.options.threshold else rho


class Log(Method):
    """Algorithm 1: on the same condition, ρ is multiplied or divided by 1 + γ·ln(σ·ratio)."""

    def adapt(self, rho: float, primal: float, dual: float) -> float:
        ratio = max(primal / dual, dual / primal)
        if ratio <= self.options.threshold:
            return rho
        factor = 1 + self.options.gamma * math.log(self.options.sigma * ratio)
        return rho * factor if primal > dual else rho / factor
