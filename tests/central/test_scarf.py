"""The central solve on Scarf's example, whose optima are found by counting."""

import pytest
from local_agents import LocalAgents
from scarf_case import optimum, scarf_case
from tiny_case import LOSSLESS, scheduled_case

from flexmarket.central.run import solve_central


def test_counting_gives_the_optima_worked_by_hand():
    """At 55 kW three large plants and a small one: 3 · 53 + 30 + 3 · 48 + 2 · 7."""
    assert [optimum(kw) for kw in (55, 58, 61, 64, 67)] == [347, 365, 388, 404, 422]


@pytest.mark.parametrize("shortage_kw", range(55, 71))
@pytest.mark.slow
def test_central_finds_the_optimum(tmp_path, shortage_kw):
    summary = solve_central(scarf_case(tmp_path / "case", shortage_kw), tmp_path / "out", gap=1e-4)
    assert summary["status"] == "converged", summary["reason"]
    assert summary["system_cost"] == pytest.approx(optimum(shortage_kw), abs=0.01)
    assert summary["lower_bound"] - summary["unproven"] <= optimum(shortage_kw) + 0.01


@pytest.mark.parametrize("ohm", [1e-4, 1e-5, 1e-6])
@pytest.mark.parametrize("shortage_kw", [12, 27])
@pytest.mark.slow
def test_the_rounding_of_a_flow_on_a_short_line_leaves_the_bounds_true(tmp_path, ohm, shortage_kw):
    """The import is rounded by more than such a line loses. The battery gives 20 kW at a wear of
    0.01, in place of a premium of 0.05, and is charged again at a step without one."""
    battery = {"capacity_kwh": 40, "initial_kwh": 20, "charge_kw": 20, "discharge_kw": 20}
    case = scheduled_case(
        tmp_path / "case",
        2,
        premium=[0.05, 0],
        forecast={"load": 100},
        measured={"load": [100 + shortage_kw, 100]},
        hubs={"home": {"battery": battery | LOSSLESS | {"wear_cost": 0.01}}},
        line={"r_ohm": ohm, "x_ohm": ohm},
    )
    best = 0.02 * min(shortage_kw, 20) + 0.05 * max(shortage_kw - 20, 0)
    market = LocalAgents(case, tmp_path / "market").clear(tune={"relax_rounds": (12, 60)})
    for summary in (solve_central(case, tmp_path / "central"), market):
        assert summary["not_computed"] == {}
        assert summary["lower_bound"] - summary["unproven"] == pytest.approx(best, abs=2e-3)
