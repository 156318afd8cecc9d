"""Each agent's connection and outstanding message, and the checks on all that it sends."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import structlog

from coordinator.interface import Market
from coordinator.server.journal import Journal
from coordinator.server.router import Arrival, Router
from protocol.codec import answer_to, decode, encode, vector_bytes
from protocol.delivery_day import starts_differ
from protocol.messages import (
    OPERATOR,
    REASONS,
    AnyAsk,
    AnyReply,
    Ask,
    Bye,
    End,
    EndV2,
    GateClosed,
    Hello,
    HelloV2,
    Knock,
    LeadGateAsk,
    MaskedAsk,
    Ping,
    Reason,
    Refusal,
    RefusedError,
    Unable,
    Welcome,
    ZoneAsk,
)
from protocol.rounds import GAS, POWER, Answer, Array
from protocol.sockets import ROUTING_ID_BYTES
from protocol.zones import DISCLOSED_TO

log = structlog.get_logger()

_ENVELOPE_BYTES = 1024
"""The room in a message for all but its vector."""
_SEALING_BYTES = 128
"""By hub: the room for what encryption adds to its vector, and for its id."""
_SOLVER_SLACK = 1e-3
"""A solver may overstep a connection size by this share of it, plus as many kW or m³/h."""
_COPY_WAITS = 1.5
"""A second process waits so many times the silence after which a dead connection is closed."""
_MOST_COPIES = 4
_LAST_CREDIBLE_ROUND = 2**30
_PING = encode(Ping())


def largest_frame(hubs: int, steps: int) -> int:
    return vector_bytes(hubs, steps) + _ENVELOPE_BYTES


@dataclass
class _Copy:
    """A process that has come while another one with the same key seems alive."""

    message: Knock | Hello
    waited_s: float = 0.0


@dataclass
class ParticipantState:
    name: str
    connection: Array | None
    """A hub's largest exchange per carrier."""
    route: bytes | None = None
    copies: dict[bytes, _Copy] = field(default_factory=dict)
    seen: bool = False
    """Since this process started."""
    said_hello: bool = False
    version: int = 1
    """Of its hello."""
    reachable: bool = False
    fault: Reason | Literal["unable"] | None = None
    """Its last message was refused, or said that it cannot take part. That counts as being away."""
    caused_restart: bool = False
    answered: int = 0
    late_in: int = 0
    """The last round for which its reply is no longer taken."""
    ask: AnyAsk | None = None
    frame: bytes | None = None
    """The ask that it has yet to answer. Like `end`, it is sent again after each hello."""
    reply: tuple[bytes, Answer] | None = None
    end: EndV2 | None = None
    closed: GateClosed | None = None
    """The outcome of the last gate, until the next one has opened."""

    @property
    def present(self) -> bool:
        return self.reachable and not self.fault


