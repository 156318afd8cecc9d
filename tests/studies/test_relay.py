import random
import socket
import statistics
from collections import Counter

import pytest

from flexmarket.studies.relay import Link, Relay
from flexmarket.studies.zmtp import Meter


def test_a_lost_segment_waits_for_a_timeout_that_doubles():
    rng = random.Random(0)
    times = [Link(25, 10).transit_s(rng) for _ in range(50_000)]
    shares = Counter(round(seconds, 6) for seconds in times)
    for seconds, share in ((0.025, 0.9), (0.275, 0.09), (0.775, 0.009)):
        assert shares[seconds] / len(times) == pytest.approx(share, rel=0.15)
    assert statistics.fmean(times) == pytest.approx(0.025 + 0.25 * 0.1 / (1 - 0.2), rel=0.05)


def test_a_lossy_relay_delivers_every_byte_in_order():
    data = random.Random(0).randbytes(60_000)
    with socket.create_server(("127.0.0.1", 0)) as server, Relay(Link(1, 5), seed=1) as relay:
        port = relay.open(f"tcp://127.0.0.1:{server.getsockname()[1]}").rpartition(":")[2]
        with socket.create_connection(("127.0.0.1", int(port))) as agent:
            agent.sendall(data)
        with server.accept()[0] as peer, peer.makefile("rb") as stream:
            assert stream.read() == data
    assert relay.counts["from_agent"]["total"] == len(data)


@pytest.mark.parametrize("piece", [1, 7, 10_000])
def test_the_meter_sorts_a_stream_however_it_is_cut(piece):
    def message(size):
        return b"\x07MESSAGE" + bytes(25 + size)

    stream = bytes(64) + b"\x04\x06\x05READY" + b"\x00\x28" + message(7)
    stream += b"\x00\x35" + message(20) + b"\x02" + (333).to_bytes(8, "big") + message(300)
    counts = Counter()
    meter = Meter(counts)
    for start in range(0, len(stream), piece):
        meter.feed(stream[start : start + piece])
    assert counts == Counter(
        handshake=72, zmq_heartbeats=42, frames=2, payload=320, framing=11, encryption=66
    )
