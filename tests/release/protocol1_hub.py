"""A hub that knows protocol 1 and nothing else, and keeps to its day-ahead exchange.

Like the first release's hub, it stops at any message, field or value that protocol 1 lacks.
Arguments: its folder, and the coordinator's address.
"""

import csv
import json
import secrets
import struct
import sys
from pathlib import Path

import msgpack
import zmq

FIELDS = {
    "welcome": "run",
    "ask": "run round phase study_case hubs price target penalty bound_price held anchored",
    "end": "run status round dropped",
    "ping": "",
}
PHASES = ("open", "relax", "commit", "settle", "certify")


def main(folder, address):
    name = Path(folder).name
    with Path(folder, "day_ahead.csv").open() as file:
        rows = list(csv.DictReader(file))
    values = [float(row[column]) for column in ("p_kw", "gas_m3h") for row in rows]
    exchange = struct.pack(f"<{len(values)}d", *values)
    secret = json.loads(Path(f"keys/{name}.key").read_text())["secret"].encode()
    socket = zmq.Context().socket(zmq.DEALER)
    socket.curve_secretkey, socket.curve_publickey = secret, zmq.curve_public(secret)
    socket.curve_serverkey = json.loads(Path("keys/coordinator.pub").read_text())["public"].encode()
    socket.routing_id = b"h" + secrets.token_bytes(16)
    socket.rcvtimeo, socket.linger = 60_000, 2000
    socket.connect(f"tcp://{address}")

    def send(type, **fields):
        socket.send(msgpack.packb({"version": 1, "type": type, "agent": name, **fields}))

    send("knock")
    send("hello", run=None, round=0, steps=len(rows), step_minutes=30.0)
    while True:
        message = msgpack.unpackb(socket.recv())
        assert message["version"] == 1
        assert set(message) == {"version", "type", *FIELDS[message["type"]].split()}, message
        if message["type"] == "ask":
            assert message["phase"] in PHASES and message["hubs"] == [name]
            send(
                "reply", run=message["run"], round=message["round"], status="ok", exchange=exchange
            )
        elif message["type"] == "end":
            send("bye", run=message["run"])
            socket.context.destroy()
            return message["status"] != "converged" or message["dropped"]


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
