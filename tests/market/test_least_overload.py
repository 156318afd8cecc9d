"""A limit that cannot be kept: the least overload, and where it remains."""

import pytest
from local_agents import LocalAgents
from pytest import approx
from tiny_case import column, scheduled_case

from flexmarket.case.day_ahead import make_day_ahead
from flexmarket.casebuild.congested import congested_case
from flexmarket.casebuild.draft import write_case
from flexmarket.central.run import solve_central
from flexmarket.report.result_page import build_page
from flexmarket.results.console import print_summary

SHOP = {"power": 50, "power_shift": {"share": 0.2, "discomfort_cost": 0.1}}
UNIT = {"name": "unit", "bus": 2, "node": 2, "max_kw": 5, "efficiency": 0.3, "premium": 0.1}
SOLVERS = {"market": lambda case, out: LocalAgents(case, out).clear(), "central": solve_central}


@pytest.mark.parametrize("solve", SOLVERS.values(), ids=SOLVERS)
def test_it_is_what_the_hub_and_the_unit_leave(tmp_path, solve, capsys):
    # Step 1 has 230 kW on a line of 200. The hub sheds 10 kW at most, and the unit gives 5.
    case = scheduled_case(
        tmp_path / "case",
        3,
        forecast={"load": 100},
        measured={"load": [100, 180, 100]},
        hubs={"shop": SHOP},
        line={"rating_kva": 200},
        tables={"gas_units": [UNIT]},
    )
    summary = solve(case, out := tmp_path / "out")
    assert (summary["status"], summary["congestion"]["cost"]) == ("infeasible", None)
    (limit,) = summary["congestion"]["limits"]
    assert limit["before"]["value"] == approx(230, abs=0.1)
    left = {"value": 215, "step": 1, "steps_broken": 1, "overload_h": 15}
    assert limit["after"] == approx(left, abs=0.1)
    assert column(out / "operator/congestion.csv", "after")[1] == approx(215, abs=0.1)
    assert "but the value is 215" in (out / "operator/explanation.txt").read_text()
    print_summary(summary)
    assert "kVA at best; still broken at step 1, by 15" in capsys.readouterr().out
    for folder in (out, out / "operator"):
        assert "Least found" in build_page(folder).html()


@pytest.mark.slow
def test_the_market_finds_the_overload_of_the_central_solve(tmp_path):
    """The vans' energy does not fit under the rating, whenever they charge."""
    write_case(case := tmp_path / "case", congested_case(60))
    branches = case / "operator/power/branches.csv"
    branches.write_text(branches.read_text().replace(",300,", ",200,"))
    make_day_ahead(case)
    market, central = (
        solve(case, tmp_path / name)["congestion"]["limits"][0] for name, solve in SOLVERS.items()
    )
    assert market["element"] == central["element"] == "branch 2-3"
    assert 0 < market["after"]["overload_h"] < market["before"]["overload_h"]
    assert market["after"]["overload_h"] == approx(central["after"]["overload_h"], rel=0.03)
