"""Every message that may cross the wire, field by field. docs/protocol.md explains them."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from protocol.rounds import AnswerStatus, Phase, RunStatus

VERSION = 1
COORDINATOR = "coordinator"
OPERATOR = "operator"
AGENT_ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$"

AgentId = Annotated[str, Field(pattern=AGENT_ID_PATTERN)]
RunId = Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]
Round = Annotated[int, Field(ge=1, lt=2**31)]

Reason = Literal[
    "version",
    "malformed",
    "oversized",
    "identity",
    "routing_id",
    "replaced",
    "time_grid",
    "journal",
    "no_hello",
    "run",
    "round",
    "length",
    "not_finite",
    "beyond_connection",
]

REASONS: dict[Reason, str] = {
    "version": "the two sides speak different versions of the protocol",
    "malformed": "the frame is no message that this side may send",
    "oversized": "the frame is larger than any message of this agent can be",
    "identity": "the key belongs to another agent",
    "routing_id": "the socket's routing id is shorter than 16 bytes, or is another agent's",
    "replaced": "another process has joined with the same key",
    "time_grid": "steps or step_minutes differ from the market's",
    "journal": "the agent's journal does not fit the rounds of this run; was its folder changed?",
    "no_hello": "the agent has not said hello",
    "run": "the message belongs to another run",
    "round": "the agent was not asked in this round",
    "length": "a vector is missing or has the wrong length",
    "not_finite": "a vector holds a NaN, an infinity or a value beyond 1e12",
    "beyond_connection": "the exchange is beyond the hub's connection size in connections.csv",
}


class RefusedError(Exception):
    """A frame that must not be acted on. It never quotes the frame."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(REASONS[reason])
        self.reason: Reason = reason


class _Message(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    version: int = VERSION


class Knock(_Message):
    """The agent has started and is still loading."""

    type: Literal["knock"] = "knock"
    agent: AgentId


class Hello(_Message):
    """The agent is ready. `round` is the last one that it answered in `run`, or 0."""

    type: Literal["hello"] = "hello"
    agent: AgentId
    run: RunId | None
    round: Annotated[int, Field(ge=0, lt=2**31)]
    steps: Annotated[int, Field(ge=1)]
    step_minutes: Annotated[float, Field(gt=0)]


class Reply(_Message):
    type: Literal["reply"] = "reply"
    agent: AgentId
    run: RunId
    round: Round
    status: AnswerStatus
    exchange: bytes | None


class Bye(_Message):
    """The agent has acted on `End`."""

    type: Literal["bye"] = "bye"
    agent: AgentId
    run: RunId


class Welcome(_Message):
    type: Literal["welcome"] = "welcome"
    run: RunId


class Ask(_Message):
    type: Literal["ask"] = "ask"
    run: RunId
    round: Round
    phase: Phase
    study_case: Annotated[int, Field(ge=1, le=5)]
    hubs: tuple[AgentId, ...]
    price: bytes | None
    target: bytes | None
    penalty: bytes | None
    bound_price: bytes | None
    held: tuple[AgentId, ...]
    anchored: bool


class End(_Message):
    type: Literal["end"] = "end"
    run: RunId
    status: RunStatus
    round: Round | None
    dropped: bool


class Ping(_Message):
    type: Literal["ping"] = "ping"


class Refusal(_Message):
    type: Literal["refusal"] = "refusal"
    reason: Reason


FromAgent = Knock | Hello | Reply | Bye
FromCoordinator = Welcome | Ask | End | Ping | Refusal
Message = FromAgent | FromCoordinator
