"""The base day (base_day.csv, sources in cases/reference/README.md) on any time grid."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import CASE_FORMAT
from agent_kit.inputs.tables import read_series
from protocol.rounds import Array

BASE_DAY_FILE = Path(__file__).with_name("base_day.csv")
BASE_STEPS = 96


@dataclass(frozen=True)
class TimeGrid:
    """A horizon that begins at midnight. The base day repeats in one longer than a day."""

    steps: int = 96
    step_minutes: float = 15

    @property
    def step_h(self) -> float:
        return self.step_minutes / 60

    @property
    def hours(self) -> float:
        return self.steps * self.step_h

    @property
    def header(self) -> dict[str, float]:
        """What every folder's settings begin with."""
        return {"format": CASE_FORMAT, "steps": self.steps, "step_minutes": self.step_minutes}

    def profile(self, name: str, later_h: float = 0) -> Array:
        """Each step's mean of a column of the base day, which is moved `later_h` later."""
        sums = np.append(0, np.cumsum(_base_day()[name])) * 24 / BASE_STEPS
        days, hour = np.divmod(np.arange(self.steps + 1) * self.step_h - later_h, 24)
        integral = days * sums[-1] + np.interp(hour, np.linspace(0, 24, BASE_STEPS + 1), sums)
        return np.maximum(np.diff(integral) / self.step_h, 0).round(5)

    def pair(self, *names: str) -> Array:
        return np.array([self.profile(name) for name in names])

    @property
    def weather(self) -> dict[str, Array]:
        return {name: self.profile(name) for name in (IRRADIANCE, WIND_SPEED)}


@cache
def _base_day() -> dict[str, Array]:
    problems = Problems()
    columns = read_series(BASE_DAY_FILE, BASE_STEPS, problems, others=True)
    problems.raise_any()
    return columns
