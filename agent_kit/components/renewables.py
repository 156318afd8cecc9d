"""Output of PV and wind from the weather, for hubs and the operator alike."""

from typing import Self

import numpy as np
from pydantic import model_validator

from agent_kit.inputs.records import Efficiency, NonNegative, Positive, Record
from protocol.rounds import Array

IRRADIANCE = "irradiance_w_m2"
WIND_SPEED = "wind_m_s"


class Panel(Record):
    capacity_kw: Positive
    efficiency: Efficiency = 0.9
    reference_w_m2: Positive = 1000

    def output_kw(self, irradiance_w_m2: Array) -> Array:
        """(c5), capped at the capacity."""
        share = self.efficiency * irradiance_w_m2 / self.reference_w_m2
        return self.capacity_kw * np.minimum(share, 1.0)


class Turbine(Record):
    capacity_kw: Positive
    cut_in_m_s: NonNegative = 3
    rated_m_s: Positive = 12
    cut_out_m_s: Positive = 25

    @model_validator(mode="after")
    def _speeds_rise(self) -> Self:
        if not self.cut_in_m_s < self.rated_m_s < self.cut_out_m_s:
            raise ValueError("cut_in_m_s, rated_m_s and cut_out_m_s must rise in this order")
        return self

    def output_kw(self, wind_m_s: Array) -> Array:
        """(c4)."""
        share = (wind_m_s - self.cut_in_m_s) / (self.rated_m_s - self.cut_in_m_s)
        return self.capacity_kw * np.clip(share, 0, 1) * (wind_m_s < self.cut_out_m_s)
