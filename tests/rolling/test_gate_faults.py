"""Faults at and between the gates of `small`, with real programs."""

import pytest
from fault_kinds import Trial
from faults import Bench

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    return Bench(tmp_path_factory.mktemp("gates"), rolling=720)


@pytest.mark.parametrize(
    ("fault", "target", "phase", "moment", "outcome"),
    [
        ("kill_at_gate", "coordinator", "settle", 0.9, "resumed"),
        ("restart", "operator", "gate", 0.9, "rejoined"),
        ("come_back", "com01", "relax", 0.1, "missed a gate"),
        ("freeze_at_gate", "res01", "gate", 0.9, "missed a gate"),
        ("lose_journal", "ind01", "gate", 0.9, "lost its position"),
        ("web_proxy", "res01", "gate", 0.1, "unharmed"),  # a remote hub
    ],
)
def test_the_day_goes_on(bench, fault, target, phase, moment, outcome):
    assert bench.try_out(Trial(fault, target, phase, moment)) == outcome
