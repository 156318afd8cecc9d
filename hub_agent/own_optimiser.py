"""The interface for an owner's own optimiser. docs/own-optimiser.md explains it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from protocol.rounds import Array


@dataclass(frozen=True)
class HubInput:
    """What the hub's folder says."""

    steps: int
    step_h: float
    connection_kw: float
    connection_m3h: float
    settings: Mapping[str, Any]
    """The keys of [optimiser] in hub.toml, `type` aside."""
    series: Mapping[str, Array]
    """The columns of series.csv."""


@dataclass(frozen=True)
class Schedule:
    """Of the whole day. Each value is an array by step. An exchange may be one number for all."""

    p_kw: Any
    """The power drawn from the network; negative where the hub feeds in."""
    cost: Any = 0.0
    """The hub's own costs in each step, such as wear, without the energy that it buys. The only
    single number that is taken is 0, as any other might be meant as the day's total."""
    gas_m3h: Any = 0.0
    series: Mapping[str, Any] = field(default_factory=dict)
    """Whatever else the optimiser needs to know this schedule again, such as a store's level."""


@dataclass(frozen=True)
class Terms:
    """What the hub is asked to minimise:

        Σ cost + step_h · Σ (price · x + penalty/2 · (x − target)²)

    The arrays and the exchange x are (2, steps): row 0 is power and row 1 is gas.
    """

    price: Array
    """Money per kWh and m³: the day-ahead price and the market's premium."""
    target: Array
    penalty: Array
    """It may be 0."""
    delivered: int = 0
    """So many steps are past, and must stay as they are in `agreed`."""
    agreed: Schedule | None = None
    """None while the day-ahead schedule is made."""
    committed: Schedule | None = None
    """What `commit` last gave, if its on/off choices are to be kept."""


class Optimiser(ABC):
    """The market keeps all that it needs between rounds, so a method's result must follow from
    `hub` and its terms alone."""

    def __init__(self, hub: HubInput) -> None:
        self.hub = hub

    @abstractmethod
    def respond(self, terms: Terms) -> Schedule:
        """The best schedule. On/off choices are those of `terms.committed`, or else relaxed."""

    def commit(self, terms: Terms) -> Schedule:
        """The best schedule with whole on/off choices."""
        return self.respond(terms)

    def day_ahead(self, terms: Terms) -> Schedule:
        """The schedule to nominate. The terms have the day-ahead prices and no penalty."""
        return self.commit(terms)

    def bound(self, terms: Terms) -> float:
        """No schedule does better than this on the terms, which have no penalty."""
        best = self.respond(terms)
        energy = terms.price[0] * best.p_kw + terms.price[1] * best.gas_m3h
        return float(np.sum(best.cost + self.hub.step_h * energy))
