"""The default method on real agents, where on/off decisions and limits make trouble."""

import pytest
from local_agents import LocalAgents
from small_variants import Variant
from tiny_case import column

from flexmarket.case.public import locate


@pytest.mark.extended
@pytest.mark.parametrize("study_case", [1, 2, 3, 4])
def test_every_study_case_of_small_converges(tmp_path, study_case):
    """Study case 5 is among the guards."""
    summary = LocalAgents(locate("small"), tmp_path).clear(study_case=study_case, max_rounds=172)
    assert summary["status"] == "converged"
    assert summary["residual"] <= 1e-3
    assert summary["lower_bound"] <= summary["system_cost"] + 1e-3


@pytest.fixture(scope="module")
def negative_day(tmp_path_factory):
    variant = Variant(power_factor=2, negative=(0.3, 0.7))
    return variant.write(tmp_path_factory.mktemp("negative") / "case")


@pytest.mark.extended
@pytest.mark.parametrize("seed", range(8))
def test_a_day_of_negative_prices_clears_with_no_store_running_both_ways(
    negative_day, tmp_path, seed
):
    summary = LocalAgents(negative_day, tmp_path, seed).clear()
    assert summary["status"] == "converged"
    tables = list(tmp_path.glob("hubs/*/storage.csv"))
    assert len(tables) == 3
    for table in tables:
        assert not (column(table, "charge_kw") * column(table, "discharge_kw")).any()
