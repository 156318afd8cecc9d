"""Sorting the bytes of one direction of an encrypted ZeroMQ connection, without its keys.

The layout is that of ZMTP 3.1 (ZeroMQ RFC 37) and CurveZMQ (RFC 26): a greeting, then frames of a
flags byte, a size and a body. A body's name and length are readable, and the rest is not.
"""

from collections import Counter

PARTS = ("payload", "framing", "encryption", "handshake", "zmq_heartbeats")

_GREETING_BYTES = 64
_LONG = 0x02
_MESSAGE = b"\x07MESSAGE"
_CURVE_BYTES = len(_MESSAGE) + 8 + 16 + 1  # the name, a nonce, an authenticator and the flags
_HEARTBEAT_SIZES = (5, 7)
"""PONG and PING. No message of the market is so short."""


class Meter:
    """Adds each whole frame to `counts`: its bytes under PARTS, and one to `frames` if ours."""

    def __init__(self, counts: Counter[str]) -> None:
        self._counts = counts
        self._pending = bytearray()
        self._greeted = False

    def feed(self, data: bytes) -> None:
        pending, counts = self._pending, self._counts
        pending += data
        if not self._greeted:
            if len(pending) < _GREETING_BYTES:
                return
            del pending[:_GREETING_BYTES]
            counts["handshake"] += _GREETING_BYTES
            self._greeted = True
        while pending:
            head = 9 if pending[0] & _LONG else 2
            size = int.from_bytes(pending[1:head], "big")
            if len(pending) < head + size:
                return
            if not pending.startswith(_MESSAGE, head):
                counts["handshake"] += head + size
            elif size - _CURVE_BYTES in _HEARTBEAT_SIZES:
                counts["zmq_heartbeats"] += head + size
            else:
                payload = size - _CURVE_BYTES
                counts.update(frames=1, payload=payload, framing=head, encryption=_CURVE_BYTES)
            del pending[: head + size]
