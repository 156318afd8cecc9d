"""One seat per agent: its connection, what it owes, and the checks on all that it sends."""

from dataclasses import dataclass, field

import numpy as np
import structlog

from coordinator.floor import Market
from coordinator.gate import Arrival, Gate
from coordinator.journal import Journal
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
_SOLVER_SLACK = 1e-3
"""A solver may overstep a connection size by this share of it, plus as many kW or m³/h."""
_PING = encode(Ping())


def largest_frame(hubs: int, steps: int) -> int:
    return vector_bytes(hubs, steps) + _ENVELOPE_BYTES


@dataclass
class Seat:
    name: str
    connection: Array | None
    """A hub's largest exchange per carrier."""
    route: bytes | None = None
    old_routes: set[bytes] = field(default_factory=set)
    seen: bool = False
    """Since this process started."""
    greeted: bool = False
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


class Seats:
    def __init__(self, market: Market, gate: Gate, journal: Journal) -> None:
        self._market = market
        self._gate = gate
        self._journal = journal
        sizes = [*zip(market.hubs, market.connection, strict=True), (OPERATOR, None)]
        self.by_name = {name: Seat(name, size, journal.routes.get(name)) for name, size in sizes}
        self._route_owners = {route: name for name, route in journal.routes.items()}
        self.waiting: set[str] = set()
        """The agents whose reply or bye is awaited."""
        self.arrivals = 0

    def ask(self, name: str, ask: Ask, frame: bytes) -> None:
        seat = self.by_name[name]
        seat.ask, seat.frame, seat.reply = ask, frame, None
        self.waiting.add(name)
        self._send_owed(seat)

    def end(self, name: str, end: End) -> None:
        seat = self.by_name[name]
        seat.ask, seat.frame, seat.ended = None, encode(end), True
        self._send_owed(seat)

    def ping(self) -> None:
        """Tell the agents that the coordinator lives, and learn whose connection does."""
        for seat in self.by_name.values():
            if seat.route is not None:
                seat.reachable = self._gate.send(seat.name, seat.route, _PING, heartbeat=True)
                seat.seen |= seat.reachable

    def listen(self, timeout_s: float) -> None:
        for arrival in self._gate.receive(timeout_s):
            seat = self.by_name[arrival.agent]
            try:
                self._take(seat, arrival)
            except RefusedError as error:
                if arrival.route == seat.route and error.reason != "no_hello":
                    seat.at_fault = True
                self._refuse(seat, arrival.route, error.reason)

    def _take(self, seat: Seat, arrival: Arrival) -> None:
        hubs = len(self._market.hubs) if seat.name == OPERATOR else 1
        if len(arrival.parts) != 1:
            raise RefusedError("malformed")
        frame = arrival.parts[0]
        if len(frame) > largest_frame(hubs, self._market.steps):
            raise RefusedError("oversized")
        message = decode(frame)
        if not isinstance(message, Knock | Hello | Reply | Bye):
            raise RefusedError("malformed")
        if message.agent != seat.name:
            raise RefusedError("identity")
        if arrival.route in seat.old_routes:
            raise RefusedError("replaced")
        if isinstance(message, Knock):
            self._connect(seat, arrival.route)
        elif isinstance(message, Hello):
            self._greet(seat, arrival.route, message)
        elif arrival.route != seat.route or not seat.greeted:
            raise RefusedError("no_hello")
        elif message.run != self._journal.run:
            raise RefusedError("run")
        elif isinstance(message, Reply):
            self._accept(seat, message, frame)
        elif seat.ended:
            self.waiting.discard(seat.name)
        else:
            raise RefusedError("round")

    def _connect(self, seat: Seat, route: bytes) -> None:
        if route != seat.route:
            if len(route) < ROUTING_ID_BYTES or route in self._route_owners:
                raise RefusedError("routing_id")
            if seat.route is not None:
                seat.old_routes.add(seat.route)
                self._gate.send(seat.name, seat.route, encode(Refusal(reason="replaced")))
            seat.route, seat.greeted, seat.at_fault = route, False, False
            self._route_owners[route] = seat.name
            self._journal.add("route", agent=seat.name, route=route)
        self.arrivals += not seat.seen
        seat.seen = seat.reachable = True

    def _greet(self, seat: Seat, route: bytes, hello: Hello) -> None:
        market = self._market
        if hello.steps != market.steps or hello.step_minutes != market.step_minutes:
            raise RefusedError("time_grid")
        last = hello.round if hello.run == self._journal.run else 0
        latest = seat.ask.round if seat.ask else max(seat.answered, self._gate.round)
        if not seat.answered <= last <= latest:
            raise RefusedError("journal")
        self._connect(seat, route)
        seat.greeted, seat.at_fault = True, False
        log.info("hello", sender=seat.name, round=last)
        self._gate.send(seat.name, route, encode(Welcome(run=self._journal.run)))
        self._send_owed(seat)

    def _accept(self, seat: Seat, reply: Reply, frame: bytes) -> None:
        if reply.round <= seat.answered or seat.ended:
            return  # a repeat, or too late
        if seat.ask is None or reply.round != seat.ask.round:
            raise RefusedError("round")
        answer = unpack_answer(reply, len(seat.ask.hubs), self._market.steps)
        if answer.exchange is not None:
            _check_connection(answer.exchange, seat.connection)
        elif answer.status not in NO_EXCHANGE and seat.ask.phase != "certify":
            raise RefusedError("length")
        seat.answered, seat.reply = reply.round, (frame, answer)
        seat.ask, seat.frame, seat.at_fault = None, None, False
        self.waiting.discard(seat.name)

    def _send_owed(self, seat: Seat) -> None:
        if seat.greeted and seat.route is not None and seat.frame is not None:
            seat.reachable = self._gate.send(seat.name, seat.route, seat.frame)

    def _refuse(self, seat: Seat, route: bytes, reason: Reason) -> None:
        if reason != "no_hello":  # usual after a restart of the coordinator
            self._gate.log_refusal(seat.name, reason, f"Refused {seat.name}: {REASONS[reason]}.")
        self._gate.send(seat.name, route, encode(Refusal(reason=reason)))


def _check_connection(exchange: Array, connection: Array | None) -> None:
    if connection is None:
        return
    slack = _SOLVER_SLACK * (connection + 1)
    beyond = np.abs(exchange[0]).max(axis=1) > connection + slack
    if beyond[POWER] or beyond[GAS] or exchange[0, GAS].min() < -slack[GAS]:
        raise RefusedError("beyond_connection")
