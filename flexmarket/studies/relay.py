"""A TCP relay on loopback that delays what passes through it, and counts it.

TCP hides a lost packet from its user, who sees only a stall. So the relay drops nothing. It cuts
each stream into segments, and holds a "lost" one back for one retransmission timeout, along with
all that follows it in that stream. A retransmission can be lost too, and then the timeout doubles.
Neither fast retransmit, nor congestion control, nor a limit on bandwidth is modelled.
"""

import asyncio
import random
import threading
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Self

from flexmarket.studies.zmtp import Meter

SEGMENT_BYTES = 1448
"""The payload of a TCP segment with timestamps on Ethernet."""
LEAST_TIMEOUT_S = 0.2
"""What Linux adds to the round trip, at least, for its retransmission timeout."""


@dataclass(frozen=True)
class Link:
    delay_ms: float = 0.0
    """One way."""
    loss_percent: float = 0.0
    """Of the segments, in each direction."""

    def __post_init__(self) -> None:
        if not (0 <= self.delay_ms <= 1000 and 0 <= self.loss_percent <= 20):
            raise ValueError("the delay must be from 0 to 1000 ms, and the loss from 0 to 20 %")

    def transit_s(self, rng: random.Random) -> float:
        """How long one segment takes."""
        seconds = self.delay_ms / 1000
        timeout_s = LEAST_TIMEOUT_S + 2 * seconds
        while 100 * rng.random() < self.loss_percent:
            seconds += timeout_s
            timeout_s *= 2
        return seconds


class Relay:
    """`with Relay(link) as relay: run_market(..., relay=relay.open)`"""

    def __init__(self, link: Link, seed: int = 0) -> None:
        self.counts: dict[str, Counter[str]] = {"to_agent": Counter(), "from_agent": Counter()}
        """The `total` of bytes read, and what `zmtp.Meter` makes of them."""
        self._link = link
        self._rng = random.Random(seed)
        self._servers: list[asyncio.Server] = []
        self._writers: list[asyncio.StreamWriter] = []

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_error: object) -> None:
        asyncio.run_coroutine_threadsafe(self._close(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def open(self, address: str) -> str:
        """Stand in front of tcp://HOST:PORT, and return the address to call instead."""
        host, _, port = address.removeprefix("tcp://").rpartition(":")
        listening = asyncio.start_server(
            partial(self._join, host=host, port=int(port)), "127.0.0.1", 0, backlog=4096
        )
        self._servers.append(asyncio.run_coroutine_threadsafe(listening, self._loop).result())
        return f"tcp://127.0.0.1:{self._servers[-1].sockets[0].getsockname()[1]}"

    async def _join(
        self, from_agent: asyncio.StreamReader, to_agent: asyncio.StreamWriter, host: str, port: int
    ) -> None:
        self._writers.append(to_agent)
        with suppress(OSError, asyncio.CancelledError):
            from_coordinator, to_coordinator = await asyncio.open_connection(host, port)
            self._writers.append(to_coordinator)
            await asyncio.gather(
                self._carry(from_agent, to_coordinator, "from_agent"),
                self._carry(from_coordinator, to_agent, "to_agent"),
            )
        to_agent.close()

    async def _carry(
        self, source: asyncio.StreamReader, sink: asyncio.StreamWriter, direction: str
    ) -> None:
        under_way: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()
        delivery = asyncio.create_task(self._deliver(under_way, sink))
        meter = Meter(self.counts[direction])
        with suppress(OSError):
            while data := await source.read(2**20):
                self.counts[direction]["total"] += len(data)
                meter.feed(data)
                now = self._loop.time()
                size = SEGMENT_BYTES if self._link.loss_percent else len(data)
                for start in range(0, len(data), size):
                    due = now + self._link.transit_s(self._rng)
                    under_way.put_nowait((due, data[start : start + size]))
        under_way.put_nowait((0.0, b""))
        await delivery

    async def _deliver(
        self, under_way: asyncio.Queue[tuple[float, bytes]], sink: asyncio.StreamWriter
    ) -> None:
        while True:
            due, data = await under_way.get()
            if due > self._loop.time():
                await asyncio.sleep(due - self._loop.time())
            if not data or sink.is_closing():
                sink.close()
                return
            sink.write(data)

    async def _close(self) -> None:
        for server in self._servers:
            server.close()
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        for writer in self._writers:
            writer.transport.abort()
        await asyncio.sleep(0)  # the sockets close in the loop's next turn
