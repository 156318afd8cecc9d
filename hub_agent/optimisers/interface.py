"""What a hub must compute. Gates, masks, the journal and the connection work with any optimiser."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol, TypeVar

from agent_kit.runtime.setpoints import Schedules
from hub_agent.data import HubData
from hub_agent.rolling.folder import HubFolder
from protocol.rounds import Array, Snapshot


class Plan(Protocol):
    """A schedule of the whole day."""

    @property
    def exchange(self) -> Array:
        """(2, steps)"""

    @property
    def cost(self) -> float:
        """The hub's private cost, with its energy at the day-ahead prices."""


P = TypeVar("P", bound=Plan)


@dataclass(frozen=True)
class RoundTerms:
    """Those of a `Question`. Arrays are (2, steps not yet delivered)."""

    price: Array
    target: Array
    penalty: Array
    cost_factor: Callable[[str], float] | None = None
    """On zones: by which a device's costs are varied in this round."""


@dataclass(frozen=True)
class Response:
    exchange: Array
    """Of the steps not yet delivered."""
    is_steady: bool = True
    """The model stayed as it was, and was solved to its optimum."""


class HubOptimiser(Protocol[P]):
    """A method that cannot give its result raises CannotAnswerError."""

    @property
    def folder(self) -> HubFolder: ...

    def day_ahead(self) -> P:
        """The stored schedule, if it still fits the hub's data."""

    def replanned(self, agreed: P, now: HubData, first: int, price: Array, study_case: int) -> P:
        """At a gate: `agreed`, or the best schedule at the last prices if the input is `now`
        another, or the folder has reports."""

    def setpoints(self, plan: P) -> Schedules: ...

    def delivered(self, plan: P) -> P:
        """What the devices have done of it, by the folder's reports."""

    def open(self, own: P, study_case: int, period: range) -> None:
        """A clearing starts from `own`, and will deliver `period`. Earlier steps are delivered."""

    def respond(self, terms: RoundTerms, is_relaxed: bool) -> Response:
        """The best exchange, with the binaries relaxed or as last committed."""

    def commit(self, terms: RoundTerms) -> Response:
        """Choose the binaries and fix them."""

    def latest_cost(self) -> float:
        """What the last response costs above `own`."""

    def final_plan(self) -> P:
        """The schedule behind the last response."""

    def bound(self, price: Array, known: P) -> float:
        """A lower bound on cost + Σ hours · price · exchange, over all schedules."""

    def check(self, plan: P) -> None:
        """That the hub can follow it."""

    def store(self, out_dir: Path, plan: P, delivered: P, price: Array) -> float:
        """Write the tables of `delivered`. Returns by how much `plan` breaks the hub's model."""

    def pack(self, plan: P) -> Snapshot: ...

    def unpack(self, packed: Snapshot) -> P: ...

    def snapshot(self) -> Snapshot:
        """All that has changed since `open`."""

    def restore(self, snapshot: Snapshot) -> None:
        """Called after `open`."""
