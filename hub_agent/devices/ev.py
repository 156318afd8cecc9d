"""Electric vehicles, one by one: (h1)-(h6)."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Self

import pyomo.environ as pyo
from pydantic import model_validator

from agent_kit.components.storage import Stay, Storage, add_storage, check_levels
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import (
    RARE,
    Efficiency,
    FolderSettings,
    Name,
    NonNegative,
    Positive,
    Record,
)
from hub_agent.devices.base import EVS_FROM, Device, Flows, Site
from hub_agent.devices.stores import storage_flows

VEHICLE_FIELDS = (
    "capacity_kwh",
    "min_kwh",
    "charge_kw",
    "discharge_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "wear_cost",
)
"""What all stays of one vehicle must agree on."""
_LEAST_SHARE = 1e-6
"""Of a step. A stay that has less of it does not touch it."""


class EvStay(Record):
    """A row of evs.csv: one stay of one vehicle. Times are hours from the start of the horizon.

    A stay that began earlier (arrival_h < 0) holds arrival_kwh at hour 0. One that ends later than
    the horizon must by then have made its share of the way from arrival_kwh to departure_kwh, in
    proportion to time. A vehicle that stays overnight has one row of each kind.
    """

    ev: Name
    arrival_h: float
    departure_h: float
    arrival_kwh: NonNegative
    departure_kwh: NonNegative
    capacity_kwh: Positive
    charge_kw: NonNegative
    discharge_kw: NonNegative = 0
    """0 for a vehicle without V2G."""
    min_kwh: NonNegative = 0
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    wear_cost: NonNegative = 0.01
    final_kwh: Annotated[NonNegative | None, RARE] = None
    """Of a stay that ends later than the horizon: its level at that end, in place of its share."""

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.departure_h <= self.arrival_h:
            raise ValueError(
                "departure_h must be later than arrival_h; a stay into the next morning"
                " departs at an hour such as 31, and one from the evening before arrives at"
                " an hour such as -6"
            )
        check_levels(
            "kwh",
            self.min_kwh,
            self.capacity_kwh,
            arrival_kwh=self.arrival_kwh,
            departure_kwh=self.departure_kwh,
            final_kwh=self.final_kwh,
        )
        return self

    def shares(self, steps: int, step_h: float) -> dict[int, float]:
        """Step -> the part of it for which the vehicle is plugged in."""
        first, last = max(self.arrival_h / step_h, 0), min(self.departure_h / step_h, steps)
        touched = range(math.floor(min(first, steps)), math.ceil(max(last, 0)))
        parts = {t: min(last, t + 1) - max(first, t) for t in touched}
        return {t: part for t, part in parts.items() if part > _LEAST_SHARE}

    def outlasts(self, steps: int, step_h: float) -> bool:
        """Whether the vehicle is still plugged in after so many steps."""
        return self.departure_h / step_h - steps > _LEAST_SHARE

    def stay(self, steps: int, step_h: float) -> Stay:
        if self.final_kwh is not None and self.outlasts(steps, step_h):
            return Stay(
                self.shares(steps, step_h), self.arrival_kwh, self.final_kwh, self.final_kwh
            )
        start_h = max(self.arrival_h, 0)
        done = min((steps * step_h - start_h) / (self.departure_h - start_h), 1)
        due_kwh = self.arrival_kwh + done * (self.departure_kwh - self.arrival_kwh)
        return Stay(self.shares(steps, step_h), self.arrival_kwh, due_kwh, None)


class Ev(Device):
    kind = "ev"
    label = "EVs"
    free_from = EVS_FROM

    stays: tuple[EvStay, ...]

    def storage(self, steps: int, step_h: float) -> Storage:
        vehicle = self.stays[0]
        return Storage(
            vehicle.charge_kw,
            vehicle.discharge_kw,
            vehicle.charge_efficiency,
            vehicle.discharge_efficiency,
            vehicle.min_kwh,
            vehicle.capacity_kwh,
            [stay.stay(steps, step_h) for stay in self.stays],
        )

    def build(self, block: pyo.Block, site: Site) -> Flows:
        add_storage(block, self.storage(site.steps, site.step_h), site.step_h)
        return storage_flows(block, site, "power", self.stays[0].wear_cost)


def group_stays(
    path: Path,
    stays: list[EvStay],
    grid: FolderSettings | None,
    taken_names: Collection[str],
    problems: Problems,
) -> dict[str, Ev]:
    """The vehicles of evs.csv. `taken_names` are those of the other devices, in lower case."""
    fleet: dict[str, list[EvStay]] = {}
    taken: dict[tuple[str, int], EvStay] = {}
    for stay in stays:
        if stay.ev.casefold() in taken_names:
            problems.add(path, f"{stay.ev!r} is a name used in hub.toml", stay.row, "ev")
        steps = stay.shares(grid.steps, grid.step_h) if grid else {}
        if grid and not steps:
            message = f"the stay lies outside hours 0 to {grid.steps * grid.step_h:g}"
            problems.add(path, message, stay.row, "arrival_h")
        if grid and stay.final_kwh is not None and not stay.outlasts(grid.steps, grid.step_h):
            message = "is for a stay that ends after the horizon; this one has departure_kwh"
            problems.add(path, message, stay.row, "final_kwh")
        if shared := [t for t in steps if (stay.ev, t) in taken]:
            other = taken[stay.ev, shared[0]]
            message = f"the stay shares step {shared[0]} with the one in row {other.row}"
            problems.add(path, message, stay.row, "arrival_h")
        taken.update({(stay.ev, t): stay for t in steps})
        fleet.setdefault(stay.ev, []).append(stay)
        first = fleet[stay.ev][0]
        for name in VEHICLE_FIELDS:
            if getattr(stay, name) != getattr(first, name):
                message = f"differs from row {first.row}, which is the same vehicle"
                problems.add(path, message, stay.row, name)
    spellings: dict[str, str] = {}
    for name, rows in fleet.items():
        if (other_name := spellings.setdefault(name.casefold(), name)) != name:
            message = f"{name!r} and {other_name!r} differ only in letter case"
            problems.add(path, message, rows[0].row, "ev")
    return {name: Ev(stays=tuple(rows)) for name, rows in fleet.items()}
