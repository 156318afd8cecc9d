"""What a device needs to know of its hub, and what it gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar, Literal, Protocol

import pyomo.environ as pyo

from protocol.rounds import Array

Carrier = Literal["power", "heat", "cold", "gas"]
CARRIERS: tuple[Carrier, ...] = ("power", "heat", "cold", "gas")

# Table 2: the first study case in which a technology may leave its day-ahead schedule.
CONVERTERS_FROM = 3
DEMAND_RESPONSE_FROM = 3
STORES_FROM = 4
EVS_FROM = 5


@dataclass(frozen=True)
class Site:
    steps: int
    step_h: float
    gas_lhv_kwh_m3: float
    load_kw: Mapping[Carrier, Array]
    weather: Mapping[str, Array]


@dataclass(frozen=True)
class Flows:
    """A device's part in the balances and in the cost, as multiples of its variables."""

    supply: list[tuple[Carrier, pyo.Var, float]]
    """kW or m³/h given to the hub per unit of the variable; negative where the device takes."""
    cost: list[tuple[pyo.Var, float]] = field(default_factory=list)
    """Money per unit of the variable and hour."""
    switched: list[tuple[Carrier, pyo.Var, int]] = field(default_factory=list)
    """The device gives the carrier only while the binary is at this position."""


class Device(Protocol):
    free_from: ClassVar[int]

    def build(self, block: pyo.Block, site: Site) -> Flows: ...
