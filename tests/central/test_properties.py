"""What must hold between the market and the central solve, on variants of `small`."""

from dataclasses import replace
from itertools import pairwise, permutations

import pytest
from hypothesis import HealthCheck, Phase, example, given, settings
from hypothesis import strategies as st
from small_variants import Variant, market_and_central

from flexmarket.casebuild.templates import DEVICES

LINEARISATION_ERROR = 0.005
"""Of the system cost. Each solve takes its own tangents."""
GAP = 1e-3

variants = st.builds(
    Variant,
    devices=st.lists(st.booleans(), min_size=len(DEVICES), max_size=len(DEVICES)).map(
        lambda has: frozenset(name for name, there in zip(DEVICES, has, strict=True) if there)
    ),
    power_factor=st.floats(0.3, 2.5),
    gas_factor=st.floats(0.5, 2),
    negative=st.sampled_from([(0, 0), (0, 0.3), (0.4, 0.7), (0, 1)]),
    seed=st.integers(0, 1000),
)


@pytest.mark.extended
@pytest.mark.parametrize("step_minutes", [30, 60])
@settings(
    max_examples=3,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=list(HealthCheck),
)
@example(variant=Variant(negative=(0.4, 0.7)))
@given(variant=variants)
def test_the_central_optimum_lies_between_bound_and_cost_and_falls_with_flexibility(
    tmp_path_factory, step_minutes, variant
):
    variant = replace(variant, step_minutes=step_minutes)
    market, centrals = market_and_central(variant, tmp_path_factory.mktemp("variant"), GAP)
    assert [one["status"] for one in (market, *centrals)] == ["converged"] * 6

    def at_most(low, high):
        return low <= high + LINEARISATION_ERROR * abs(high) + 1e-4

    for one, other in permutations((market, centrals[-1])):
        assert one["lower_bound"] - one["unproven"] <= other["system_cost"] + 1e-4
    # `lower_bound` of a central solve is cut off at its cost, so the search's own is held here.
    assert at_most(market["lower_bound"], centrals[-1]["system_cost"])
    assert at_most(centrals[-1]["central"]["searched_bound"], market["system_cost"])
    for fewer, more in pairwise(centrals):
        assert at_most(more["central"]["searched_bound"], fewer["system_cost"])
    for central in centrals:
        search, cost = central["central"], central["system_cost"]
        assert search["searched_bound"] <= search["searched_cost"] + 1e-6
        # `cost` is the sum of the agents' own accounts, after the exact flows corrected the model.
        assert at_most(search["searched_cost"], cost)
        assert at_most(cost, search["searched_cost"])
        assert central["gap"] <= GAP + 1e-4 / cost
