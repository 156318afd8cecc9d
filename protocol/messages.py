"""Every message that may cross the wire, field by field. docs/protocol.md explains them."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from protocol.delivery_day import START_PATTERN
from protocol.rounds import AnswerStatus, DropCause, RunStatus

COORDINATOR = "coordinator"
OPERATOR = "operator"
AGENT_ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_-]{0,39}$"

AgentId = Annotated[str, Field(pattern=AGENT_ID_PATTERN)]
RunId = Annotated[str, Field(pattern=r"^[0-9a-f]{16}$")]
Round = Annotated[int, Field(ge=1, lt=2**31)]
Count = Annotated[int, Field(ge=0, lt=2**31)]
StudyCase = Annotated[int, Field(ge=1, le=5)]
ZoneOf = tuple[Annotated[int, Field(ge=-1, lt=2**31)], ...]
ZonePhase = Literal["open", "relax", "commit", "settle", "final"]

Reason = Literal[
    "version",
    "malformed",
    "oversized",
    "identity",
    "routing_id",
    "replaced",
    "time_grid",
    "delivery_day",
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
    "replaced": "another process takes part with the same key",
    "time_grid": "steps or step_minutes differ from the market's",
    "delivery_day": "`start` in the agent's settings is not the start of the market's day",
    "journal": "the agent's journal does not fit the rounds of this run; was its folder changed?",
    "no_hello": "the agent has not said hello",
    "run": "the message belongs to another run",
    "round": "the agent was not asked in this round",
    "length": "a vector is missing or has the wrong length",
    "not_finite": "a vector holds a NaN, an infinity or a value beyond 1e12",
    "beyond_connection": "the exchange is beyond the connection that the market grants the hub",
}

DROP_CAUSES: dict[DropCause, str] = {
    "absent": "it was not connected in time",
    "refused": "its messages were refused",
    "slow": "it took too long over one answer",
    "own_data": "it found no schedule with its own data, or refused a question",
    "day_ahead": "its day-ahead exchange is not the one that the operator planned with. Send the"
    " market your nomination.csv after each `flexmarket day-ahead`. If you did, ask the operator"
    " whether it was refused",
    "inconsistent": "its replies were not those of a least-cost schedule, and kept the market from"
    " converging",
    "zone": "no zone was large enough for it, or its zone's sums could not be used",
}
"""As a hub's owner is told."""


class RefusedError(Exception):
    """A frame that must not be acted on. It never quotes the frame."""

    def __init__(self, reason: Reason) -> None:
        super().__init__(REASONS[reason])
        self.reason: Reason = reason


