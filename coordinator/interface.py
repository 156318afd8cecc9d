"""What a clearing algorithm is given, what it returns, and all that it knows of the agents."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Protocol

from protocol.rounds import Answer, Array, DropCause, Phase, Question, RunStatus, is_traded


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
    left_out: tuple[str, ...] = ()
    """The hubs whose nominations the operator has refused. They are never asked."""


@dataclass(frozen=True)
class Point:
    """Exchanges, and the marginal prices at which they are optimal. Both (hubs, 2, steps)."""

    quantity: Array
    price: Array


@dataclass(frozen=True)
class WarmStart:
    """What a gate of a rolling market takes over from the one before."""

    hubs: Point
    """By hub: how far its position is from day-ahead, and its last prices."""
    price_scale: Array
    rho: Array
    """Both as the `Outcome` of that gate gave them."""


@dataclass(frozen=True)
class Start:
    """Where a clearing begins. The defaults are those of a new run."""

    last_round: int = 0
    absent: tuple[str, ...] = ()
    """The hubs that are left out from the start."""
    zones: dict[str, str] = field(default_factory=dict)
    """Each hub's zone, if the operator has proposed them at an earlier gate."""
    warm: WarmStart | None = None
    first_round: int = 1
    """The round limit counts from this one: the first of the run, or of the gate."""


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
    proposed: dict[str, str] = field(default_factory=dict)
    """Each hub's zone before any merging, if the operator proposed them in this clearing."""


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
    opening: Array | None = None
    """By hub: the exchange named in `open`."""
    price_scale: Array | None = None
    rho: Array | None = None
    """Both for a later `WarmStart`."""
    is_cut_short: bool = False
    """Its time ran out, but every agent has passed its last schedule. So that schedule stands."""
    short: tuple[str, ...] = ()
    """Of a rolling day: the hubs that have said that they could not follow all their positions."""

    @property
    def is_traded(self) -> bool:
        return self.is_cut_short or is_traded(self.status, self.final_round)


OVERLOADED = "the operator cannot keep its limits; explanation.txt in its results says which"
OUT_OF_TIME = "its time ran out before the stopping rule was met"
LEFT_OUT = "nominated far outside its meter history"
NO_ANSWER = {"infeasible": "found no feasible schedule", "failed": "could not answer"}
"""What is said of an agent that answers with this status."""


class AbortedError(Exception):
    """The run cannot go on: the operator is gone, or the user stopped it."""


class GateClosedError(Exception):
    """The gate's time has passed, with answers outstanding."""

    def __init__(self, last_round: int) -> None:
        super().__init__(last_round)
        self.last_round = last_round


class RestartError(Exception):
    """An agent's journal does not fit the rounds so far, so they begin again at `open`."""

    def __init__(self, last_round: int) -> None:
        super().__init__(last_round)
        self.last_round = last_round
        """No agent has seen a later one."""


class Agents(Protocol):
    """A round is `ask_hubs`, then `ask_operator`, then `end_round`; either may be left out."""

    @property
    def knows_costs(self) -> bool:
        """Whether the agents are in this process."""

    @property
    def is_short_of_time(self) -> bool:
        """Whether the clearing must end within a few rounds. It changes only with an answer."""

    def ask_hubs(self, questions: dict[str, Question]) -> dict[str, Answer]:
        """Ask all at once. A hub missing from the result stayed away, and is not asked again."""

    def gather(
        self, questions: dict[str, Question], awaited: Collection[str], wait_s: float
    ) -> tuple[dict[str, Answer], tuple[str, ...]]:
        """Like `ask_hubs`, but only the `awaited` hubs get more than `wait_s`. Gives all answers
        that have come, to earlier questions too, and the hubs that still owe one. Those must not
        be in the next `questions`. Any other way of asking such a hub gives up on its answer."""

    def ask_operator(self, question: Question) -> Answer: ...

    def cost_of(self, agent: str) -> float:
        """Of its last answer, if `knows_costs`."""

    def ask_all(
        self, questions: dict[str, Question], question: Question
    ) -> tuple[dict[str, Answer], Answer]:
        """Both of the above side by side, for a round in which neither waits for the other."""

    def leave_out(self, hub: str, cause: DropCause, why: str) -> None:
        """The market goes on without this hub. `why` follows its name in a sentence."""

    def end_round(self, record: RoundRecord) -> None: ...


class Algorithm(Protocol):
    def clear(self, agents: Agents, market: Market, start: Start) -> Outcome:
        """Clear one market: a whole day, or what is left of it at a gate.

        The same answers must lead to the same questions, as a resumed run relies on that.
        """
