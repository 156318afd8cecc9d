"""What carries the coordinator's frames, and the account of them."""

from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import structlog

from coordinator.results import TrafficRow
from coordinator.server.transcript import Direction, Transcript

log = structlog.get_logger()

_LOGGED_REFUSALS = 20
"""Per sender and reason."""


@dataclass(frozen=True)
class Arrival:
    agent: str
    """The owner of the connection's key, whatever the frame claims."""
    route: bytes
    data: bytes
    """All parts of the message, joined."""
    size: int | None = None
    rounding: tuple[float, float] = (0.0, 0.0)
    """Both where a link has changed it: its bytes, and as `Answer` has it."""
    is_oversized: bool = False
    """It was too long to be kept, so `data` is empty."""


Count = Callable[[str, Direction, bytes], None]


class Refusals:
    def __init__(self) -> None:
        self.strangers: dict[str, None] = {}
        """What was refused without showing whose it was."""
        self._counts: Counter[tuple[str, str]] = Counter()

    def log(self, sender: str, reason: str, message: str) -> None:
        """Log the first few of each kind, so that a faulty sender cannot fill the disk."""
        self._counts[sender, reason] += 1
        count = self._counts[sender, reason]
        if count <= _LOGGED_REFUSALS:
            shown = {"message": message} if count == 1 else {}
            log.warning("refused", sender=sender, reason=reason, **shown)

    def log_stranger(self, sender: str, reason: str, what: str) -> None:
        if len(self.strangers) < _LOGGED_REFUSALS:
            self.strangers[what] = None
        self.log(sender, reason, f"Refused {what}.")


class Transport(Protocol):
    """A socket, or calls within one process."""

    address: str
    silent_link_s: float
    """After so long a silence a connection counts as dead."""
    dead: set[str]
    """The agents that are known to have died."""
    refusals: Refusals
    is_local: bool
    """The agents are in this process."""
    is_simulated: bool
    """`now` is not real time."""

    @property
    def orphaned(self) -> bool:
        """Whoever started the market is gone."""

    def now(self) -> float:
        """In seconds, from any start."""

    def cost_of(self, agent: str) -> float:
        """Of its last answer, if `is_local`."""

    def send(self, route: bytes, frame: bytes, split: bool) -> bool:
        """Return whether the connection is there. It may still lose the frame."""

    def receive(self, timeout_s: float) -> list[Arrival]:
        """Wait until anything happens, and return the messages that have come."""

    def close(self) -> None: ...


class Router:
    """Counts every frame, and records it if there is a transcript."""

    def __init__(
        self,
        transport: Transport,
        transcript: Transcript | None = None,
        with_links: Callable[[Transport, Count], Transport] | None = None,
    ) -> None:
        self.transport = with_links(transport, self._count) if with_links else transport
        self._transcript = transcript
        self.round = 0
        self._traffic: dict[tuple[int, str, str], list[int]] = defaultdict(lambda: [0, 0, 0, 0])

    def send(
        self, agent: str, route: bytes, frame: bytes, heartbeat: bool = False, split: bool = False
    ) -> bool:
        if is_connected := self.transport.send(route, frame, split):
            self._count(agent, "to_agent", frame, heartbeat)
        return is_connected

    def receive(self, timeout_s: float) -> list[Arrival]:
        arrivals = self.transport.receive(timeout_s)
        for arrival in arrivals:
            self._count(arrival.agent, "from_agent", arrival.data, size=arrival.size)
        return arrivals

    def take_traffic(self) -> list[TrafficRow]:
        """The traffic since the last call."""
        rows = [(*place, a, b, c, d) for place, (a, b, c, d) in sorted(self._traffic.items())]
        self._traffic.clear()
        return rows

    def _count(
        self,
        agent: str,
        direction: Direction,
        data: bytes,
        heartbeat: bool = False,
        size: int | None = None,
    ) -> None:
        counts = self._traffic[self.round, agent, direction]
        counts[2 * heartbeat] += 1
        counts[2 * heartbeat + 1] += len(data) if size is None else size
        if self._transcript:
            self._transcript.add(self.round, agent, direction, data)
