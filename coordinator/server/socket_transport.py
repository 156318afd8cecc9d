"""The coordinator's socket: who may connect, and who sent a frame."""

import os
import time
from contextlib import suppress

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from coordinator.server.backlog import BacklogGuard
from coordinator.server.router import Arrival, Refusals
from protocol.codec import in_parts
from protocol.keys import KeyPair
from protocol.sockets import Context, router_socket

_FRAMES_AT_ONCE = 1000
"""After so many frames the deadlines are looked at, however many more wait."""
_SPARE_BYTES = 8_000_000
"""What may wait on a connection beside its longest message: repeats, and days of heartbeats."""
_PART_OVERHEAD_BYTES = 42
"""The most that ZeroMQ and CURVE add to a part."""


class SocketTransport:
    is_local = is_simulated = False
    now = staticmethod(time.monotonic)

    def __init__(
        self,
        address: str,
        key: KeyPair,
        agent_keys: dict[str, str],
        largest_frame: int,
        silent_link_s: float,
        supervisor: int | None = None,
    ) -> None:
        """`supervisor` is a pipe on which a launcher names, one a line, the agents that died."""
        _allow_open_files(2 * len(agent_keys) + 256)
        self.silent_link_s, self.refusals = silent_link_s, Refusals()
        self.dead: set[str] = set()
        self.orphaned = False
        self._owners = {z85.decode(public.encode()): name for name, public in agent_keys.items()}
        self._supervisor = supervisor
        self._notices = b""
        self._longest = 2 * largest_frame  # of a message; one in parts also has room for seals
        self._most_waiting = self._longest + _SPARE_BYTES
        self._context: Context = zmq.Context()
        try:
            self._zap = self._context.socket(zmq.REP)
            self._zap.bind("inproc://zeromq.zap.01")
            self._socket = router_socket(self._context, address, key, largest_frame, silent_link_s)
            self._monitor = self._socket.get_monitor_socket(
                zmq.EVENT_ACCEPTED | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
            )
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._poller = zmq.Poller()
        for source in (self._zap, self._socket, self._monitor, supervisor):
            if source is not None:
                self._poller.register(source, zmq.POLLIN)
        self._guard = BacklogGuard(self._most_waiting)

    def send(self, route: bytes, frame: bytes, split: bool) -> bool:
        try:
            self._socket.send(route, _MORE_NOW)
            self._socket.send_multipart(in_parts(frame) if split else [frame], _NOW)
        except zmq.ZMQError as error:
            if error.errno not in (zmq.EHOSTUNREACH, zmq.EAGAIN):
                raise
            return False
        return True

    def receive(self, timeout_s: float) -> list[Arrival]:
        ready = dict(self._poller.poll(max(0, round(timeout_s * 1000))))
        if self._monitor in ready or self._zap in ready:
            self._read_events()  # first, so that no connection is let in unguarded
        if self._zap in ready:
            self._check_key()
        if self._supervisor in ready:
            self._read_notices()
        arrivals: list[Arrival] = []
        room = self._most_waiting
        while len(arrivals) < _FRAMES_AT_ONCE and room > 0:
            try:
                route = self._socket.recv(_NOW)
            except zmq.Again:
                break
            arrival, wire_bytes = self._read_message(route)
            arrivals.append(arrival)
            room -= wire_bytes
        for cut in self._guard.take_cut():
            if cut.agent:
                arrivals.append(Arrival(cut.agent, cut.route, b"", is_oversized=True))
            else:
                what = f"an oversized message from {cut.peer[0]}"
                self.refusals.log_stranger(cut.peer[0], "oversized", what)
        return arrivals

    def cost_of(self, agent: str) -> float:
        raise LookupError("no cost crosses the wire")

    def close(self) -> None:
        self._guard.close()
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._zap.close(linger=0)
        self._socket.close(linger=200)
        self._context.term()

    def _read_message(self, route: bytes) -> tuple[Arrival, int]:
        """With its bytes on the wire. The parts of one that is too long are read and dropped."""
        data, size, count, more = bytearray(), 0, 0, True
        while more:
            part = self._socket.recv(copy=False)
            size, count, more = size + len(part), count + 1, part.more
            if size <= self._longest:
                data += part.buffer
        agent, wire_bytes = str(part.get("User-Id")), size + count * _PART_OVERHEAD_BYTES
        self._guard.note_message(int(part.get(zmq.SRCFD)), agent, route, wire_bytes)
        if size > self._longest:
            return Arrival(agent, route, b"", size, is_oversized=True), wire_bytes
        return Arrival(agent, route, bytes(data)), wire_bytes

    def _read_events(self) -> None:
        for _ in range(_FRAMES_AT_ONCE):
            try:
                event = recv_monitor_message(self._monitor, _NOW)
            except zmq.Again:
                return
            if event["event"] == zmq.EVENT_ACCEPTED:
                self._guard.add(int(event["value"]))
            else:
                what = "a connection with a wrong coordinator.pub, or from another program"
                self.refusals.log_stranger("unknown", "handshake", what)

    def _check_key(self) -> None:
        """Answer ZeroMQ's authentication request (ZAP, RFC 27) with the key's owner."""
        version, request, _, peer, _, mechanism, *credentials = self._zap.recv_multipart()
        owner = self._owners.get(credentials[0]) if mechanism == b"CURVE" else None
        if owner is None:
            sender = peer.decode(errors="replace")
            self.refusals.log_stranger(sender, "unknown_key", f"an unknown key from {sender}")
        status = b"200" if owner else b"400"
        self._zap.send_multipart([version, request, status, b"", (owner or "").encode(), b""])

    def _read_notices(self) -> None:
        assert self._supervisor is not None
        data = os.read(self._supervisor, 65536)
        if not data:
            self.orphaned = True
            self._poller.unregister(self._supervisor)
        *names, self._notices = (self._notices + data).split(b"\n")
        self.dead.update(name.decode() for name in names)


_NOW = int(zmq.DONTWAIT)
_MORE_NOW = int(zmq.DONTWAIT | zmq.SNDMORE)


def _allow_open_files(count: int) -> None:
    with suppress(ImportError):  # Windows has no such limit
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        if soft != resource.RLIM_INFINITY and soft < count:
            most = count if hard == resource.RLIM_INFINITY else min(count, hard)
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, hard))
