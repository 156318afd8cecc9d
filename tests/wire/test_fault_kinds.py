"""An owner's mistakes and the machine's faults, on `small` with real programs."""

from functools import cache

import pytest
from fault_kinds import KINDS, Trial
from faults import Bench, plan_trials

CASES = [
    *(
        (fault, "com01", "open", "dropped")
        for fault in (
            "other_plan",
            "stale_plan",
            "bad_file",
            "wrong_key",
            "wrong_grid",
            "wrong_day",
        )
    ),
    ("at_random", "com01", "relax", "dropped"),
    ("never_steady", "com01", "settle", "dropped"),
    ("sleep", "com01", "settle", "dropped"),
    ("freeze", "com01", "relax", "dropped"),
    ("pause", "operator", "relax", "unharmed"),
    ("second_copy", "res01", "relax", "unharmed"),
    ("web_proxy", "res01", "open", "unharmed"),
    ("slow_link", "operator", "relax", "unharmed"),
    ("cut_journal", "coordinator", "settle", "cleared again"),
    ("spoil_journal", "coordinator", "relax", "cleared again"),
    ("spoil_journal", "ind01", "settle", "cleared again"),
    ("full_disk", "ind01", "relax", "resumed"),
    ("full_disk", "coordinator", "settle", "resumed"),
]


RESTARTING = {"cut_journal", "spoil_journal", "full_disk"}
"""Costs are compared after these, which takes a close result. After the others the files must be
equal byte for byte, and a short run shows that as well."""
SHORT = ("--tune", "relax_rounds=8,8", "--tolerance", "10")


@pytest.fixture(scope="module")
def benches(tmp_path_factory):
    return cache(lambda flags: Bench(tmp_path_factory.mktemp("faults"), flags))


ALWAYS = {"other_plan", "wrong_key", "freeze", "full_disk"}
MARKED = [
    pytest.param(*one, marks=[] if one[0] in ALWAYS else pytest.mark.extended) for one in CASES
]


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "target", "phase", "outcome"), MARKED)
def test_the_market_gives_the_right_result_and_says_why(benches, fault, target, phase, outcome):
    bench = benches(() if fault in RESTARTING else SHORT)
    assert bench.try_out(Trial(fault, target, phase, 0.3)) == outcome


def test_every_kind_is_tested_and_planned():
    in_test_real_market = {"restart", "kill"}
    assert {case[0] for case in CASES} | in_test_real_market == set(KINDS)
    trials = plan_trials(100, seed=0)
    kinds = {
        (t.fault, t.target in ("operator", "coordinator") and t.target, t.phase) for t in trials
    }
    assert len(kinds) == 100 and {kind[0] for kind in kinds} == set(KINDS)
