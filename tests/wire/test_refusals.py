"""A faulty client, written from docs/protocol.md alone, is refused and harms nobody."""

import json
import secrets
import struct
import sys
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import replace

import msgpack
import pytest
import zmq
from faulty_link import Proxy
from structlog.testing import capture_logs
from toy_market import STEPS, Site, Toy, in_thread

from agent_kit.runtime.errors import DisconnectedError
from coordinator.server import socket_transport
from coordinator.server.remote_agents import Timeouts
from protocol.codec import decode
from protocol.keys import KeyPair, new_key_pair
from protocol.messages import RefusedError

QUICK = Timeouts(deadline_s=1.5)


class Client:
    def __init__(self, context, site, name, routing_id):
        own = json.loads((site.keys / f"{name}.key").read_text())["secret"].encode()
        server = json.loads((site.keys / "coordinator.pub").read_text())["public"].encode()
        self.name, self.socket = name, context.socket(zmq.DEALER)
        self.socket.curve_secretkey, self.socket.curve_publickey = own, zmq.curve_public(own)
        self.socket.curve_serverkey = server
        self.socket.routing_id = routing_id or b"x" + secrets.token_bytes(16)
        self.socket.rcvtimeo = 30_000
        self.socket.connect(f"tcp://{site.address}")

    def send(self, type, **fields):
        self.socket.send(msgpack.packb({"version": 1, "type": type, "agent": self.name, **fields}))

    def expect(self, type):
        while (message := msgpack.unpackb(self.socket.recv()))["type"] == "ping":
            pass
        assert message["type"] == type, message
        return message

    def hello(self, **changes):
        self.send(
            "hello", **{"run": None, "round": 0, "steps": STEPS, "step_minutes": 15} | changes
        )

    def reply(self, ask, **changes):
        fields = {"run": ask["run"], "round": ask["round"], "status": "ok", "exchange": vector()}
        self.send("reply", **fields | changes)


@contextmanager
def client(site, name, routing_id=None):
    context = zmq.Context()
    try:
        yield Client(context, site, name, routing_id)
    finally:
        context.destroy(linger=0)


def vector(power=1.0, gas=1.0, steps=STEPS):
    return struct.pack(f"<{2 * steps}d", *[power] * steps, *[gas] * steps)


BAD_REPLIES = [
    ("version", {"version": 2}),
    ("identity", {"agent": "b"}),
    ("identity", {"agent": "operator"}),
    ("run", {"run": "0" * 16}),
    ("round", {"round": 2}),
    ("length", {"exchange": vector(steps=STEPS + 1)}),
    ("length", {"exchange": None}),
    ("not_finite", {"exchange": vector(power=float("nan"))}),
    ("not_finite", {"exchange": vector(gas=float("inf"))}),
    ("beyond_connection", {"exchange": vector(power=100.2)}),
    ("beyond_connection", {"exchange": vector(power=-100.2)}),
    ("beyond_connection", {"exchange": vector(gas=10.1)}),
    ("beyond_connection", {"exchange": vector(gas=-0.1)}),
    ("oversized", {"exchange": bytes(5000)}),
    ("malformed", {"cost": 12.0}),
    ("malformed", {"status": "failed"}),
]


def test_each_bad_message_is_refused_and_logged_and_the_others_clear(tmp_path):
    site = Site(tmp_path)
    with capture_logs() as logs, client(site, "c") as hub:
        agents = site.start_agents("c")
        run = in_thread(site.coordinate, QUICK)
        hub.hello()
        hub.expect("welcome")
        ask = hub.expect("ask")
        for reason, changes in BAD_REPLIES:
            hub.reply(ask, **changes)
            assert hub.expect("refusal")["reason"] == reason
        for changes in ({"steps": STEPS + 1}, {"step_minutes": 30}):
            hub.hello(**changes)
            assert hub.expect("refusal")["reason"] == "time_grid"
        hub.socket.send_multipart([b"two", b"parts"])
        assert hub.expect("refusal")["reason"] == "malformed"
        hub.socket.send_multipart([bytes(8192)] * 100)
        assert hub.expect("refusal")["reason"] == "oversized"
        assert hub.expect("end")["dropped"]
        run.result(60)
    assert {agent.result(60).status for agent in agents.values()} == {"converged"}
    site.assert_result(leaves={"c": 1})
    logged = [(line["sender"], line["reason"]) for line in logs if line["event"] == "refused"]
    assert logged[: len(BAD_REPLIES)] == [("c", reason) for reason, _ in BAD_REPLIES]


def test_a_huge_frame_is_never_read(tmp_path):
    site = Site(tmp_path)
    site.start_agents("c")
    run = in_thread(site.coordinate, QUICK)
    with client(site, "c") as hub:
        hub.socket.send(bytes(5_000_000))
        summary = run.result(60)
    assert summary["bytes"] < 100_000
    site.assert_result(leaves={"c": 1})


@contextmanager
def bare_transport(site, monkeypatch):
    """It keeps a message of 20 kB, and lets 120 kB wait."""
    monkeypatch.setattr(socket_transport, "_SPARE_BYTES", 100_000)
    secret = json.loads((site.keys / "coordinator.key").read_text())["secret"]
    key = KeyPair(public=zmq.curve_public(secret.encode()).decode(), secret=secret)
    agents = {"c": json.loads((site.keys / "c.pub").read_text())["public"]}
    with closing(socket_transport.SocketTransport(site.address, key, agents, 10_000, 30)) as own:
        yield own


