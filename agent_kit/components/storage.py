"""The one storage block: battery, heat store, cold store, gas store and EV."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import pyomo.environ as pyo
from pydantic import Field, model_validator

from agent_kit.components.exclusive import add_exclusive
from agent_kit.components.sums import sum_of
from agent_kit.inputs.records import RARE, Efficiency, NonNegative, Positive, Record

StandingLoss = Annotated[float, Field(ge=0, lt=1), RARE]
"""The share of its level that a store loses in an hour."""


@dataclass(frozen=True)
class Stay:
    """Consecutive steps in which a store is connected. A fixed store has one, of all steps."""

    share: Mapping[int, float]
    """Step -> the part of it for which the store is connected, u in (h2) and (h3)."""
    initial: float
    final_min: float
    final_max: float | None


@dataclass(frozen=True)
class Storage:
    """Rates are in kW or m³/h at the terminals; levels in kWh or m³."""

    charge_max: float
    discharge_max: float
    charge_efficiency: float
    discharge_efficiency: float
    level_min: float
    level_max: float
    stays: Sequence[Stay]
    standing_loss: float = 0

    def nearest_reachable(self, stay: Stay, level: float, step_h: float) -> float:
        """Of the levels at which the store's own rates let it end the stay."""
        kept, low, high = (1 - self.standing_loss) ** step_h, stay.initial, stay.initial
        drain = step_h * self.discharge_max / self.discharge_efficiency
        gain = step_h * self.charge_max * self.charge_efficiency
        for part in stay.share.values():
            low = max(kept * low - part * drain, self.level_min)
            high = min(kept * high + part * gain, self.level_max)
        return max(min(level, high), low)

    def final_level_fault(self, step_h: float) -> str | None:
        """Why a fixed store cannot end at its final level, if so."""
        (stay,) = self.stays
        nearest = self.nearest_reachable(stay, stay.final_min, step_h)
        if abs(nearest - stay.final_min) <= 1e-6:
            return None
        return (
            f"from {stay.initial:g}, the store gets no nearer to {stay.final_min:g} than"
            f" {nearest:.6g} in {len(stay.share) * step_h:g} hours"
        )


def whole_horizon(steps: int, initial: float, final: float | None) -> list[Stay]:
    """(d4), (e3): a fixed store ends where it began, unless it has a final level."""
    final = initial if final is None else final
    return [Stay(dict.fromkeys(range(steps), 1.0), initial, final, final)]


def check_levels(unit: str, low: float, high: float, **levels: float | None) -> None:
    for name, level in levels.items():
        if level is not None and not low <= level <= high:
            raise ValueError(
                f"{name} is {level:g}, outside min_{unit} to capacity_{unit} ({low:g} to {high:g})"
            )


def check_standing_loss(loss: float, level: float, most_gain: float) -> None:
    """A store must be able to hold `level`. `most_gain` is that of an hour's charging."""
    if -math.log1p(-loss) * level > most_gain:
        raise ValueError(
            f"standing_loss is a share per hour, and {loss:g} is more than charging can make up"
        )


class EnergyStore(Record):
    """The data of a fixed store that counts in kW and kWh."""

    capacity_kwh: Positive
    initial_kwh: NonNegative
    charge_kw: NonNegative
    discharge_kw: NonNegative
    min_kwh: NonNegative = 0
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    wear_cost: NonNegative = 0.005
    """Money per kWh charged or discharged."""
    standing_loss: StandingLoss = 0
    final_kwh: Annotated[NonNegative | None, RARE] = None
    """The level at the end. Without it, the store ends where it began."""

    @model_validator(mode="after")
    def _starts_within_its_range(self) -> Self:
        levels = {"initial_kwh": self.initial_kwh, "final_kwh": self.final_kwh}
        check_levels("kwh", self.min_kwh, self.capacity_kwh, **levels)
        held_kwh = self.initial_kwh if self.final_kwh is None else self.min_kwh
        check_standing_loss(self.standing_loss, held_kwh, self.charge_kw * self.charge_efficiency)
        return self

    def storage(self, steps: int) -> Storage:
        return Storage(
            self.charge_kw,
            self.discharge_kw,
            self.charge_efficiency,
            self.discharge_efficiency,
            self.min_kwh,
            self.capacity_kwh,
            whole_horizon(steps, self.initial_kwh, self.final_kwh),
            self.standing_loss,
        )


def add_storage(block: pyo.Block, storage: Storage, step_h: float) -> None:
    """Give `block` the variables `charge`, `discharge` and `level` (at the end of each step).

    level_balance  level[t] = (1 − standing_loss)^h · level[t−1]          (d3), (e1), (h1), (h5)
                              + h · (η_charge · charge[t] − discharge[t] / η_discharge)
    final_level    final_min ≤ level[last step of a stay] ≤ final_max     (d4), (e3), (h6)
    exclusive      charge[t] = 0 or discharge[t] = 0                      (d1), (d2), (h2), (h3)
    bounds         level_min ≤ level[t] ≤ level_max                       (d5), (e2), (e4), (h4)
    """
    share = {t: part for stay in storage.stays for t, part in stay.share.items()}
    starts = {min(stay.share): stay for stay in storage.stays}
    ends = {max(stay.share): stay for stay in storage.stays}
    block.charge = charge = pyo.Var(sorted(share), bounds=(0, storage.charge_max))
    steps = charge.index_set()  # of a list, Pyomo would make a new set for each component
    block.discharge = discharge = pyo.Var(steps, bounds=(0, storage.discharge_max))
    block.level = level = pyo.Var(steps, bounds=(storage.level_min, storage.level_max))
    for t, part in share.items():
        if part != 1:
            charge[t].setub(storage.charge_max * part)
            discharge[t].setub(storage.discharge_max * part)
    gain = step_h * storage.charge_efficiency
    drain = step_h / storage.discharge_efficiency
    kept = (1 - storage.standing_loss) ** step_h

    def level_balance(_: pyo.Block, t: int) -> object:
        terms = [(1, level[t]), (-gain, charge[t]), (drain, discharge[t])]
        if t in starts:
            return sum_of(terms) == kept * starts[t].initial
        return sum_of([*terms, (-kept, level[t - 1])]) == 0

    block.level_balance = pyo.Constraint(steps, rule=level_balance)
    block.final_level = pyo.Constraint(
        list(ends), rule=lambda _, t: (ends[t].final_min, level[t], ends[t].final_max)
    )
    add_exclusive(block, charge, discharge)
