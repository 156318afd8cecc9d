"""The rows of the operator's asset tables."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from agent_kit.components.commitment import CommitmentOptions
from agent_kit.components.renewables import Panel, Turbine
from agent_kit.components.storage import (
    EnergyStore,
    StandingLoss,
    Storage,
    check_levels,
    check_standing_loss,
    whole_horizon,
)
from agent_kit.inputs.records import RARE, Efficiency, HubId, Name, NonNegative, Positive, Record


class Connection(Record):
    """hubs.csv: where a hub is connected, and how large its connection is."""

    hub: HubId
    bus: int
    node: int | None = None
    connection_kw: Positive
    connection_m3h: NonNegative = 0
    power_factor: Efficiency = 0.95

    @property
    def kvar_per_kw(self) -> float:
        """ϖ in (a8)."""
        return math.tan(math.acos(self.power_factor))

    @model_validator(mode="after")
    def _has_a_node_for_its_gas(self) -> Self:
        if self.connection_m3h > 0 and self.node is None:
            raise ValueError("a hub with a connection_m3h above 0 needs a node")
        return self


class GasUnit(CommitmentOptions):
    """gas_units.csv: a gas-fired generator."""

    name: Name
    bus: int
    node: int
    min_kw: NonNegative = 0
    max_kw: Positive
    min_kvar: Annotated[float, Field(le=0)] = 0
    max_kvar: NonNegative = 0
    efficiency: Efficiency
    premium: NonNegative
    """Money per kWh away from the day-ahead schedule, either way."""

    @property
    def rated_kw(self) -> float:
        return self.max_kw

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError("min_kw is above max_kw")
        self.check_range(self.min_kw, self.max_kw)
        return self


class _Plant(Record):
    name: Name
    bus: int
    profile: Annotated[Name | None, RARE] = None
    """A column of profiles.csv with its output as a share of capacity, in place of the weather."""
    kvar_per_kw: Annotated[float, RARE] = 0.0


class PvPlant(_Plant, Panel):
    """pv.csv"""


class WindPlant(_Plant, Turbine):
    """wind.csv"""


class Generator(Record):
    """generators.csv: a plant that follows neither the weather nor the market."""

    name: Name
    bus: int
    p_kw: float
    q_kvar: float = 0.0
    profile: Name | None = None
    """The column of profiles.csv that multiplies `p_kw`. Without one the output is steady."""


class PowerStore(EnergyStore):
    """stores.csv. Wear counts day-ahead; in the market the premium stands for it."""

    name: Name
    bus: int
    premium: NonNegative


class GasStore(Record):
    """gas_stores.csv. Costs are per m³."""

    name: Name
    node: int
    capacity_m3: Positive
    initial_m3: NonNegative
    charge_m3h: NonNegative
    discharge_m3h: NonNegative
    min_m3: NonNegative = 0
    efficiency: Efficiency = 0.98
    wear_cost: NonNegative = 0.005
    premium: NonNegative
    standing_loss: StandingLoss = 0
    final_m3: Annotated[NonNegative | None, RARE] = None
    """The level at the end. Without it, the store ends where it began."""

    @model_validator(mode="after")
    def _starts_within_its_range(self) -> Self:
        levels = {"initial_m3": self.initial_m3, "final_m3": self.final_m3}
        check_levels("m3", self.min_m3, self.capacity_m3, **levels)
        held_m3 = self.initial_m3 if self.final_m3 is None else self.min_m3
        check_standing_loss(self.standing_loss, held_m3, self.charge_m3h * self.efficiency)
        return self

    def storage(self, steps: int) -> Storage:
        return Storage(
            self.charge_m3h,
            self.discharge_m3h,
            self.efficiency,
            self.efficiency,
            self.min_m3,
            self.capacity_m3,
            whole_horizon(steps, self.initial_m3, self.final_m3),
            self.standing_loss,
        )
