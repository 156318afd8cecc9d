"""Faults at and between the gates of `small`, with real programs."""

from functools import cache

import pytest
from fault_kinds import Trial
from faults import Bench

pytestmark = pytest.mark.slow

COSTS_COMPARED = {"kill_at_gate", "restart"}
"""That takes a close result. All that is checked after the other faults holds for a short run."""
SHORT = ("--tune", "relax_rounds=8,8", "--tolerance", "10")


@pytest.fixture(scope="module")
def benches(tmp_path_factory):
    return cache(lambda flags: Bench(tmp_path_factory.mktemp("gates"), flags, rolling=720))


@pytest.mark.parametrize(
    ("fault", "target", "phase", "moment", "outcome"),
    [
        ("kill_at_gate", "coordinator", "settle", 0.9, "resumed"),
        pytest.param("restart", "operator", "gate", 0.9, "rejoined", marks=pytest.mark.extended),
        pytest.param(
            "come_back", "com01", "relax", 0.1, "missed a gate", marks=pytest.mark.extended
        ),
        pytest.param(
            "freeze_at_gate", "res01", "gate", 0.9, "missed a gate", marks=pytest.mark.extended
        ),
        pytest.param(
            "lose_journal", "ind01", "gate", 0.9, "lost its position", marks=pytest.mark.extended
        ),
        pytest.param(
            "web_proxy", "res01", "gate", 0.1, "unharmed", marks=pytest.mark.extended
        ),  # a remote hub
    ],
)
def test_the_day_goes_on(benches, fault, target, phase, moment, outcome):
    bench = benches(() if fault in COSTS_COMPARED else SHORT)
    assert bench.try_out(Trial(fault, target, phase, moment)) == outcome
