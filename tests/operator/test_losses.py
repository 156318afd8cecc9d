"""Losses are quadratic: the schedules that follow from it, and the bounds on their cost.

The line has 10 Ω at 10 kV and no reactance, so it loses about (P² + Q²) / 10,000 kW.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from local_agents import LocalAgents
from local_search import local_search
from pytest import approx
from tiny_case import LOSSLESS, column, scheduled_case

from agent_kit.solvers.milp import SearchLimits, solve_once
from agent_kit.solvers.program import Objective
from flexmarket.casebuild.draft import write_case
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.small import small_case
from flexmarket.central.run import solve_central
from flexmarket.day_ahead import make_day_ahead
from operator_agent.formulations.linearisation import Linearisation
from operator_agent.grid import Grid
from operator_agent.known_day import KnownDay
from protocol.rounds import POWER

LINE = {"r_ohm": 10, "x_ohm": 0}
UNIT = {"name": "unit", "bus": 2, "node": 2, "max_kw": 1, "efficiency": 0.4, "premium": 1}
"""Its kW are too dear to move."""


def solved(solver, case, out, study_case=5):
    if solver == "run":
        summary = LocalAgents(case, out).clear(study_case=study_case)
    else:
        summary = solve_central(case, out, study_case=study_case, gap=1e-3)
    assert summary["status"] == "converged", summary["reason"]
    return summary


both = pytest.mark.parametrize("solver", ["run", "central"])


def imported(kw, kvar):
    """Over the line, with so much drawn at its end: P = kw + (P² + kvar²) / 10,000."""
    return 5000 * (1 - math.sqrt(1 - (kw + kvar**2 / 1e4) / 2500))


@both
def test_a_unit_supplies_the_kvar_in_a_shortage_and_adds_to_them_in_a_surplus(tmp_path, solver):
    case = scheduled_case(
        tmp_path / "case",
        2,
        price=0.05,
        forecast={"load": 400},
        measured={"load": [500, 300]},
        bus={"q_kvar": 0.4},
        line=LINE,
        tables={"gas_units": [UNIT | {"min_kvar": -300, "max_kvar": 300}]},
    )
    summary = solved(solver, case, out := tmp_path / "out")
    assert column(out / "operator/assets.csv", "q_kvar") == approx([200, -300], abs=8)
    moved = imported(500, 0) - imported(300, 120 + 300)
    assert summary["system_cost"] == approx(0.05 * moved, rel=2e-4)
    assert summary["lower_bound"] == approx(0.05 * moved, rel=0.01)
    assert summary["lower_bound"] - summary["unproven"] <= 0.05 * moved + 1e-4


@both
def test_the_bound_leaves_out_the_replays_tolerance(tmp_path, solver):
    """At 0.05 a kWh the line takes 100 of the 200 kW, and a unit the rest at 0.2 + 0.25 · 0.2."""
    case = scheduled_case(
        tmp_path / "case",
        1,
        price=0.05,
        forecast={"load": 400},
        measured={"load": 600},
        line={"rating_kva": 500},
        tables={"gas_units": [UNIT | {"max_kw": 300, "premium": 0.2}]},
    )
    summary = solved(solver, case, tmp_path / "out", study_case=1)
    assert summary["system_cost"] == approx(30, abs=0.01)
    assert summary["lower_bound"] - summary["unproven"] == approx(30, abs=0.005)
    assert local_search(case, tmp_path / "out") == approx(30, abs=0.005)


@both
@pytest.mark.parametrize("load", [700, 100])
def test_only_a_surplus_leaves_a_part_unproven(tmp_path, solver, load):
    """The hub's free battery stays idle on a tangent, as both steps are alike. But in a surplus it
    would pay to cycle it, for the losses: the operator cannot know that the hub has one."""
    battery = {"capacity_kwh": 400, "initial_kwh": 200, "charge_kw": 200, "discharge_kw": 200}
    case = scheduled_case(
        tmp_path / "case",
        2,
        forecast={"load": 400},
        measured={"load": load},
        line=LINE,
        hubs={"depot": {"battery": battery | LOSSLESS | {"wear_cost": 1e-4}}},
    )
    summary = solved(solver, case, tmp_path / "out")
    at_most = summary["unproven_at_most"]
    idle = 0.1 * abs(imported(load, 0) - imported(400, 0))
    if load > 400:
        assert summary["system_cost"] == approx(idle, rel=1e-3)
        assert summary["lower_bound"] - at_most <= idle + 1e-4
        assert at_most == approx(0, abs=0.01)
    else:
        cycled = 0.05 * (2 * imported(400, 0) - imported(300, 0) - imported(-100, 0)) + 0.04
        assert cycled < idle - 0.3
        assert cycled - 0.5 <= summary["lower_bound"] - at_most <= cycled


def test_a_line_is_kept_in_both_directions_once_the_slopes_stand(tmp_path):
    """The load is 150 kW and the rating 100, so the unit must give between 50 and 250 kW."""
    case = scheduled_case(
        tmp_path / "case",
        1,
        price=0.05,
        forecast={"load": 90},
        measured={"load": 150},
        line={"rating_kva": 100},
        tables={"gas_units": [UNIT | {"max_kw": 900}]},
    )
    operator = KnownDay(case / "operator", 0)
    model, x = operator.model, operator.day_ahead.copy()
    kw = model.unit_columns("power_kw").item()
    rows = Linearisation(Grid(model, POWER), x)
    x[kw] = 600
    assert rows.follow(x)

    program = operator.program(1, operator.day_ahead, np.arange(1)).fixing(model.overload, 0)
    program = rows.add_rows(replace(program, cost=np.zeros(len(x))))
    ends = []
    for sign in (1, -1):
        objective = Objective.plain(program)
        objective.extra[kw] = sign
        ends.append(solve_once(program, objective, SearchLimits())[0][kw])
    assert ends == approx([50, 250], abs=0.1)


@pytest.mark.extended
@pytest.mark.parametrize(("meshed", "negative", "study_case"), [(False, False, 1), (True, True, 5)])
def test_a_search_on_the_exact_flows_beats_neither_schedule_nor_bound(
    tmp_path, meshed, negative, study_case
):
    """`small`, with units whose power factor can fall to 0.8."""
    prices = TimeGrid(24, 60).pair("power_price", "gas_price")
    prices[0, 10:16] *= -0.5 if negative else 1
    draft = small_case(60, prices=prices)
    draft.gas_units = [
        unit.model_copy(update={"min_kvar": -0.75 * unit.max_kw, "max_kvar": 0.75 * unit.max_kw})
        for unit in draft.gas_units
    ]
    branches = draft.power.branches
    tie = branches[3].model_copy(update={"from_bus": 5, "to_bus": 7})
    draft.power = replace(draft.power, branches=[*branches, *[tie] * meshed])
    write_case(case := tmp_path / "case", draft)
    make_day_ahead(case)

    results = {name: solved(name, case, tmp_path / name, study_case) for name in ("run", "central")}
    within_limits = local_search(case, tmp_path / "run")
    assert results["run"]["system_cost"] == approx(within_limits, rel=1e-3)
    best = local_search(case, tmp_path / "central")
    assert results["central"]["system_cost"] == approx(best, rel=5e-3)
    for summary in results.values():
        assert 0.9 * best <= summary["lower_bound"] - summary["unproven"] <= best
