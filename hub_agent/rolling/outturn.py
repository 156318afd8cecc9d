"""What a hub's devices have done of their schedule, going by all that their owner has reported."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from hub_agent.device_state import DeviceState, State, most_chp_kw, most_output, unserved_key
from hub_agent.devices.chp import Chp
from hub_agent.model import HubModel
from hub_agent.rolling.reports import Rating, Report, store_of
from protocol.rounds import GAS, POWER, Array

_SAME_KWH = 1e-3


def _own(reports: Sequence[Report], device: str) -> list[Report]:
    return [one for one in reports if one.device.casefold() == device.casefold()]


def _ratings(reports: Sequence[Report], steps: int) -> DeviceState:
    in_settings, reported = DeviceState.usual(steps), DeviceState.usual(steps)
    for report in reports:
        state = in_settings if isinstance(report, Rating) else reported
        for name in ("available", "charge_kw", "discharge_kw"):
            if (value := getattr(report, name)) is not None:
                getattr(state, name)[max(int(report.step), 0) :] = value
    return DeviceState(*np.minimum(in_settings, reported))


@dataclass(frozen=True)
class Outturn:
    model: HubModel
    x: Array
    reports: Sequence[Report]

    def schedule(self) -> Array:
        """`x` with each device held to its reported ratings, and each store at its true level.
        The networks make up what a device does not give or take."""
        model, done = self.model, self.x.copy()
        for name in model.data.devices:
            if reports := _own(self.reports, name):
                self._follow(name, reports, done)
                lacking = model.supply(name, self.x) - model.supply(name, done)
                for row, carrier in ((POWER, "power"), (GAS, "gas")):
                    done[model.exchange[row]] += lacking[model.data.site.carriers.index(carrier)]
        return done

    def state_from(self, first: int, devices: Iterable[str]) -> State:
        """The model's state before the step `first`, and the reported one from there."""
        steps, found = self.model.data.site.steps, {}
        for name in (*devices, *map(unserved_key, self.model.data.site.carriers)):
            reports, usual = _own(self.reports, name), DeviceState.usual(steps)
            state = _ratings(reports, steps)
            if name in self.model.flows and (reports or name in self.model.state):
                measured = [one for one in reports if one.step <= first]
                self._note_level(name, measured, first, state)
            for new, old in zip(state, self.model.state.get(name, usual), strict=True):
                new[:first] = old[:first]
            if not np.array_equal(state, usual):
                found[name] = state
        return found

    def _note_level(self, name: str, reports: list[Report], first: int, state: DeviceState) -> None:
        starts, store = self._follow(name, reports, self.x.copy()), self._store(name)
        if store and first in starts:
            true_kwh, planned_kwh = starts[first]
            if abs(true_kwh - planned_kwh) > _SAME_KWH:
                state.surplus_kwh[first] = store.kept * (true_kwh - planned_kwh)
            idle_kwh = true_kwh * store.kept ** np.arange(1, len(state.floor_kwh) - first + 1)
            is_forced = true_kwh < store.min_kwh - _SAME_KWH or state.available[first:].min() < 1
            if is_forced and idle_kwh[-1] < store.min_kwh:
                state.floor_kwh[first:] = idle_kwh

    def _follow(self, name: str, reports: list[Report], x: Array) -> dict[int, tuple[float, float]]:
        """Change the device's columns of `x`. For a store, gives its true and its planned level at
        the beginning of each step."""
        model, device = self.model, self.model.data.devices[name]
        state = _ratings(reports, model.data.site.steps)
        share = np.ones(model.data.site.steps)
        if isinstance(device, Chp):
            power_kw = model.supply(name, x)[model.data.site.carriers.index("power")]
            share = np.minimum(most_chp_kw(device, state) / np.maximum(power_kw, 1e-9), 1)
        for var, most in most_output(device, model.flows[name], state, model.usual_upper_of):
            columns = model.compiled.columns(var)
            x[columns] = np.minimum(x[columns] * share[list(var)], most)
        store = self._store(name)
        return self._follow_levels(name, store, reports, x) if store else {}

    def _follow_levels(
        self, name: str, store: "_Store", reports: list[Report], x: Array
    ) -> dict[int, tuple[float, float]]:
        compiled, block = self.model.compiled, self.model.compiled.model.device[name]
        surplus = self.model.state.get(name, DeviceState.usual(compiled.steps)).surplus_kwh
        measured = {
            int(max(one.step, 0)): (max(one.step, 0) % 1, min(one.level_kwh, store.capacity_kwh))
            for one in reports
            if one.level_kwh is not None
        }
        columns = (compiled.columns(var) for var in (block.charge, block.discharge, block.level))
        starts, level = {}, None
        for t, charge, discharge, end in zip(block.level, *columns, strict=True):
            added = store.gain * self.x[charge] - store.drain * self.x[discharge]
            planned = float(self.x[end] - added - surplus[t]) / store.kept
            level = planned if level is None else level
            passed, level = measured.get(t, (0.0, level))
            starts[t] = level, planned
            added = store.gain * x[charge] - store.drain * x[discharge]
            idle = store.kept ** (1 - passed) * level
            level, least = idle + (1 - passed) * added, min(idle, store.min_kwh)
            x[discharge] -= max(least - level, 0) / store.drain
            x[charge] -= max(level - store.capacity_kwh, 0) / store.gain
            x[end] = level = min(max(level, least), store.capacity_kwh)
            is_last = t in block.final_level
            passed, found = measured.get(t + 1, (1.0, 0.0))
            if not passed and not (is_last and t + 1 in block.level):
                x[end] = found
            level = None if is_last else level
        return starts

    def _store(self, name: str) -> "_Store | None":
        if (own := store_of(self.model.data.devices[name])) is None:
            return None
        step_h = self.model.data.site.step_h
        kept = (1 - getattr(own, "standing_loss", 0)) ** step_h
        rates = step_h * own.charge_efficiency, step_h / own.discharge_efficiency
        return _Store(own.min_kwh, own.capacity_kwh, kept, *rates)


@dataclass(frozen=True)
class _Store:
    min_kwh: float
    capacity_kwh: float
    kept: float
    """The share of its level that is left after a step."""
    gain: float
    drain: float
    """Both in kWh for a kW during a step."""
