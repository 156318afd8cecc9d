"""All that the clearing algorithm knows of the agents."""

from dataclasses import dataclass
from typing import Protocol

from protocol.rounds import Answer, Array, DropCause, Phase, Question, RunStatus


@dataclass(frozen=True)
class Market:
    """The public figures of a case."""

    steps: int
    step_minutes: float
    hubs: tuple[str, ...]
    connection: Array
    """(hubs, 2): the largest exchange, in kW (either way) and m³/h (drawn only)."""
    price_level: Array
    """(2,): a typical price per kWh and per m³. It scales the penalty."""
    start: str = ""
    currency: str = ""


@dataclass(frozen=True)
class RoundRecord:
    """A row of rounds.csv, less the traffic and the time. None where a phase has no such value."""

    round: int
    phase: Phase
    primal_power: float | None = None
    dual_power: float | None = None
    primal_gas: float | None = None
    dual_gas: float | None = None
    rho_power: float | None = None
    rho_gas: float | None = None


@dataclass(frozen=True)
class Zoning:
    """What a market on zone sums showed of its hubs."""

    zones: dict[str, tuple[str, ...]]
    """The members of each, after any merging."""
    disclosed_in: tuple[int, ...]
    """The rounds in which hubs gave their own exchange, rounded."""


@dataclass(frozen=True)
class Outcome:
    status: RunStatus
    rounds: int
    final_round: int | None = None
    """The certify round, if one was completed."""
    residual: float | None = None
    exchange: Array | None = None
    price: Array | None = None
    dropped: tuple[str, ...] = ()
    reason: str = ""
    """For people: why the run did not converge, naming agents but none of their data."""
    zoning: Zoning | None = None


class AbortedError(Exception):
    """The run cannot go on: the operator is gone, or the user stopped it."""


class RestartError(Exception):
    """An agent's journal does not fit the rounds so far, so they begin again at `open`."""

    def __init__(self, last_round: int) -> None:
        super().__init__(last_round)
        self.last_round = last_round
        """No agent has seen a later one."""


class Agents(Protocol):
    """A round is `ask_hubs`, then `ask_operator`, then `end_round`; the second may be left out."""

    def ask_hubs(self, questions: dict[str, Question]) -> dict[str, Answer]:
        """Ask all at once. A hub missing from the result stayed away, and is not asked again."""

    def ask_operator(self, question: Question) -> Answer: ...

    def ask_all(
        self, questions: dict[str, Question], question: Question
    ) -> tuple[dict[str, Answer], Answer]:
        """Both of the above side by side, for a round in which neither waits for the other."""

    def leave_out(self, hub: str, cause: DropCause, why: str) -> None:
        """The market goes on without this hub. `why` follows its name in a sentence."""

    def end_round(self, record: RoundRecord) -> None: ...
