"""The convex solvers give the same answer in any currency."""

from dataclasses import replace

import pytest
from pytest import approx
from random_hubs import pulled_exchange, random_hub, scipy_optimum

from agent_kit.solvers.lp import LpSolver
from agent_kit.solvers.program import Objective
from agent_kit.solvers.qp import ROUGH, QpSolver


@pytest.mark.parametrize("factor", [1e-6, 0.01, 1300])
def test_a_convex_step_does_not_depend_on_the_currency(tmp_path, factor):
    model = random_hub(tmp_path, 0, share=1)
    program, objective = model.compiled.program, pulled_exchange(model, 0)
    scaled = Objective(factor * objective.extra, factor * objective.weight, objective.centre)
    x = QpSolver(replace(program, cost=factor * program.cost)).solve(scaled, ROUGH).x
    expected = QpSolver(program).solve(objective, ROUGH).x
    assert x[model.exchange] == approx(expected[model.exchange], abs=1e-6)


@pytest.mark.parametrize("factor", [1e-6, 1300])
def test_a_linear_program_does_not_depend_on_the_currency(tmp_path, factor):
    program = random_hub(tmp_path, 0, share=1).compiled.program.enforcing()
    scaled = replace(program, cost=factor * program.cost)
    x = LpSolver(scaled).solve(scaled)[0]
    assert program.value(x) == approx(scipy_optimum(program, relaxed=True), abs=1e-6)
