"""Cuts a connection on which far more has come than the coordinator has been handed.

libzmq limits the length of a part and the number of whole messages. It keeps any number of parts
of an unfinished message, and shows none of them. Only the kernel's count of bytes reveals them.
"""

import socket
import struct
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

_LOOK_EVERY_S = 0.1
_TCP_INFO = socket.TCP_INFO if sys.platform == "linux" else None
_BYTES_RECEIVED = struct.Struct("128xQ")
"""`tcpi_bytes_received` in Linux's `struct tcp_info`."""


@dataclass
class Connection:
    peer: tuple[str, int]
    agent: str = ""
    route: bytes = b""
    """Both are known only from its first whole message on."""
    handed_bytes: int = 0


class BacklogGuard:
    """It has its own thread, as libzmq goes on reading while the coordinator computes."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._open: dict[int, Connection] = {}
        self._cut: list[Connection] = []
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._watch, name="backlog", daemon=True)
        if _TCP_INFO is not None:
            self._thread.start()

    def add(self, descriptor: int) -> None:
        """Of a connection that libzmq has accepted."""
        with self._lock, suppress(OSError), _borrowed(descriptor) as link:
            self._open[descriptor] = Connection(link.getpeername())

    def note_message(self, descriptor: int, agent: str, route: bytes, wire_bytes: int) -> None:
        with self._lock:
            if connection := self._open.get(descriptor):
                connection.agent, connection.route = agent, route
                connection.handed_bytes += wire_bytes

    def take_cut(self) -> list[Connection]:
        """The connections that were cut since the last call."""
        with self._lock:
            cut, self._cut = self._cut, []
        return cut

    def close(self) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join()

    def _watch(self) -> None:
        while not self._closed.wait(_LOOK_EVERY_S):
            with self._lock:
                self._open = {at: one for at, one in self._open.items() if self._stays(at, one)}

    def _stays(self, descriptor: int, connection: Connection) -> bool:
        """libzmq may have closed the descriptor, and its number may be another's by now."""
        assert _TCP_INFO is not None
        with suppress(OSError, struct.error), _borrowed(descriptor) as link:
            if link.getpeername() != connection.peer:
                return False
            info = link.getsockopt(socket.IPPROTO_TCP, _TCP_INFO, _BYTES_RECEIVED.size)
            (received,) = _BYTES_RECEIVED.unpack(info)
            connection.handed_bytes = min(connection.handed_bytes, received)
            if received - connection.handed_bytes <= self._most_bytes:
                return True
            link.shutdown(socket.SHUT_RDWR)  # libzmq then frees the parts
            self._cut.append(connection)
        return False


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    link = socket.socket(fileno=descriptor)
    try:
        yield link
    finally:
        link.detach()
