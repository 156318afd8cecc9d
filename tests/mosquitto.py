"""A real MQTT broker on loopback, with a password and TLS, and a site's client of it."""

import getpass
import json
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

LOGIN = {"username": "site", "password": "a b#c"}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=60):
    end = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < end, "it never came"
        time.sleep(0.02)
    return found


def write_certificate(path):
    """Self-signed, for localhost. Its key goes beside it."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "localhost")])
    valid = now - timedelta(days=1), now + timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *valid)
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), False)
    pem, plain = serialization.Encoding.PEM, serialization.NoEncryption()
    path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem))
    path.with_suffix(".key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
    )


class Mosquitto:
    def __init__(self, folder):
        self._program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
        if not self._program:
            pytest.skip("needs Mosquitto")
        folder.mkdir()
        self.folder, self.port, self._process = folder, free_port(), None
        write_certificate(folder / "broker.pem")
        making = ["mosquitto_passwd", "-c", "-b", folder / "passwords", *LOGIN.values()]
        subprocess.run(making, check=True)
        lines = [f"user {getpass.getuser()}", f"listener {self.port} 127.0.0.1"]
        lines += ["certfile broker.pem", "keyfile broker.key", "password_file passwords"]
        (folder / "mosquitto.conf").write_text("\n".join(lines) + "\n")

    @property
    def settings(self):
        """Those of mqtt.toml."""
        place = {"host": "localhost", "port": self.port}
        return place | LOGIN | {"tls": True, "ca_file": str(self.folder / "broker.pem")}

    def start(self):
        command = [self._program, "-c", "mosquitto.conf"]
        self._process = subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL)
        until(self._is_listening)

    def _is_listening(self):
        assert self._process.poll() is None
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.port)):
            return True
        return False

    def stop(self):
        if self._process:
            self._process.kill()
            self._process.wait()

    @contextmanager
    def site(self, hub):
        """A client whose `received` has the hub's setpoints, each with the time that it came."""
        client, subscribed = Client(CallbackAPIVersion.VERSION2), []
        client.received = []
        client.username_pw_set(*LOGIN.values())
        client.tls_set(self.settings["ca_file"])
        client.on_connect = lambda *_: client.subscribe(f"flexmarket/{hub}/setpoints/#", 1)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _, __, m: client.received.append(
            (time.time(), json.loads(m.payload))
        )
        client.connect("localhost", self.port)
        client.loop_start()
        try:
            until(lambda: subscribed)
            yield client
        finally:
            client.disconnect()
            client.loop_stop()
