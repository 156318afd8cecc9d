"""The coordinator's socket: who may connect, and who sent a frame."""

import os
import time
from contextlib import suppress

import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

from coordinator.server.router import Arrival, Refusals
from protocol.codec import in_parts
from protocol.keys import KeyPair
from protocol.sockets import Context, router_socket

_FRAMES_AT_ONCE = 1000
"""After so many frames the deadlines are looked at, however many more wait."""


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
        self._context: Context = zmq.Context()
        try:
            self._zap = self._context.socket(zmq.REP)
            self._zap.bind("inproc://zeromq.zap.01")
            self._socket = router_socket(self._context, address, key, largest_frame, silent_link_s)
            self._monitor = self._socket.get_monitor_socket(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL)
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._poller = zmq.Poller()
        for source in (self._zap, self._socket, self._monitor, supervisor):
            if source is not None:
                self._poller.register(source, zmq.POLLIN)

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
        if self._zap in ready:
            self._check_key()
        if self._monitor in ready:
            recv_monitor_message(self._monitor)
            what = "a connection with a wrong coordinator.pub, or from another program"
            self.refusals.log_stranger("unknown", "handshake", what)
        if self._supervisor in ready:
            self._read_notices()
        arrivals: list[Arrival] = []
        while len(arrivals) < _FRAMES_AT_ONCE:
            try:
                part = route = self._socket.recv(_NOW, copy=False)
            except zmq.Again:
                break
            parts = []
            while part.more:
                part = self._socket.recv(copy=False)
                parts.append(part.bytes)
            arrivals.append(Arrival(str(part.get("User-Id")), route.bytes, b"".join(parts)))
        return arrivals

    def cost_of(self, agent: str) -> float:
        raise LookupError("no cost crosses the wire")

    def close(self) -> None:
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._zap.close(linger=0)
        self._socket.close(linger=200)
        self._context.term()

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
