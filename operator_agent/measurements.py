"""Setting aside a measurement that cannot be true, so that it does not spoil the day."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED
from operator_agent.data import OperatorData
from operator_agent.limits import FlowError
from protocol.rounds import Array, Snapshot

_MOST_PEAKS = 10
"""A profile can reach so many times its forecast's peak, or its base value if that is more."""
_MOST_WEATHER = {IRRADIANCE: 2500, WIND_SPEED: 120}
_KEY = "set_aside"


class Screening:
    """At a step that is set aside, the forecast stands in for all measured series."""

    def __init__(self, steps: int) -> None:
        self._is_set_aside = np.zeros(steps, dtype=bool)

    def applied_to(self, data: OperatorData) -> OperatorData:
        def kept(series: Mapping[str, Array]) -> dict[str, Array]:
            return {name: np.where(self._is_set_aside, np.nan, one) for name, one in series.items()}

        profiles, weather = kept(data.measured_profiles), kept(data.measured_weather)
        return replace(data, measured_profiles=profiles, measured_weather=weather)

    def check(
        self,
        data: OperatorData,
        known: int,
        solve_flows: Callable[[OperatorData], object],
        explain: Callable[[str], None],
    ) -> None:
        """The steps before `known`. `solve_flows` raises FlowError if the networks have no flow."""

        def set_aside(step: int, place: str, why: str) -> None:
            if not self._is_set_aside[step]:
                self._is_set_aside[step] = True
                explain(f"{place}: {why}. The forecast stands in for the step's measurements")

        kept = partial(self.applied_to, data)
        most = {n: _MOST_PEAKS * max(abs(one).max(), 1) for n, one in data.profiles.items()}
        for file, series, limits in (
            ("profiles", data.measured_profiles, most),
            ("weather", data.measured_weather, _MOST_WEATHER),
        ):
            for name, values in series.items():
                for step in np.flatnonzero(abs(values[:known]) > limits[name]).tolist():
                    why = f"{values[step]:g} is beyond the {limits[name]:g} that is credible"
                    set_aside(step, f"intraday/{file}.csv, step {step}, {name}", why)
        while len(measured := np.flatnonzero(np.isfinite(_all_series(kept())).any(axis=0))):
            try:
                solve_flows(kept())
                return
            except FlowError as error:
                suspects = measured[(measured < known) & (measured <= min(error.steps, default=-1))]
                if not len(suspects):
                    return
                step = int(suspects[-1])
                set_aside(step, f"intraday/, step {step}", f"with its values {error.reason}")

    def snapshot(self) -> Snapshot:
        return {_KEY: self._is_set_aside} if self._is_set_aside.any() else {}

    def restore(self, snapshot: Snapshot) -> None:
        self._is_set_aside = snapshot.get(_KEY, self._is_set_aside).astype(bool)


def _all_series(data: OperatorData) -> Array:
    series = [*data.measured_profiles.values(), *data.measured_weather.values()]
    return np.reshape(series, (-1, data.settings.steps))


def unmeasured_steps(data: OperatorData) -> list[int]:
    """Those at which a series has no measurement, though it has one at other steps."""
    is_missing = np.isnan(_all_series(data))
    partly = is_missing[~is_missing.all(axis=1)]
    steps: list[int] = np.flatnonzero((partly if len(partly) else is_missing).any(axis=0)).tolist()
    return steps
