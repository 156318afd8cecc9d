"""Serves the live page. It only reads, takes no lock, and works only while a browser asks."""

import ipaddress
import json
import socket
import threading
import time
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.resources import files
from pathlib import Path
from urllib.parse import urlsplit

from flexmarket.report.contents import expecting_results
from flexmarket.report.page import Page, verdict
from flexmarket.watch.view import coordinator_folder, live_page
from protocol.errors import InputError
from protocol.result_format import SUMMARY_FILE

_FRESH_S = 0.5
_REST = 10
"""The page is made anew only after so many times as long as that took."""


class LiveState:
    def __init__(self, folder: Path) -> None:
        self._folder, self._lock = folder, threading.Lock()
        self._json, self._until = b"", 0.0
        self._ended: tuple[Path, int] | None = None
        self._failures = 0

    def json(self) -> bytes:
        with self._lock:
            if time.monotonic() >= self._until:
                started = time.process_time()
                self._refresh()
                spent_s = time.process_time() - started
                self._until = time.monotonic() + max(_FRESH_S, _REST * spent_s)
            return self._json

    def _refresh(self) -> None:
        folder, ended = coordinator_folder(self._folder), None
        with suppress(OSError):
            ended = folder, (folder / SUMMARY_FILE).stat().st_mtime_ns
        if ended and ended == self._ended:
            return
        try:
            with expecting_results(folder):
                page = live_page(folder)
            self._ended, self._failures = ended, 0
        except (InputError, OSError) as error:
            self._failures += 1
            if self._json and self._failures == 1:  # a file may be in the middle of a write
                return
            page = Page("Flexibility market")
            page.section("Status", verdict("The run cannot be read", [str(error)], good=False))
        state = {"title": page.title, "subtitle": page.subtitle, "sections": page.sections}
        self._json = json.dumps(state).encode()


class WatchServer(ThreadingHTTPServer):
    def __init__(self, folder: Path, host: str, port: int) -> None:
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        self.state = LiveState(folder)
        self._names = {"localhost", host.lower(), socket.gethostname().lower()}
        super().__init__((host, port), _Handler)

    def server_bind(self) -> None:
        """Without the look-up of the host's full name, which can take long."""
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self.socket.bind(self.server_address)
        self.server_address = self.socket.getsockname()

    @property
    def url(self) -> str:
        host, port = str(self.server_address[0]), self.server_address[1]
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"

    def is_own(self, host_header: str) -> bool:
        """A page from elsewhere could read ours by pointing its own name at this machine."""
        try:
            name = urlsplit(f"//{host_header}").hostname or ""
            return name in self._names or bool(ipaddress.ip_address(name))
        except ValueError:
            return False


class _Handler(BaseHTTPRequestHandler):
    server: WatchServer
    timeout = 30

    def do_GET(self) -> None:
        if not self.server.is_own(self.headers.get("Host", "")):
            self.send_error(HTTPStatus.FORBIDDEN, "Use this machine's address, or the --host given")
        elif self.path == "/state":
            self._send("application/json", self.server.state.json())
        elif self.path == "/":
            script = files("flexmarket.watch").joinpath("live.js").read_text(encoding="utf-8")
            self._send("text/html; charset=utf-8", Page("Flexibility market").html(script).encode())
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def handle(self) -> None:
        with suppress(ConnectionError):
            super().handle()

    def log_message(self, *_: object) -> None:
        pass

    def _send(self, kind: str, body: bytes) -> None:
        self.send_response(HTTPStatus.OK)
        self.send_header("Content-Type", kind)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        self.end_headers()
        self.wfile.write(body)
