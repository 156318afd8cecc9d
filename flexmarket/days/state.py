"""What carries over midnight, and the fields by which a day's case begins and ends with it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from agent_kit.components.storage import Storage, whole_horizon
from agent_kit.inputs.records import Record
from flexmarket.days.calendar import Day
from hub_agent.devices.chp import Chp
from hub_agent.devices.unit import Unit
from operator_agent.assets import GasUnit
from protocol.rounds import Array

_SAME = 1e-3
"""kWh, m³ or kW. A delivered value that is so near the planned one differs by solver noise."""

AnyUnit = Unit | Chp | GasUnit


class UnitState(Record):
    kw: float
    """0 is off. Without a ramp limit, a unit that is on counts with its least output."""
    hours: float
    """How long it has been on, or off, up to its minimum time."""


class State(Record):
    """One party's, at a midnight. An empty one stands for the case's own initial values."""

    levels: dict[str, float] = Field(default_factory=dict)
    """Of its stores, and of the vehicles that are plugged in."""
    units: dict[str, UnitState] = Field(default_factory=dict)

    def departures_from(self, planned: "State") -> "State":
        """The part of a delivered state that the planned one does not cover. A unit that has been
        on or off for longer than planned can do all that was planned."""

        def is_covered(name: str, unit: UnitState) -> bool:
            other = planned.units.get(name)
            return bool(other and abs(unit.kw - other.kw) <= _SAME and unit.hours >= other.hours)

        return State(
            levels={
                name: level
                for name, level in self.levels.items()
                if abs(level - planned.levels.get(name, math.inf)) > _SAME
            },
            units={name: one for name, one in self.units.items() if not is_covered(name, one)},
        )

    def updated(self, other: "State") -> "State":
        return State(levels=self.levels | other.levels, units=self.units | other.units)


@dataclass(frozen=True)
class Carried:
    """A party's fixed stores and its units, as its files describe them for the whole period."""

    stores: Mapping[str, Storage]
    units: Mapping[str, AnyUnit]
    steps: int
    step_h: float

    def store_levels(
        self, name: str, day: Day, begin: State, end: State | None
    ) -> tuple[float, float]:
        """The initial and the final level. Without a planned `end`, the store ends on the straight
        line from the period's initial level to its final one, or as near to it as it can get."""
        store = self.stores[name]
        (period,) = store.stays
        initial = begin.levels.get(name, period.initial)
        on_line = period.initial + (period.final_min - period.initial) * day.end_step / self.steps
        wanted = end.levels[name] if end else on_line
        (stay,) = whole_horizon(day.steps, initial, None)
        return initial, store.nearest_reachable(stay, wanted, self.step_h)

    def unit_fields(self, name: str, day: Day, begin: State, end: State | None) -> dict[str, Any]:
        """None stands for a field's default."""
        unit, fields = self.units[name], dict[str, Any]()
        if was := begin.units.get(name):
            is_held = was.hours < _minimum_h(unit, was.kw)
            fields |= {"initial_kw": was.kw, "initial_h": was.hours if is_held else None}
        if day.end_step == self.steps:
            return fields
        left_h = (self.steps - day.end_step) * self.step_h
        held_h = {"final_on_h": unit.final_on_h - left_h, "final_off_h": unit.final_off_h - left_h}
        planned = end.units.get(name) if end else None
        if planned and unit.min_kw:
            key = "final_on_h" if planned.kw else "final_off_h"
            held_h[key] = max(held_h[key], planned.hours, self.step_h)
        fields["final_kw"] = planned.kw if planned and unit.ramp_kw_h else None
        return fields | {key: hours if hours > 0 else None for key, hours in held_h.items()}

    def state_after(
        self, begin: State, levels: Mapping[str, float], outputs: Mapping[str, Array]
    ) -> State:
        """From the stores' last `levels`, and the units' `outputs` at each step of the day."""
        return State(
            levels={
                name: min(max(levels[name], store.level_min), store.level_max)
                for name, store in self.stores.items()
                if name in levels
            },
            units={
                name: self._unit_after(name, begin, outputs[name])
                for name, unit in self.units.items()
                if unit.links_steps and name in outputs
            },
        )

    def idle_state(self, day: Day, begin: State) -> State:
        """After a day without any schedule: each store and each unit stays as it was."""
        waited_h, units = day.steps * self.step_h, {}
        for name, unit in self.units.items():
            if unit.links_steps and (was := self._unit_before(name, begin)):
                hours = min(was.hours + waited_h, _minimum_h(unit, was.kw))
                units[name] = UnitState(kw=was.kw, hours=hours)
        initial = {name: store.stays[0].initial for name, store in self.stores.items()}
        return State(levels={n: begin.levels.get(n, initial[n]) for n in initial}, units=units)

    def _unit_before(self, name: str, begin: State) -> UnitState | None:
        unit = self.units[name]
        if name in begin.units or unit.initial_kw is None:
            return begin.units.get(name)
        hours = _minimum_h(unit, unit.initial_kw) if unit.initial_h is None else unit.initial_h
        return UnitState(kw=unit.initial_kw, hours=hours)

    def _unit_after(self, name: str, begin: State, output: Array) -> UnitState:
        unit, was = self.units[name], self._unit_before(name, begin)
        is_on = output > unit.min_kw / 2
        kw = min(max(float(output[-1]), unit.min_kw), unit.rated_kw)
        if not unit.min_kw:
            return UnitState(kw=kw, hours=0)
        kw = (kw if unit.ramp_kw_h else unit.min_kw) if is_on[-1] else 0.0
        switched = np.flatnonzero(is_on != is_on[-1])
        hours = self.step_h * int(len(output) - 1 - switched.max(initial=-1))
        if not len(switched) and (was is None or bool(was.kw) == is_on[-1]):
            hours += was.hours if was else math.inf
        return UnitState(kw=kw, hours=min(hours, _minimum_h(unit, kw)))


def _minimum_h(unit: AnyUnit, kw: float) -> float:
    return unit.min_up_h if kw else unit.min_down_h


def has_state(unit: AnyUnit) -> bool:
    return unit.links_steps or unit.has_final_state