class _Message(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    version: int = 1
    """The protocol version that brought this form of the message."""


class Knock(_Message):
    """The agent has started and is still loading."""

    type: Literal["knock"] = "knock"
    agent: AgentId


class Hello(_Message):
    """The agent is ready. `round` is the last one that it answered in `run`, or 0."""

    type: Literal["hello"] = "hello"
    agent: AgentId
    run: RunId | None
    round: Count
    steps: Annotated[int, Field(ge=1)]
    step_minutes: Annotated[float, Field(gt=0)]


class HelloV2(Hello):
    """Its sender also reads `EndV2`, and messages in several parts."""

    version: int = 2
    start: Annotated[str, Field(pattern=START_PATTERN)] | None


class HelloV4(HelloV2):
    """Its sender also reads `GateClosed`."""

    version: int = 4


class Unable(_Message):
    """The agent cannot use its own files, and stops."""

    version: int = 2
    type: Literal["unable"] = "unable"
    agent: AgentId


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
    phase: Literal["open", "relax", "commit", "settle", "certify"]
    study_case: StudyCase
    hubs: tuple[AgentId, ...]
    price: bytes | None
    target: bytes | None
    penalty: bytes | None
    bound_price: bytes | None
    held: tuple[AgentId, ...]
    anchored: bool


class MaskedAsk(_Message):
    """To every member of a zone, byte for byte the same."""

    version: int = 2
    type: Literal["masked_ask"] = "masked_ask"
    run: RunId
    round: Round
    phase: ZonePhase
    study_case: StudyCase
    zones: Count
    hubs: tuple[AgentId, ...]
    gas_hubs: tuple[AgentId, ...]
    price: bytes | None
    shift: bytes | None
    penalty: bytes | None
    anchor_share: bytes | None
    set_anchor: bool
    disclose: bool


class MaskedReply(_Message):
    version: int = 2
    type: Literal["masked_reply"] = "masked_reply"
    agent: AgentId
    run: RunId
    round: Round
    status: Literal["ok", "infeasible", "failed"]
    masked: bytes | None
    exchange: bytes | None
    least_zone: Count | None
    disclosures: Count | None


class ZoneAsk(_Message):
    """To the operator of a market on zone sums."""

    version: int = 2
    type: Literal["zone_ask"] = "zone_ask"
    run: RunId
    round: Round
    phase: ZonePhase
    study_case: StudyCase
    zones: Count
    hubs: tuple[AgentId, ...]
    zone_of: ZoneOf
    price: bytes | None
    target: bytes | None
    penalty: bytes | None
    disclosed: bytes | None
    held: tuple[AgentId, ...]
    anchored: bool


class ZoneReply(_Message):
    version: int = 2
    type: Literal["zone_reply"] = "zone_reply"
    agent: AgentId
    run: RunId
    round: Round
    status: AnswerStatus
    exchange: bytes | None
    zone_of: ZoneOf
    price: bytes | None


class SealedAsk(Ask):
    """The `certify` of a sealed market."""

    version: int = 3
    sealed: tuple[bytes, ...]


class SealedMaskedAsk(MaskedAsk):
    version: int = 3
    sealed: tuple[()]


class SealedMaskedReply(MaskedReply):
    version: int = 3
    sealed: tuple[bytes, ...]


class SealedZoneAsk(ZoneAsk):
    version: int = 3
    sealed: tuple[bytes, ...]


class SealedZoneReply(ZoneReply):
    version: int = 3
    sealed: tuple[bytes, ...]
    unreadable: tuple[AgentId, ...]
    differing: tuple[AgentId, ...]


class GateAsk(_Message):
    """To every agent of a rolling market, which gives a `Reply` without an exchange."""

    version: int = 2
    type: Literal["gate_ask"] = "gate_ask"
    run: RunId
    round: Round
    phase: Literal["gate", "deliver"]
    study_case: StudyCase
    hubs: tuple[AgentId, ...]
    first: Count
    end: Count
    standing: Count


class LeadGateAsk(GateAsk):
    """To the operator of a market whose gates open before their periods."""

    version: int = 4
    known: Count
    waits: bool


class GateClosed(_Message):
    """To every agent that reads it, as soon as a gate has ended. It needs no answer."""

    version: int = 4
    type: Literal["gate_closed"] = "gate_closed"
    run: RunId
    round: Round
    first: Count
    end: Count
    standing: Count


class End(_Message):
    type: Literal["end"] = "end"
    run: RunId
    status: RunStatus
    round: Round | None
    dropped: bool


class EndV2(End):
    version: int = 2
    cause: DropCause | None


class Ping(_Message):
    type: Literal["ping"] = "ping"


class Refusal(_Message):
    type: Literal["refusal"] = "refusal"
    reason: Reason


Version1 = Knock | Hello | Reply | Bye | Welcome | Ask | End | Ping | Refusal
Version2 = HelloV2 | Unable | EndV2 | MaskedAsk | MaskedReply | ZoneAsk | ZoneReply | GateAsk
Version3 = SealedAsk | SealedMaskedAsk | SealedMaskedReply | SealedZoneAsk | SealedZoneReply
Version4 = HelloV4 | LeadGateAsk | GateClosed
Message = Version1 | Version2 | Version3 | Version4
AnyAsk = Ask | MaskedAsk | ZoneAsk | GateAsk
AnyReply = Reply | MaskedReply | ZoneReply
