"""A TCP proxy on loopback that can answer with an HTTP error, or pass bytes on slowly."""

import socket
import threading
import time
from contextlib import suppress

_PIECE_BYTES = 256


class Proxy:
    """`refusals` connections get the page of a web proxy whose server is down."""

    def __init__(self, address, refusals=0):
        host, port = address.split(":")
        self._target, self._refusals = (host, int(port)), refusals
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._open = [self._listener]
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        self.bits_per_s = None
        """In each direction; it may be changed at any time."""
        self.passed = 0
        """The connections that reached the target."""

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        for one in self._open:
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
            one.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                self._serve(self._listener.accept()[0])

    def _serve(self, near):
        self._open.append(near)
        if self._refusals:
            self._refusals -= 1
            near.sendall(b"HTTP/1.1 503 Service Unavailable\r\nContent-Length: 0\r\n\r\n")
            return
        try:
            far = socket.create_connection(self._target)
        except OSError:
            near.close()
            return
        self._open.append(far)
        self.passed += 1
        for ends in ((near, far), (far, near)):
            ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, sink):
        with suppress(OSError):
            while data := source.recv(_PIECE_BYTES if self.bits_per_s else 65536):
                for at in range(0, len(data), _PIECE_BYTES):
                    piece = data[at : at + _PIECE_BYTES]
                    if rate := self.bits_per_s:
                        time.sleep(8 * len(piece) / rate)
                    sink.sendall(piece)
        for one in (source, sink):
            with suppress(OSError):
                one.shutdown(socket.SHUT_RDWR)
