"""A few cheap cases of the varied benchmark, and its verdicts."""

import pytest
from local_agents import LocalAgents
from varied import measure, reference_verdicts, verdicts
from varied_cases import SETS, recipes


@pytest.mark.extended
@pytest.mark.parametrize("number", [0, 2, 3, 15])
def test_a_case_of_the_tuning_set_meets_the_targets(tmp_path, number):
    """A currency of 0.01, another of 7, a quiet congested market, and negative prices."""
    recipe = recipes("tuning")[number]
    row = measure(recipe, tmp_path)
    assert (row["status"], row["central_status"]) == ("converged", "converged")
    assert row["rounds"] <= 120
    assert row["above_central"] <= 0.005
    assert row["bound_beaten"] <= 0.001
    assert row["least_profit"] >= 0
    assert measure(recipe, tmp_path) == row  # from the cache, or the CPU time would differ


@pytest.mark.slow
def test_a_bound_on_which_the_simplex_method_gives_up_is_still_found(tmp_path):
    recipe = recipes("tuning")[48]
    summary = LocalAgents(recipe.write(tmp_path / "case"), tmp_path / "out", recipe.seed).clear()
    assert summary["status"] == "converged"
    assert 0.95 <= summary["lower_bound"] / summary["system_cost"] <= 1


def test_the_sets_share_no_case():
    seeds = [recipe.seed for name in SETS for recipe in recipes(name)]
    assert len(set(seeds)) == len(seeds) >= 60


GOOD = {
    "clearings": [120],
    "cost": 100,
    "least_profit": 0,
    "above_central": 0.005,
    "bound_beaten": 0,
}
GOOD |= {"central_status": "converged", "central_cost": 100, "market": "open"}


@pytest.mark.parametrize(
    ("change", "count", "missed"),
    [
        ({"cost": None}, 1, [0, 3]),
        ({"cost": None, "central_status": "infeasible", "central_cost": None}, 5, []),
        ({"clearings": [121]}, 1, []),
        ({"clearings": [121]}, 2, [1]),
        ({"clearings": [121, 121], "market": "gates", "central_cost": None}, 1, [1]),
        ({"above_central": 0.006}, 3, []),
        ({"above_central": 0.006}, 4, [2]),
        ({"bound_beaten": None}, 1, [4]),
        ({"above_central": 0.031}, 1, [3]),
        ({"bound_beaten": 0.002}, 1, [4]),
        ({"least_profit": -0.01}, 1, [5]),
    ],
)
def test_each_target_can_be_missed(change, count, missed):
    rows = [GOOD | change] * count + [GOOD] * (32 - count)
    assert [at for at, (_, is_met) in enumerate(verdicts(rows)) if not is_met] == missed


def test_a_reference_run_that_fails_counts_as_the_worst():
    good, failed = {"cost": 1, "rounds": 55, "gap": 0.004, "lost_opportunity": 0.01}, {"cost": None}

    def met(rows):
        return [is_met for _, is_met in reference_verdicts(rows)]

    assert met([good] * 3) == [True] * 5
    assert met([good, good, failed]) == [True, False, True, False, True]
    assert met([good, failed, failed]) == [False] * 5