def next_arrival(transport):
    for _ in range(600):
        if arrivals := transport.receive(0.05):
            return arrivals[0]
    raise TimeoutError


def test_a_message_of_too_many_parts_is_counted_but_not_kept(tmp_path, monkeypatch):
    site = Site(tmp_path)
    with bare_transport(site, monkeypatch) as transport, client(site, "c") as hub:
        hub.socket.send_multipart([bytes(1000)] * 21)
        arrival = next_arrival(transport)
        assert (arrival.data, arrival.size, arrival.is_oversized) == (b"", 21_000, True)
        for _ in range(15):  # far more than may wait, but each is read in time
            hub.socket.send_multipart([bytes(1000)] * 20)
            assert next_arrival(transport).data == bytes(20_000)
        time.sleep(0.25)
        assert transport.receive(0) == []


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a connection's bytes")
def test_a_connection_is_cut_while_libzmq_holds_its_parts(tmp_path, monkeypatch):
    site = Site(tmp_path)
    with bare_transport(site, monkeypatch) as transport, client(site, "c") as hub:
        hub.hello()
        route = next_arrival(transport).route
        lost = hub.socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        hub.socket.send_multipart([bytes(1000)] * 200)
        assert lost.poll(10_000)  # although nobody calls `receive`
        cut = transport.receive(0)[-1]
        assert (cut.agent, cut.route, cut.is_oversized) == ("c", route, True)


def test_repeats_do_no_harm_and_a_hello_brings_the_ask_again(tmp_path):
    site = Site(tmp_path, hubs=("a",))
    site.start_agents("a")
    run = in_thread(site.coordinate)
    with client(site, "a") as hub:
        hub.hello()
        hub.expect("welcome")
        for number in range(1, 9):
            ask = hub.expect("ask")
            hub.hello(run=ask["run"], round=number - 1)
            hub.expect("welcome")
            assert hub.expect("ask") == ask
            hub.reply(ask, exchange=vector(power=number))
            hub.reply(ask, exchange=vector(power=-50))
        hub.send("bye", run=hub.expect("end")["run"])
        assert run.result(60)["unconfirmed"] == []
    assert (
        (tmp_path / "coordinator/exchanges.csv").read_text().split("\n")[1].startswith("0,a,8,1,")
    )


def test_a_second_process_with_the_same_key_is_refused_and_the_first_stays(tmp_path):
    site, solving, refused = Site(tmp_path), threading.Event(), threading.Event()
    site.start_agents("c")
    in_thread(site.serve, "c", lambda number: number == 3 and (solving.set(), refused.wait(60)))
    run = in_thread(site.coordinate, Timeouts(deadline_s=3))
    assert solving.wait(60)
    with client(site, "c", routing_id=b"short") as hub:
        hub.hello()
        assert hub.expect("refusal")["reason"] == "routing_id"
    with pytest.raises(DisconnectedError, match="another process takes part with the same key"):
        site.serve_built(lambda: Toy("c", tmp_path / "copy"), site.contact("c"), tmp_path / "copy")
    refused.set()
    run.result(60)
    site.assert_result()


def test_it_takes_over_if_the_first_goes_away_meanwhile(tmp_path):
    site = Site(tmp_path)
    site.start_agents("c")
    run = in_thread(site.coordinate)
    with client(site, "c") as first:
        first.hello()
        first.expect("welcome")
        second = in_thread(site.serve, "c")
        time.sleep(0.5)
        assert not (tmp_path / "c/journal.bin").exists()
    assert second.result(60).status == run.result(60)["status"] == "converged"
    site.assert_result()


def test_an_agent_falls_back_to_protocol_1(tmp_path, monkeypatch):
    """The coordinator is given the first release's decoder, which knows no other version."""

    def first_release(data):
        if msgpack.unpackb(data)["version"] != 1:
            raise RefusedError("version")
        return decode(data)

    monkeypatch.setattr("coordinator.server.participants.decode", first_release)
    site = Site(tmp_path)
    site.start_agents()
    site.coordinate()
    site.assert_result()


def test_an_agent_dials_again_after_a_web_proxy_has_answered(tmp_path):
    site = Site(tmp_path)
    with Proxy(site.address, refusals=2) as proxy:
        site.start_agents("c")
        in_thread(site.serve, "c", contact=replace(site.contact("c"), address=proxy.address))
        site.coordinate()
    site.assert_result()


def test_wrong_keys_and_grids_end_with_a_message_that_names_the_cause(tmp_path):
    site = Site(tmp_path)
    contact = site.contact("c")
    with pytest.raises(DisconnectedError, match=r"No coordinator answers .* port is wrong"):
        site.serve("c", contact=replace(contact, wait_s=0.2))
    with capture_logs() as logs:
        site.start_agents("c")
        run = in_thread(site.coordinate)
        with pytest.raises(DisconnectedError, match="does not know this key"):
            site.serve("c", contact=replace(contact, key=new_key_pair()))
        with pytest.raises(DisconnectedError, match=r"coordinator\.pub is not"):
            site.serve(
                "c", contact=replace(contact, coordinator_key=new_key_pair().public, wait_s=1)
            )
        with pytest.raises(DisconnectedError, match="belongs to another agent"):
            site.serve("c", contact=replace(contact, agent="operator"))
        with pytest.raises(DisconnectedError, match="step_minutes differ"):
            site.serve("c", steps=STEPS + 1)
        site.serve("c")
        run.result(60)
    site.assert_result()
    reasons = {line["reason"] for line in logs if line["event"] == "refused"}
    assert reasons == {"unknown_key", "handshake", "identity", "time_grid"}
