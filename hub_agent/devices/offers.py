"""Plain bids: a table of offers beside a nomination, in place of a model of the site."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
import pyomo.environ as pyo
from pydantic import Field

from agent_kit.components.exclusive import add_exclusive
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import NonNegative, Record
from hub_agent.devices.base import Device, Factor, Flows, Site
from protocol.rounds import Array

OFFERS_FILE = "offers.csv"
_SIGNS = {"up": 1, "down": -1}
"""Of what a direction gives to the hub."""


class Offer(Record):
    """A row of offers.csv."""

    step: Annotated[int, Field(ge=0)]
    direction: Literal["up", "down"]
    """Up is drawing less than nominated, or feeding in more."""
    volume_kw: NonNegative
    price: float
    """The least that the owner must be paid per kWh. Below 0 it is the most that they would pay."""
    all_or_nothing: bool = False


class Offers(Device):
    """The hub's power load is its nomination, and its energy has no price.

    volume     up = Σ volume · share over the step's up offers, and down alike
    share      from 0 to 1; an all-or-nothing offer has 0 or 1
    exclusive  up = 0 or down = 0, so that no offer undoes a part of another
    cost       Σ price · volume · share
    """

    kind = "offers"
    label = "Offers"

    offers: tuple[Offer, ...]
    gas_m3h: tuple[float, ...]
    """As nominated. It does not move."""

    def build(self, block: pyo.Block, site: Site) -> Flows:
        steps = range(site.steps)
        block.gas_m3h = pyo.Var(steps, bounds=lambda _, t: (self.gas_m3h[t],) * 2)
        flows = Flows([("gas", block.gas_m3h, -1)])
        for direction, sign in _SIGNS.items():
            own = [one for one in self.offers if one.direction == direction and one.volume_kw]
            total, costs = _add_direction(block, direction, own, site.steps)
            flows.supply.append(("power", total, sign))
            flows.cost.extend(costs)
        add_exclusive(block, block.up_kw, block.down_kw)
        return flows


def _add_direction(
    block: pyo.Block, direction: str, offers: Sequence[Offer], steps: int
) -> tuple[pyo.Var, list[tuple[pyo.Var, Factor]]]:
    """The kW taken, and their cost. A variable goes by step, so the cheapest offer of each step
    shares one, the second cheapest another, and so on."""
    ranks: dict[tuple[bool, int], dict[int, Offer]] = defaultdict(dict)
    counts: dict[tuple[bool, int], int] = defaultdict(int)
    for one in sorted(offers, key=lambda one: (one.step, one.price, one.volume_kw)):
        counts[one.all_or_nothing, one.step] += 1
        ranks[one.all_or_nothing, counts[one.all_or_nothing, one.step]][one.step] = one
    most, taken = _volumes(offers, steps).tolist(), defaultdict(list)
    costs: list[tuple[pyo.Var, Factor]] = []
    for (is_whole, rank), by_step in sorted(ranks.items()):
        var = pyo.Var(list(by_step), within=pyo.Binary if is_whole else pyo.NonNegativeReals)
        block.add_component(f"{direction}{rank}_{'taken' if is_whole else 'kw'}", var)
        rate = np.zeros(steps)
        for t, one in by_step.items():
            kw = one.volume_kw if is_whole else 1.0  # for a unit of the variable
            var[t].setub(one.volume_kw / kw)
            taken[t].append(kw * var[t])
            rate[t] = kw * one.price
        costs.append((var, rate))
    total = pyo.Var(range(steps), bounds=lambda _, t: (0, most[t]))
    block.add_component(f"{direction}_kw", total)
    volume = pyo.Constraint(sorted(taken), rule=lambda _, t: pyo.quicksum(taken[t]) == total[t])
    block.add_component(f"{direction}_volume", volume)
    return total, costs


def _volumes(offers: Sequence[Offer], steps: int) -> Array:
    kw = np.zeros(steps)
    for one in offers:
        kw[one.step] += one.volume_kw
    return kw


def check_offers(
    path: Path, offers: Sequence[Offer], nominated_kw: Array, most_kw: float, problems: Problems
) -> None:
    steps = len(nominated_kw)
    reach = {direction: nominated_kw.tolist() for direction in _SIGNS}
    cheapest: dict[tuple[int, str], Offer] = {}
    for one in sorted(offers, key=lambda one: one.price):
        if one.step >= steps:
            problems.add(path, f"{one.step} is not one of steps 0 to {steps - 1}", one.row, "step")
        elif one.volume_kw:
            cheapest.setdefault((one.step, one.direction), one)
            reach[one.direction][one.step] -= _SIGNS[one.direction] * one.volume_kw
            if abs(kw := reach[one.direction][one.step]) > most_kw + 1e-6:
                message = (
                    f"with the step's cheaper offers it takes the hub to {kw:g} kW, beyond the"
                    f" connection_kw of {most_kw:g}"
                )
                problems.add(path, message, one.row, "volume_kw")
    for (step, direction), up in cheapest.items():
        down = cheapest.get((step, "down"))
        if direction == "up" and down and up.price + down.price < 0:
            message = (
                f"this up offer and the down offer in row {down.row} would trade with each other;"
                " their prices must add up to at least 0"
            )
            problems.add(path, message, up.row, "price")