class Participants:
    def __init__(self, market: Market, router: Router, journal: Journal) -> None:
        self._market = market
        self._router, self._transport = router, router.transport
        self._journal = journal
        sizes = [*zip(market.hubs, market.connection, strict=True), (OPERATOR, None)]
        self.by_name = {
            name: ParticipantState(name, size, journal.routes.get(name)) for name, size in sizes
        }
        self._route_owners = {route: name for name, route in journal.routes.items()}
        self.waiting: set[str] = set()
        """The agents whose reply or bye is awaited."""
        self.arrivals = 0
        self.steps = market.steps
        """Of the vectors that are asked for."""
        self._has_zones = self._needs_2 = self._is_sealed = False
        self.misfit: tuple[int, str] | None = None
        """If the rounds must begin again: the last round that any agent may have seen, and why,
        unless that has been said."""

    def ask(self, name: str, ask: AnyAsk, frame: bytes) -> None:
        self._has_zones |= isinstance(ask, MaskedAsk | ZoneAsk)
        self._is_sealed |= ask.version == 3
        self._needs_2 |= not isinstance(ask, Ask)
        participant = self.by_name[name]
        self.give_up(name)
        participant.ask, participant.frame, participant.reply = ask, frame, None
        participant.closed = None
        self.waiting.add(name)
        self._send_owed(participant)

    def end(self, name: str, end: EndV2, missed: bytes | None = None) -> None:
        """The `missed` ask goes before it. The reply to that is not taken."""
        participant = self.by_name[name]
        participant.ask, participant.frame, participant.end = None, missed, end
        self._send_owed(participant)

    def close_gate(self, name: str, closed: GateClosed) -> None:
        participant = self.by_name[name]
        self.give_up(name)
        self.waiting.discard(name)
        if participant.closed != closed:
            participant.closed = closed
            self._send_closed(participant)

    def give_up(self, name: str) -> None:
        """On the reply to an earlier round, if it still owes one."""
        participant = self.by_name[name]
        if participant.ask:
            participant.late_in = max(participant.late_in, participant.ask.round)
            participant.ask = participant.frame = None

    def excuse(self, name: str) -> None:
        """Its reply is no longer awaited, nor taken."""
        participant = self.by_name[name]
        participant.ask = participant.frame = None
        participant.late_in = self._router.round
        self.waiting.discard(name)

    def restart(self, last_round: int) -> None:
        """`open` follows, which any state of an agent's journal suits."""
        self.misfit = None
        self.waiting.clear()
        for participant in self.by_name.values():
            participant.ask, participant.frame, participant.answered = None, None, 0
            participant.late_in = last_round

    def state_of(self, name: str) -> str:
        participant = self.by_name[name]
        if not participant.present:
            return "not connected"
        if not participant.said_hello:
            return "starting"
        return "solving" if name in self.waiting else "ready"

    def tick(self, passed_s: float) -> None:
        """Tell the agents that the coordinator lives, and learn whose connection does."""
        for participant in self.by_name.values():
            self._ping(participant)
            for route, copy in list(participant.copies.items()):
                copy.waited_s += passed_s
                is_done = participant.end and participant.name not in self.waiting
                if not participant.present and not is_done:
                    del participant.copies[route]
                    self._handle(Arrival(participant.name, route, encode(copy.message)))
                elif is_done or copy.waited_s > _COPY_WAITS * self._transport.silent_link_s:
                    del participant.copies[route]
                    self._refuse(participant, route, "replaced")

    def refuse_copies(self) -> None:
        for participant in self.by_name.values():
            while participant.copies:
                self._refuse(participant, participant.copies.popitem()[0], "replaced")

    def listen(self, timeout_s: float) -> None:
        for arrival in self._router.receive(timeout_s):
            self._handle(arrival)

    def _ping(self, participant: ParticipantState) -> None:
        if (route := participant.route) is not None:
            participant.reachable = self._router.send(participant.name, route, _PING, True)
            participant.seen |= participant.reachable

    def _handle(self, arrival: Arrival) -> None:
        participant = self.by_name[arrival.agent]
        try:
            self._take(participant, arrival)
        except RefusedError as error:
            is_its_own = arrival.route == participant.route or not participant.reachable
            if is_its_own and error.reason != "no_hello":
                participant.fault = error.reason
            self._refuse(participant, arrival.route, error.reason)

    def _take(self, participant: ParticipantState, arrival: Arrival) -> None:
        route, data = arrival.route, arrival.data
        hubs = len(self._market.hubs) if participant.name == OPERATOR else 1
        sealing = hubs * _SEALING_BYTES * self._is_sealed
        most = largest_frame(hubs * (1 + self._has_zones), self._market.steps) + sealing
        if arrival.is_oversized or len(data) > most:
            raise RefusedError("oversized")
        message = decode(data)
        if not isinstance(message, Knock | Hello | Unable | AnyReply | Bye):
            raise RefusedError("malformed")
        if message.agent != participant.name:
            raise RefusedError("identity")
        if isinstance(message, Knock | Hello):
            self._admit(participant, route, message)
        elif isinstance(message, Unable):
            self._note_unable(participant, route)
        elif route != participant.route or not participant.said_hello:
            raise RefusedError("no_hello")
        elif message.run != self._journal.run:
            raise RefusedError("run")
        elif isinstance(message, AnyReply):
            self._accept(participant, message, arrival)
        elif participant.end:
            self.waiting.discard(participant.name)
        else:
            raise RefusedError("round")

    def _admit(self, participant: ParticipantState, route: bytes, message: Knock | Hello) -> None:
        """A process that takes part stays. Another one waits until that is known to be alive."""
        if route != participant.route:
            owner = self._route_owners.get(route, participant.name)
            if len(route) < ROUTING_ID_BYTES or owner != participant.name:
                raise RefusedError("routing_id")
            self._ping(participant)
            if participant.present:
                if route not in participant.copies and len(participant.copies) >= _MOST_COPIES:
                    raise RefusedError("replaced")
                participant.copies.setdefault(route, _Copy(message)).message = message
                return
            participant.route, participant.said_hello, participant.fault = route, False, None
            participant.copies.pop(route, None)
            self._route_owners[route] = participant.name
            self._journal.add_route(participant.name, route)
            self._transport.dead.discard(participant.name)
        self.arrivals += not participant.seen
        participant.seen = participant.reachable = True
        if isinstance(message, Hello):
            self._accept_hello(participant, route, message)

    def _note_unable(self, participant: ParticipantState, route: bytes) -> None:
        participant.copies.pop(route, None)
        if route == participant.route:
            participant.fault = "unable"
            message = f"{participant.name} cannot use its own files, and has stopped."
            self._transport.refusals.log(participant.name, "unable", message)

    def _accept_hello(self, participant: ParticipantState, route: bytes, hello: Hello) -> None:
        market = self._market
        if hello.steps != market.steps or hello.step_minutes != market.step_minutes:
            raise RefusedError("time_grid")
        if self._needs_2 and not isinstance(hello, HelloV2):
            raise RefusedError("version")
        if isinstance(hello, HelloV2) and starts_differ(hello.start or "", market.start):
            raise RefusedError("delivery_day")
        last = hello.round if hello.run == self._journal.run else 0
        self._check_journal(participant, last)
        participant.said_hello, participant.fault = True, None
        participant.version = hello.version
        log.info("hello", sender=participant.name, round=last)
        self._router.send(participant.name, route, encode(Welcome(run=self._journal.run)))
        self._send_closed(participant)
        self._send_owed(participant)

    def _check_journal(self, participant: ParticipantState, last: int) -> None:
        """If either side has lost rounds, they begin again: once for each agent."""
        ask, end, name = participant.ask, participant.end, participant.name
        is_ahead = last > self._router.round
        is_behind = last < participant.answered and not (ask and ask.phase == "open")
        if not (is_ahead or is_behind) or (end and end.dropped):
            return
        is_credible = is_behind or (self._journal.is_resumed and last < _LAST_CREDIBLE_ROUND)
        if end or participant.caused_restart or not is_credible:
            raise RefusedError("journal")
        participant.caused_restart = True
        whose = "the coordinator" if is_ahead else name
        last_round = last + 1 if is_ahead else self._router.round  # another may be one further
        is_expected = is_ahead and self._journal.has_forgotten_rounds
        misfit = last_round, "" if is_expected else f"the journal of {whose} has lost rounds"
        self.misfit = max(misfit, self.misfit or misfit)

    def _accept(self, participant: ParticipantState, reply: AnyReply, arrival: Arrival) -> None:
        if reply.round <= max(participant.answered, participant.late_in) or participant.end:
            return  # a repeat, or too late
        if participant.ask is None or reply.round != participant.ask.round:
            raise RefusedError("round")
        answer = answer_to(participant.ask, reply, self.steps)
        if answer.exchange is not None:
            is_rounded = isinstance(participant.ask, MaskedAsk) and participant.ask.disclose
            _check_connection(answer.exchange, participant.connection, is_rounded)
        answer = replace(answer, rounding=arrival.rounding)
        participant.answered, participant.reply = reply.round, (arrival.data, answer)
        participant.ask, participant.frame, participant.fault = None, None, None
        self.waiting.discard(participant.name)

    def _send_closed(self, one: ParticipantState) -> None:
        if one.closed and one.version >= one.closed.version and one.said_hello and one.route:
            self._router.send(one.name, one.route, encode(one.closed))

    def _send_owed(self, participant: ParticipantState) -> None:
        frames, route, speaks_2 = [participant.frame], participant.route, participant.version > 1
        is_too_new = isinstance(participant.ask, LeadGateAsk) and participant.version < 4
        if is_too_new and participant.said_hello and route:
            participant.fault = "version"
            self._refuse(participant, route, "version")
            return
        if end := participant.end:
            plain = End(run=end.run, status=end.status, round=end.round, dropped=end.dropped)
            frames.append(encode(end if speaks_2 else plain))
        if participant.said_hello and route is not None and not self.misfit:
            for frame in filter(None, frames):
                participant.reachable = self._router.send(
                    participant.name, route, frame, split=speaks_2
                )

    def _refuse(self, participant: ParticipantState, route: bytes, reason: Reason) -> None:
        name = participant.name
        if reason != "no_hello":  # usual after a restart of the coordinator
            whom = f"a second copy of {name}" if reason == "replaced" else name
            self._transport.refusals.log(name, reason, f"Refused {whom}: {REASONS[reason]}.")
        self._router.send(name, route, encode(Refusal(reason=reason)))


def _check_connection(exchange: Array, connection: Array | None, is_rounded: bool) -> None:
    if connection is None:
        return
    slack = _SOLVER_SLACK * (connection + 1) + is_rounded * DISCLOSED_TO[:, 0] / 2
    beyond = np.abs(exchange[0]).max(axis=1) > connection + slack
    if beyond[POWER] or beyond[GAS] or exchange[0, GAS].min() < -slack[GAS]:
        raise RefusedError("beyond_connection")
