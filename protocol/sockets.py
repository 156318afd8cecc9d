"""The two kinds of socket. Both are always encrypted.

Heartbeats are ZeroMQ's own. Its I/O thread sends and answers them outside Python, so a connection
lives through any solve, and ends when the process is killed, paused or cut off.
"""

import re
import secrets

import zmq

from protocol.errors import SetupError
from protocol.keys import KeyPair

Socket = zmq.Socket[bytes]
Context = zmq.Context[Socket]

DEFAULT_PORT = 7470
ROUTING_ID_BYTES = 16
SILENT_LINK_S = 10.0
"""A connection that is silent for so long is closed, and the agent connects anew."""

_LARGEST_ASK_BYTES = 2**30
_ADDRESS = re.compile(r"(?:tcp://)?(\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9_.*-]+)(?::([0-9]{1,5}))?")


def endpoint(address: str) -> str:
    """HOST, HOST:PORT or tcp://HOST:PORT in ZeroMQ's form."""
    match = _ADDRESS.fullmatch(address)
    if not match or int(match[2] or 0) > 65535:
        raise SetupError(repr(address), "is no address; write HOST:PORT")
    return f"tcp://{match[1]}:{match[2] or DEFAULT_PORT}"


def router_socket(
    context: Context, address: str, key: KeyPair, largest_frame: int, silent_link_s: float
) -> Socket:
    """The coordinator's ROUTER. Bind the ZAP handler first. Port 0 takes any free port."""
    target = endpoint(address).replace("//localhost:", "//127.0.0.1:")
    socket = _socket(context, zmq.ROUTER, target, key, silent_link_s)
    socket.curve_server = True
    socket.zap_domain = b"flexmarket"
    socket.maxmsgsize = largest_frame
    socket.backlog = 4096
    socket.router_mandatory = True  # sending to an agent that is away fails, and so tells
    socket.router_handover = True  # a new connection replaces its own half-dead one
    try:
        socket.bind(target)
    except zmq.ZMQError as error:
        raise SetupError(address, f"cannot listen here: {error.strerror}") from None
    return socket


def new_routing_id() -> bytes:
    """Whoever knew it could take the connection over, so it is a secret."""
    return b"a" + secrets.token_bytes(ROUTING_ID_BYTES)


def dealer_socket(
    context: Context, address: str, key: KeyPair, coordinator_key: str, routing_id: bytes
) -> tuple[Socket, Socket]:
    """An agent's DEALER, and a socket that reports what becomes of its connections."""
    target = endpoint(address)
    socket = _socket(context, zmq.DEALER, target, key, SILENT_LINK_S)
    socket.curve_serverkey = coordinator_key.encode()
    socket.routing_id = routing_id
    socket.maxmsgsize = _LARGEST_ASK_BYTES
    socket.rcvhwm = 0  # a full queue would stall the heartbeats during a long solve
    socket.connect_timeout = 4000
    socket.reconnect_ivl_max = 1000
    monitor = socket.get_monitor_socket(
        zmq.EVENT_HANDSHAKE_SUCCEEDED
        | zmq.EVENT_HANDSHAKE_FAILED_AUTH
        | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
        | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
        | zmq.EVENT_DISCONNECTED
        | zmq.EVENT_CONNECT_RETRIED
    )
    try:
        socket.connect(target)
    except zmq.ZMQError as error:
        raise SetupError(address, f"cannot connect: {error.strerror}") from None
    return socket, monitor


def _socket(context: Context, kind: int, target: str, key: KeyPair, silent_s: float) -> Socket:
    socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = "[" in target
    socket.curve_publickey = key.public.encode()
    socket.curve_secretkey = key.secret.encode()
    socket.heartbeat_ivl = max(1, round(silent_s * 200))
    socket.heartbeat_timeout = max(1, round(silent_s * 1000))
    return socket
