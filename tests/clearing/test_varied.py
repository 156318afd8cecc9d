"""A few cheap cases of the varied benchmark, and its verdicts."""

import pytest
from local_agents import LocalAgents
from varied import measure, reference_verdicts, verdicts
from varied_cases import HALVES, recipes


@pytest.mark.parametrize("number", [0, 2, 3, 15])
def test_a_case_of_the_tuning_half_meets_the_targets(tmp_path, number):
    """A currency of 0.01, another of 7, a quiet congested market, and negative prices."""
    recipe = recipes("tuning")[number]
    row = measure(recipe, tmp_path)
    assert (row["status"], row["central_status"]) == ("converged", "converged")
    assert row["rounds"] <= 120
    assert row["above_central"] <= (0.01 if number == 3 else 0.005)  # measured: 0.47 % in case 3
    assert row["bound_beaten"] <= 0.001
    assert row["least_profit"] >= 0
    assert measure(recipe, tmp_path) == row  # from the cache, or the CPU time would differ


def test_a_bound_on_which_the_simplex_method_gives_up_is_still_found(tmp_path):
    recipe = recipes("reporting")[16]
    summary = LocalAgents(recipe.write(tmp_path / "case"), tmp_path / "out", recipe.seed).clear()
    assert summary["status"] == "converged"
    assert 0.95 <= summary["lower_bound"] / summary["system_cost"] <= 1


def test_the_halves_share_no_case():
    seeds = [recipe.seed for half in HALVES for recipe in recipes(half)]
    assert len(set(seeds)) == len(seeds) >= 60


GOOD = {"rounds": 120, "cost": 100, "least_profit": 0, "above_central": 0.005, "bound_beaten": 0}
GOOD |= {"central_status": "converged", "central_cost": 100}


@pytest.mark.parametrize(
    ("change", "count", "missed"),
    [
        ({"cost": None}, 1, [0, 3]),
        ({"cost": None, "central_status": "infeasible", "central_cost": None}, 5, []),
        ({"rounds": 121}, 1, []),
        ({"rounds": 121}, 2, [1]),
        ({"above_central": 0.006}, 2, [2]),
        ({"above_central": 0.031}, 1, [3]),
        ({"bound_beaten": 0.002}, 1, [4]),
        ({"least_profit": -0.01}, 1, [5]),
    ],
)
def test_each_target_can_be_missed(change, count, missed):
    rows = [GOOD | change] * count + [GOOD] * (32 - count)
    assert [at for at, (_, is_met) in enumerate(verdicts(rows)) if not is_met] == missed


def test_a_reference_run_that_fails_counts_against_the_median():
    assert reference_verdicts([{"lost_opportunity": 0.009}] * 2 + [{}])[0][1]
    assert not reference_verdicts([{"lost_opportunity": 0.009}, {}, {}])[0][1]
