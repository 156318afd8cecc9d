"""A converter between any carriers, such as an electrolyser or a fuel cell."""

from typing import Any, Self

import pyomo.environ as pyo
from pydantic import Field, field_validator, model_validator

from agent_kit.inputs.records import NonNegative, Positive
from hub_agent.devices.base import CONDENSING_LIMIT, Carrier, Flows, Site
from hub_agent.devices.unit import Unit

_LARGEST_FACTOR = 15
"""No heat pump reaches it, so a larger one is a percentage."""


class Converter(Unit):
    """Each output and each other input is its factor times the input. All count in kW, gas by its
    lower heating value."""

    kind = "converter"

    input: Carrier
    input_kw: Positive
    outputs: dict[Carrier, Positive]
    """Empty for a vent."""
    other_inputs: dict[Carrier, Positive] = Field(default_factory=dict)
    upkeep_cost: NonNegative = 0
    """Money per kWh of input."""

    @property
    def rated_kw(self) -> float:
        return self.input_kw

    @property
    def rated_carrier(self) -> str:
        return self.input

    @field_validator("outputs", "other_inputs", mode="before")
    @classmethod
    def _has_no_key_twice(cls, given: Any) -> Any:
        if isinstance(given, dict) and len({str(key).casefold() for key in given}) < len(given):
            raise ValueError("names a carrier twice, letter case aside")
        return given

    @model_validator(mode="after")
    def _makes_no_power_or_gas(self) -> Self:
        taken = 1 + sum(self.other_inputs.values())
        traded = self.outputs.get("power", 0) + self.outputs.get("gas", 0)
        largest = max(self.outputs.values(), default=0)
        if traded > CONDENSING_LIMIT * taken or largest > _LARGEST_FACTOR * taken:
            raise ValueError("gives more than it can from what it takes; write 40 % as 0.4")
        return self

    @model_validator(mode="after")
    def _names_each_carrier_once(self) -> Self:
        named = [self.input, *self.other_inputs, *self.outputs]
        if twice := [carrier for carrier in named if named.count(carrier) > 1]:
            raise ValueError(f"{twice[0]} stands twice among input, other_inputs and outputs")
        return self

    def build(self, block: pyo.Block, site: Site) -> Flows:
        taken = {self.input: 1.0} | self.other_inputs
        kw = {carrier: -factor for carrier, factor in taken.items()} | self.outputs
        factors = {carrier: factor * site.per_kw(carrier) for carrier, factor in kw.items()}
        return self.convert(block, site, "input_kw", factors, self.upkeep_cost)
