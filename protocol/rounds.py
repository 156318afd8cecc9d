"""What is asked and answered in a round, apart from how it travels.

Every array has the shape (hubs, 2, steps). Carrier 0 is power in kW and carrier 1 is gas in m³/h,
both counted as drawn from the network. A hub's arrays have one row, its own; the operator's have
one row per hub, in the order of `Question.hubs`.
"""

from dataclasses import dataclass, field
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Snapshot = dict[str, NDArray[np.generic]]

POWER, GAS = 0, 1
EXCHANGE_COLUMNS = ("p_kw", "gas_m3h")
SAME_SCHEDULE = 1e-4
"""kW or m³/h by which a hub's day-ahead exchange may differ from the operator's copy."""

CLEARING_REVISION = 6
"""Raise it with any change to the rounds, or to the columns or snapshot of an agent's model.
Journals hold it, and a clearing that was cut off under another one is cleared again."""
POSITION_REVISIONS = range(3, CLEARING_REVISION + 1)
"""Those whose positions can be read, so that a rolling run keeps its finished gates. An agent must
also be able to repeat `certify` from their snapshots."""

Phase = Literal["gate", "open", "relax", "commit", "settle", "final", "certify", "close", "deliver"]
"""Only a market on zone sums has `final`. Only a rolling one has `gate`, `deliver`, and `close`,
which is no round of its own."""
AnswerStatus = Literal["ok", "adjusting", "strained", "infeasible", "failed"]
RunStatus = Literal["converged", "round_limit", "infeasible", "aborted"]
DropCause = Literal["absent", "refused", "slow", "own_data", "day_ahead", "inconsistent", "zone"]


@dataclass(frozen=True)
class Question:
    """One step for one agent.

    A hub minimises its own cost + Σ hours · (price · x + penalty/2 · (x − target)²) over its
    exchange x. The operator does the same with the price's sign turned. `price` is the premium on
    top of the day-ahead price: a positive one rewards drawing less.

    Phase     Arrays                      The agent
    open      none                        forgets all earlier rounds; gives the day-ahead exchange
    relax     price, target, penalty      solves with its binaries relaxed
    commit    price, target, penalty      chooses its binaries and fixes them
    settle    price, target, penalty      solves with its binaries fixed
    certify   price, target, bound_price  stores its schedule, its payment at `price` and its bound
    """

    round: int
    phase: Phase
    study_case: int
    hubs: tuple[str, ...]
    price: Array | None = None
    target: Array | None = None
    penalty: Array | None = None
    bound_price: Array | None = None
    held: tuple[str, ...] = ()
    """For the operator: the hubs that stay at their day-ahead exchange."""
    anchored: bool = False
    """For the operator: the rounds that break ties have begun."""
    sealed: tuple[bytes, ...] | None = field(default=None, kw_only=True)
    """None unless the market is sealed. Then it has the encrypted values that go with it."""


@dataclass(frozen=True)
class Answer:
    """`adjusting` is a usable exchange from an agent whose model changed in this step, so the
    market may not stop on it. `strained` is a usable exchange from an operator that keeps its
    limits at no price up to its cap; in `certify`, its schedule breaks one. `infeasible` and
    `failed` carry no exchange and no reason."""

    status: AnswerStatus
    exchange: Array | None = None
    rounding: tuple[float, float] = field(default=(0.0, 0.0), kw_only=True)
    """By carrier: the 2-norm of what a simulated link has changed in the exchange."""
    sealed: tuple[bytes, ...] | None = field(default=None, kw_only=True)
    """As in a `Question`."""


@dataclass(frozen=True)
class Verdict:
    """How the run ended. `round` is the certify round whose results stand, if there is one."""

    status: RunStatus
    round: int | None
    dropped: bool = False
    """For a hub: the market went on without it."""
    cause: DropCause | None = field(default=None, compare=False)
    """Why, if the coordinator speaks protocol 2."""
    run: str | None = field(default=None, compare=False)


def is_traded(status: str | None, final_round: int | None) -> bool:
    """Whether the schedules stand. They do also if they break a limit that cannot be kept."""
    return status == "converged" or (status == "infeasible" and bool(final_round))


class Participant(Protocol):
    """A hub or the operator, as the answering loop sees it."""

    @property
    def steps(self) -> int: ...

    @property
    def step_minutes(self) -> float: ...

    @property
    def start(self) -> str:
        """Of its delivery day, as `standard_start` gives it; empty if it states none."""

    def answer(self, question: Question) -> Answer: ...

    def latest_cost(self) -> float:
        """Of its last answer. Only an algorithm in the same process can ask for it."""

    def snapshot(self) -> Snapshot:
        """All that later answers depend on, as numeric arrays."""

    def restore(self, snapshot: Snapshot) -> None:
        """Continue from `snapshot`, in a new process."""

    def close(self, verdict: Verdict) -> None:
        """Confirm or withdraw the stored results. Safe to repeat, and before any question."""
