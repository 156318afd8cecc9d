"""An agent's connection to the coordinator. It reconnects by itself, or says why it cannot."""

import time
from contextlib import suppress
from dataclasses import dataclass

import structlog
import zmq
from zmq.utils.monitor import recv_monitor_message

from protocol.keys import KeyPair
from protocol.sockets import Context, dealer_socket

_HINT_AFTER_S = 10.0
"""After so long a silence the agent prints its likely causes."""
_FLUSH_MS = 3000
"""How long the last message may take to leave."""


class DisconnectedError(Exception):
    """The agent leaves without having learnt how the run ended."""


@dataclass(frozen=True)
class ConnectionSettings:
    """Who connects to whom."""

    agent: str
    address: str
    key: KeyPair
    coordinator_key: str
    wait_s: float = 300.0
    """How long the coordinator may be silent, at the start or later."""


class CoordinatorConnection:
    def __init__(self, settings: ConnectionSettings) -> None:
        self._settings = settings
        self._context: Context = zmq.Context()
        try:
            self._socket, self._monitor = dealer_socket(
                self._context, settings.address, settings.key, settings.coordinator_key
            )
        except BaseException:
            self._context.destroy(linger=0)
            raise
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._monitor, zmq.POLLIN)
        self._heard = False
        self._handshake_failed = False

    def send(self, frame: bytes) -> None:
        with suppress(zmq.Again):  # what is lost here is asked for again after the next hello
            self._socket.send(frame, zmq.DONTWAIT)

    def receive(self) -> bytes | None:
        """The next frame, or None when a new connection has been made."""
        silent_s, hinted = 0.0, False
        while silent_s < self._settings.wait_s:
            started = time.monotonic()
            ready = dict(self._poller.poll(round(1000 * min(1.0, self._settings.wait_s))))
            if self._monitor in ready and self._connected():
                return None
            if self._socket in ready:
                self._heard = True
                return self._socket.recv()
            silent_s += min(time.monotonic() - started, 2.0)  # our own pause is not their silence
            if silent_s >= _HINT_AFTER_S and not hinted:
                hinted = True
                structlog.get_logger().warning(
                    "silence", message=f"Still waiting. {self._likely_causes()}"
                )
        raise DisconnectedError(
            f"Gave up after {self._settings.wait_s:g} s. {self._likely_causes()}"
        )

    def close(self, flush: bool) -> None:
        self._socket.disable_monitor()
        self._monitor.close(linger=0)
        self._socket.close(linger=_FLUSH_MS if flush else 0)
        self._context.term()

    def _connected(self) -> bool:
        event = recv_monitor_message(self._monitor)["event"]
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            agent = self._settings.agent
            raise DisconnectedError(
                f"The coordinator at {self._settings.address} does not know this key. It needs "
                f"{agent}.pub in its key folder when it starts, and {agent} in its market."
            )
        self._handshake_failed = event != zmq.EVENT_HANDSHAKE_SUCCEEDED
        return not self._handshake_failed

    def _likely_causes(self) -> str:
        address = self._settings.address
        if self._heard:
            return (
                f"The coordinator at {address} has fallen silent: it was stopped, or the link is "
                "down. If it resumes the run, the same command rejoins."
            )
        if self._handshake_failed:
            return (
                f"Something listens at {address}, but the handshake fails. Likely causes: "
                "coordinator.pub is not that coordinator's key, or the port is another program's."
            )
        return (
            f"No coordinator answers at {address}. Likely causes: it has not started or has "
            "ended; the host or port is wrong; it listens on 127.0.0.1 only; a firewall is in "
            "the way; coordinator.pub is not its key."
        )
