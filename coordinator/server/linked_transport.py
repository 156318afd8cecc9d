"""A transport on which the hubs' asks and replies pass through their links first."""

import heapq
import itertools
import time
import zlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from coordinator.interface import Market
from coordinator.links import Link, Message, retry_s
from coordinator.server.router import Arrival, Count, Transport
from protocol.codec import LARGEST_VALUE, decode, encode
from protocol.messages import AnyAsk, AnyReply, RefusedError, Reply
from protocol.rounds import Array

_CHANGEABLE = ("relax", "commit", "settle")


@dataclass
class _Asked:
    """A hub's latest ask."""

    ask: AnyAsk
    route: bytes
    frame: bytes
    split: bool
    passages: int = 0
    """Of this ask and its replies, each of which has random numbers of its own."""


class LinkedTransport:
    """Agents in this process run on simulated time, in which only links and waiting take any.
    `count` gets the frames that the router does not see: lost replies, and asks sent again."""

    def __init__(
        self,
        links: Mapping[str, Sequence[Link]],
        market: Market,
        seed: int,
        inner: Transport,
        count: Count,
    ) -> None:
        self._links, self._seed, self._inner, self._count = links, seed, inner, count
        self._most = dict(zip(market.hubs, market.connection[:, :, None], strict=True))
        self.address, self.silent_link_s = inner.address, inner.silent_link_s
        self.dead, self.refusals = inner.dead, inner.refusals
        self.is_local = self.is_simulated = inner.is_local
        self._simulated_s = 0.0
        self._due: list[tuple[float, int, Callable[[], object]]] = []
        self._order = itertools.count()
        self._arrivals: list[Arrival] = []
        self._hub_at: dict[bytes, str] = {}
        self._asked: dict[str, _Asked] = {}
        self._previous: dict[str, Array] = {}

    @property
    def orphaned(self) -> bool:
        return self._inner.orphaned

    def now(self) -> float:
        return self._simulated_s if self.is_simulated else time.monotonic()

    def cost_of(self, agent: str) -> float:
        return self._inner.cost_of(agent)

    def close(self) -> None:
        self._inner.close()

    def send(self, route: bytes, frame: bytes, split: bool) -> bool:
        hub = self._hub_at.get(route)
        if hub is None or not isinstance(ask := decode(frame), AnyAsk):
            return self._inner.send(route, frame, split)
        self._asked[hub] = asked = _Asked(ask, route, frame, split)
        self._send_ask(hub, asked)
        return True  # the next ping says whether the connection is there

    def receive(self, timeout_s: float) -> list[Arrival]:
        self._take(self._inner.receive(0 if self.is_simulated else self._wait_s(timeout_s)))
        if self.is_simulated and not self._arrivals:
            wait_s = self._wait_s(timeout_s)
            if not self._due:  # an agent waits for its input, which takes real time
                self._take(self._inner.receive(wait_s))
            is_cut_short = self._due and wait_s < timeout_s
            self._simulated_s = self._due[0][0] if is_cut_short else self._simulated_s + wait_s
        while self._due and self._due[0][0] <= self.now():
            heapq.heappop(self._due)[2]()
        arrivals, self._arrivals = self._arrivals, []
        return arrivals

    def _wait_s(self, timeout_s: float) -> float:
        return max(min(timeout_s, self._due[0][0] - self.now()) if self._due else timeout_s, 0)

    def _after(self, delay_s: float, action: Callable[[], object]) -> None:
        if delay_s:
            heapq.heappush(self._due, (self.now() + delay_s, next(self._order), action))
        else:
            action()

    def _send_ask(self, hub: str, asked: _Asked) -> None:
        sent = Message(hub, True, asked.ask.round, asked.ask.phase, len(asked.frame))
        if carried := self._carry(sent, asked):
            send = partial(self._inner.send, asked.route, asked.frame, asked.split)
            self._after(carried.delay_s, send)

    def _ask_again(self, hub: str, asked: _Asked) -> None:
        if self._asked.get(hub) is asked:
            self._count(hub, "to_agent", asked.frame)
            self._send_ask(hub, asked)

    def _take(self, arrivals: list[Arrival]) -> None:
        for arrival in arrivals:
            hub, reply = arrival.agent, None
            if self._links.get(hub):
                self._hub_at[arrival.route] = hub
                with suppress(RefusedError):  # the coordinator will refuse it
                    reply = decode(arrival.data)
            asked = self._asked.get(hub)
            if isinstance(reply, AnyReply) and asked and reply.round == asked.ask.round:
                self._take_reply(arrival, reply, asked)
            else:
                self._arrivals.append(arrival)

    def _take_reply(self, arrival: Arrival, reply: AnyReply, asked: _Asked) -> None:
        hub, phase, exact = arrival.agent, asked.ask.phase, _exchange_in(reply, asked.ask)
        sent = Message(hub, False, reply.round, phase, len(arrival.data))
        if exact is not None and phase in _CHANGEABLE:
            sent = replace(sent, exchange=exact.copy(), previous=self._previous.get(hub))
        if not (carried := self._carry(sent, asked)):
            self._count(hub, "from_agent", arrival.data)
            return
        arrival, x = replace(arrival, size=carried.size), exact
        if exact is not None and carried.exchange is not None and (carried.exchange != exact).any():
            x = carried.exchange.clip(self._most[hub] * [[-1], [0]], self._most[hub])
            data = encode(reply.model_copy(update={"exchange": x.astype("<f8").tobytes()}))
            power, gas = np.linalg.norm(x - exact, axis=1).tolist()
            arrival = replace(arrival, data=data, rounding=(power, gas))
        if x is not None:
            self._previous[hub] = x.copy()
        self._after(carried.delay_s, lambda: self._arrivals.append(arrival))

    def _carry(self, message: Message, asked: _Asked) -> Message | None:
        hub, asked.passages = message.hub, asked.passages + 1
        key = self._seed, zlib.crc32(hub.encode()), message.round, asked.passages
        rng = np.random.default_rng(key)
        for link in self._links[hub]:
            if not (carried := link.carry(message, rng)):
                self._after(retry_s(self._links[hub]), partial(self._ask_again, hub, asked))
                return None
            message = carried
        return message


def _exchange_in(reply: AnyReply, ask: AnyAsk) -> Array | None:
    """(2, steps), if the reply has one that is neither masked nor faulty."""
    data, asked = reply.exchange if isinstance(reply, Reply) else None, getattr(ask, "price", None)
    if not data or len(data) % 16 or (asked and len(asked) != len(data)):
        return None
    exchange = np.frombuffer(data, "<f8").reshape(2, -1)
    return exchange if (abs(exchange) <= LARGEST_VALUE).all() else None
