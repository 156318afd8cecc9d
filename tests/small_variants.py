"""Variants of `small`, and the market held against the central solve on them."""

from dataclasses import dataclass

import numpy as np
from local_agents import LocalAgents

from flexmarket.casebuild.draft import write_case
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.small import small_case
from flexmarket.central.run import solve_central
from flexmarket.day_ahead import make_day_ahead


@dataclass(frozen=True)
class Variant:
    step_minutes: int = 60
    steps: int = 24
    devices: frozenset | None = None
    power_factor: float = 1
    gas_factor: float = 1
    negative: tuple = (0, 0)
    """The fractions of the horizon between which the power price is below zero."""
    seed: int = 0

    def write(self, folder):
        prices = TimeGrid(self.steps, self.step_minutes).pair("power_price", "gas_price")
        prices = prices * np.array([[self.power_factor], [self.gas_factor]])
        first, last = (round(self.steps * share) for share in self.negative)
        prices[0, first:last] *= -0.5
        case = small_case(self.step_minutes, self.steps, prices, self.devices, self.seed)
        write_case(folder, case)
        make_day_ahead(folder)
        return folder


def market_and_central(variant, folder, gap):
    """The market's summary in study case 5, and the central ones in cases 1 to 5."""
    case = variant.write(folder / "case")
    market = LocalAgents(case, folder / "market", variant.seed).clear()
    return market, [
        solve_central(case, folder / f"central{n}", study_case=n, seed=variant.seed, gap=gap)
        for n in range(1, 6)
    ]
