"""What a hub's history lets it nominate, and its usual load.

The range is that of all hours. A battery, a CHP unit and vehicles follow each day's prices, so an
honest hub may draw at noon today what it drew at night last week.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from flexmarket.importers.horizon import Horizon
from flexmarket.screening.history import MINUTES, History
from protocol.rounds import Array

_STEP_MARGIN, _MEAN_MARGIN = 0.3, 0.15
"""How far a step, and the mean of a day, may lie outside the history. Both are shares of the
hub's size: the span from its largest feed-in to its largest draw."""
_LEAST_SIZE = 0.02
"""Of the connection, for a hub whose meter has hardly moved."""
_WHOLE_DAY_H = 23
_LIKE_DAYS = 2
"""With so many of them, only working days or only weekend days give the usual load."""


@dataclass(frozen=True)
class Band:
    """All in kW."""

    least: float
    most: float
    margin: float

    def excess(self, kw: Array) -> Array:
        return np.maximum(kw - self.most, self.least - kw) - self.margin

    def __str__(self) -> str:
        return (
            f"{_kw(self.least)} to {_kw(self.most)} kW, so {_kw(self.least - self.margin)} to"
            f" {_kw(self.most + self.margin)} kW would pass"
        )


@dataclass(frozen=True)
class UsualRange:
    step: Band
    mean: Band | None
    """None for a market of less than a day."""
    steps_per_reading: int

    @classmethod
    def of(cls, history: History, horizon: Horizon, connection_kw: float) -> Self:
        step_minutes = 60 * horizon.step_h
        minutes = round(max(step_minutes, history.interval_minutes, 1))
        kw, means = _running_mean(history.kw, minutes), history.kw.mean(axis=1)
        size = max(max(kw.max(), 0) - min(kw.min(), 0), _LEAST_SIZE * connection_kw)
        mean = Band(means.min(), means.max(), _MEAN_MARGIN * size)
        return cls(
            Band(kw.min(), kw.max(), _STEP_MARGIN * size),
            mean if horizon.steps * horizon.step_h >= _WHOLE_DAY_H else None,
            max(math.ceil(history.interval_minutes / step_minutes - 1e-6), 1),
        )

    def fault(self, nominated_kw: Array) -> str:
        """Why a nomination is refused; empty if it passes."""
        kw = _running_mean(nominated_kw, self.steps_per_reading)
        if (excess := self.step.excess(kw)).max() > 0:
            step = int(excess.argmax())
            where = f"at step {step}" if len(kw) == len(nominated_kw) else f"from step {step} on"
            return f"It nominates {_kw(kw[step])} kW {where}. Its meter showed {self.step}."
        mean = nominated_kw.mean(keepdims=True)
        if self.mean and self.mean.excess(mean)[0] > 0:
            return f"It nominates a mean of {_kw(mean[0])} kW. Its days had means of {self.mean}."
        return ""


def usual_load(history: History, horizon: Horizon) -> Array:
    """kW by step: the mean of what the hub drew at that time of day."""
    kw = history.kw
    if day := horizon.day:
        is_like = [(one.weekday() > 4) == (day.weekday() > 4) for one in history.days]
        kw = kw[is_like] if sum(is_like) >= _LIKE_DAYS else kw
    edges = np.arange(horizon.steps + 1) * 60 * horizon.step_h
    elapsed_h = (np.arange(math.ceil(edges[-1])) + 0.5) / 60
    wall_h = [horizon.clock.wall_h(h) for h in elapsed_h] if horizon.clock else elapsed_h
    minutes = (60 * (horizon.from_h + np.asarray(wall_h))).astype(int) % MINUTES
    totals = np.append(0, np.cumsum(kw.mean(axis=0)[minutes]))
    return np.asarray(np.diff(np.interp(edges, np.arange(len(totals)), totals)) / np.diff(edges))


def _running_mean(values: Array, count: int) -> Array:
    """Along the last axis."""
    count = min(count, values.shape[-1])
    windows = np.lib.stride_tricks.sliding_window_view(values, count, axis=-1)
    return np.asarray(windows.mean(axis=-1))


def _kw(value: float) -> str:
    return f"{round(value, 1) + 0.0:,.1f}".removesuffix(".0")
