"""A masking hub written from docs/protocol.md alone. It keeps to its day-ahead exchange.

Arguments: its folder, the folder of keys, and the coordinator's address.
"""

import csv
import hashlib
import json
import secrets
import struct
import sys
from pathlib import Path

import msgpack
import zmq
from cryptography.hazmat.primitives import ciphers, hashes
from cryptography.hazmat.primitives.asymmetric import x25519
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from zmq.utils import z85


def stream(secret, peer_public, ask, count):
    own = x25519.X25519PrivateKey.from_private_bytes(secret)
    shared = own.exchange(x25519.X25519PublicKey.from_public_bytes(peer_public))
    info = b"flexmarket mask 1" + hashlib.sha256(ask).digest()
    key = HKDF(hashes.SHA256(), 32, None, info).derive(shared)
    cipher = ciphers.Cipher(ciphers.algorithms.ChaCha20(key, bytes(16)), None)
    return struct.unpack(f"<{count}Q", cipher.encryptor().update(bytes(8 * count)))


def main(folder, keys, address):
    name = Path(folder).name
    with Path(folder, "day_ahead.csv").open() as file:
        rows = list(csv.DictReader(file))
    values = [float(row[column]) for column in ("p_kw", "gas_m3h") for row in rows]
    rounded = [round(value, at >= len(rows)) + 0.0 for at, value in enumerate(values)]

    def key(file, field="public"):
        return json.loads(Path(keys, file).read_text())[field].encode()

    secret = key(f"{name}.key", "secret")
    socket = zmq.Context().socket(zmq.DEALER)
    socket.curve_secretkey, socket.curve_publickey = secret, zmq.curve_public(secret)
    socket.curve_serverkey = key("coordinator.pub")
    socket.routing_id = b"h" + secrets.token_bytes(16)
    socket.rcvtimeo, socket.linger = 60_000, 2000
    socket.connect(f"tcp://{address}")

    def send(type, version, **fields):
        socket.send(msgpack.packb({"version": version, "type": type, "agent": name, **fields}))

    def vector(numbers):
        return struct.pack(f"<{len(numbers)}d", *numbers)

    def masked(ask, frame):
        words = [round(value * 2**32) for value in values] + [0] * 8
        for peer in set(ask["hubs"]) - {name}:
            mask = stream(z85.decode(secret), z85.decode(key(f"{peer}.pub")), frame, len(words))
            words = [w + (m if name < peer else -m) for w, m in zip(words, mask, strict=True)]
        return struct.pack(f"<{len(words)}Q", *(word % 2**64 for word in words))

    send("hello", 2, run=None, round=0, steps=len(rows), step_minutes=60.0, start=None)
    while True:
        frame = b"".join(socket.recv_multipart())
        ask = msgpack.unpackb(frame)
        if ask["type"] == "end":
            send("bye", 1, run=ask["run"])
            socket.context.destroy()
            return ask["status"] != "converged" or ask["dropped"]
        if ask["type"] not in ("ask", "masked_ask"):
            continue
        head = {"run": ask["run"], "round": ask["round"], "status": "ok"}
        if ask["type"] == "ask":
            send("reply", 1, **head, exchange=None)
            continue
        phase = ask["phase"]
        shown = values if phase in ("open", "final") else rounded if ask["disclose"] else None
        send(
            "masked_reply",
            2,
            **head,
            masked=masked(ask, frame) if phase in ("relax", "settle") else None,
            exchange=shown and vector(shown),
            least_zone=5 if phase == "open" else None,
            disclosures=5 if phase == "open" else None,
        )


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
