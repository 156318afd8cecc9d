"""Each agent's connection and outstanding message, and the checks on all that it sends."""

from dataclasses import dataclass, field

import numpy as np
import structlog

from coordinator.admm.interface import Market
from coordinator.server.journal import Journal
from coordinator.server.router import Arrival, Router
from protocol.codec import NO_EXCHANGE, decode, encode, unpack_answer, vector_bytes
from protocol.messages import (
    OPERATOR,
    REASONS,
    Ask,
    Bye,
    End,
    Hello,
    Knock,
    Ping,
    Reason,
    Refusal,
    RefusedError,
    Reply,
    Welcome,
)
from protocol.rounds import GAS, POWER, Answer, Array
from protocol.sockets import ROUTING_ID_BYTES

log = structlog.get_logger()

_ENVELOPE_BYTES = 1024
"""The room in a message for all but its vector."""
_SOLVER_SLACK = 1e-3
"""A solver may overstep a connection size by this share of it, plus as many kW or m³/h."""
_PING = encode(Ping())


def largest_frame(hubs: int, steps: int) -> int:
    return vector_bytes(hubs, steps) + _ENVELOPE_BYTES


@dataclass
class ParticipantState:
    name: str
    connection: Array | None
    """A hub's largest exchange per carrier."""
    route: bytes | None = None
    old_routes: set[bytes] = field(default_factory=set)
    seen: bool = False
    """Since this process started."""
    said_hello: bool = False
    reachable: bool = False
    at_fault: bool = False
    """Its last message was refused, which counts as being away."""
    answered: int = 0
    ask: Ask | None = None
    frame: bytes | None = None
    """The ask or the end that it has yet to act on. Sent again after each hello."""
    reply: tuple[bytes, Answer] | None = None
    ended: bool = False

    @property
    def present(self) -> bool:
        return self.reachable and not self.at_fault


class Participants:
    def __init__(self, market: Market, router: Router, journal: Journal) -> None:
        self._market = market
        self._router = router
        self._journal = journal
        sizes = [*zip(market.hubs, market.connection, strict=True), (OPERATOR, None)]
        self.by_name = {
            name: ParticipantState(name, size, journal.routes.get(name)) for name, size in sizes
        }
        self._route_owners = {route: name for name, route in journal.routes.items()}
        self.waiting: set[str] = set()
        """The agents whose reply or bye is awaited."""
        self.arrivals = 0

    def ask(self, name: str, ask: Ask, frame: bytes) -> None:
        participant = self.by_name[name]
        participant.ask, participant.frame, participant.reply = ask, frame, None
        self.waiting.add(name)
        self._send_owed(participant)

    def end(self, name: str, end: End) -> None:
        participant = self.by_name[name]
        participant.ask, participant.frame, participant.ended = None, encode(end), True
        self._send_owed(participant)

    def ping(self) -> None:
        """Tell the agents that the coordinator lives, and learn whose connection does."""
        for participant in self.by_name.values():
            if participant.route is not None:
                participant.reachable = self._router.send(
                    participant.name, participant.route, _PING, heartbeat=True
                )
                participant.seen |= participant.reachable

    def listen(self, timeout_s: float) -> None:
        for arrival in self._router.receive(timeout_s):
            participant = self.by_name[arrival.agent]
            try:
                self._take(participant, arrival)
            except RefusedError as error:
                if arrival.route == participant.route and error.reason != "no_hello":
                    participant.at_fault = True
                self._refuse(participant, arrival.route, error.reason)

    def _take(self, participant: ParticipantState, arrival: Arrival) -> None:
        hubs = len(self._market.hubs) if participant.name == OPERATOR else 1
        if len(arrival.parts) != 1:
            raise RefusedError("malformed")
        frame = arrival.parts[0]
        if len(frame) > largest_frame(hubs, self._market.steps):
            raise RefusedError("oversized")
        message = decode(frame)
        if not isinstance(message, Knock | Hello | Reply | Bye):
            raise RefusedError("malformed")
        if message.agent != participant.name:
            raise RefusedError("identity")
        if arrival.route in participant.old_routes:
            raise RefusedError("replaced")
        if isinstance(message, Knock):
            self._connect(participant, arrival.route)
        elif isinstance(message, Hello):
            self._accept_hello(participant, arrival.route, message)
        elif arrival.route != participant.route or not participant.said_hello:
            raise RefusedError("no_hello")
        elif message.run != self._journal.run:
            raise RefusedError("run")
        elif isinstance(message, Reply):
            self._accept(participant, message, frame)
        elif participant.ended:
            self.waiting.discard(participant.name)
        else:
            raise RefusedError("round")

    def _connect(self, participant: ParticipantState, route: bytes) -> None:
        if route != participant.route:
            if len(route) < ROUTING_ID_BYTES or route in self._route_owners:
                raise RefusedError("routing_id")
            if participant.route is not None:
                participant.old_routes.add(participant.route)
                self._router.send(
                    participant.name, participant.route, encode(Refusal(reason="replaced"))
                )
            participant.route, participant.said_hello, participant.at_fault = route, False, False
            self._route_owners[route] = participant.name
            self._journal.add("route", agent=participant.name, route=route)
        self.arrivals += not participant.seen
        participant.seen = participant.reachable = True

    def _accept_hello(self, participant: ParticipantState, route: bytes, hello: Hello) -> None:
        market = self._market
        if hello.steps != market.steps or hello.step_minutes != market.step_minutes:
            raise RefusedError("time_grid")
        last = hello.round if hello.run == self._journal.run else 0
        latest = (
            participant.ask.round
            if participant.ask
            else max(participant.answered, self._router.round)
        )
        if not participant.answered <= last <= latest:
            raise RefusedError("journal")
        self._connect(participant, route)
        participant.said_hello, participant.at_fault = True, False
        log.info("hello", sender=participant.name, round=last)
        self._router.send(participant.name, route, encode(Welcome(run=self._journal.run)))
        self._send_owed(participant)

    def _accept(self, participant: ParticipantState, reply: Reply, frame: bytes) -> None:
        if reply.round <= participant.answered or participant.ended:
            return  # a repeat, or too late
        if participant.ask is None or reply.round != participant.ask.round:
            raise RefusedError("round")
        answer = unpack_answer(reply, len(participant.ask.hubs), self._market.steps)
        if answer.exchange is not None:
            _check_connection(answer.exchange, participant.connection)
        elif answer.status not in NO_EXCHANGE and participant.ask.phase != "certify":
            raise RefusedError("length")
        participant.answered, participant.reply = reply.round, (frame, answer)
        participant.ask, participant.frame, participant.at_fault = None, None, False
        self.waiting.discard(participant.name)

    def _send_owed(self, participant: ParticipantState) -> None:
        if (
            participant.said_hello
            and participant.route is not None
            and participant.frame is not None
        ):
            participant.reachable = self._router.send(
                participant.name, participant.route, participant.frame
            )

    def _refuse(self, participant: ParticipantState, route: bytes, reason: Reason) -> None:
        if reason != "no_hello":  # usual after a restart of the coordinator
            self._router.log_refusal(
                participant.name, reason, f"Refused {participant.name}: {REASONS[reason]}."
            )
        self._router.send(participant.name, route, encode(Refusal(reason=reason)))


def _check_connection(exchange: Array, connection: Array | None) -> None:
    if connection is None:
        return
    slack = _SOLVER_SLACK * (connection + 1)
    beyond = np.abs(exchange[0]).max(axis=1) > connection + slack
    if beyond[POWER] or beyond[GAS] or exchange[0, GAS].min() < -slack[GAS]:
        raise RefusedError("beyond_connection")
