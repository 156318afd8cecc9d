"""The search's bound against scipy's `milp`, which is spared our presolve and solver options."""

import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from small_variants import Variant

from agent_kit.solvers.milp import solve_once
from flexmarket.central import solve
from flexmarket.central.run import solve_central


def optimum(program):
    program = program.with_slacks()
    result = milp(
        program.cost,
        constraints=LinearConstraint(program.matrix, program.row_lower, program.row_upper),
        integrality=program.binary,
        bounds=Bounds(program.lower, program.upper),
        options={"mip_rel_gap": 0},
    )
    assert result.success
    return program.value(result.x)


@pytest.mark.parametrize("gap", [0.2, 1e-3])
def test_the_optimum_lies_between_the_bound_and_the_cost_of_the_search(tmp_path, monkeypatch, gap):
    """At the wide gap the search stops short of the optimum, so its cost is no bound."""
    searched = []

    def recording(program, *rest):
        searched.append(program)
        return solve_once(program, *rest)

    monkeypatch.setattr(solve, "solve_once", recording)
    case = Variant(steps=12, negative=(0.4, 0.7)).write(tmp_path / "case")
    summary = solve_central(case, tmp_path / "out", gap=gap)
    assert summary["status"] == "converged"
    bound, cost = (summary["central"][key] for key in ("searched_bound", "searched_cost"))
    assert bound - 1e-4 <= optimum(searched[-1]) <= cost + 1e-4
    assert cost - bound <= gap * cost
