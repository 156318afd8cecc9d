"""An agent's solves through the phases, when PIQP fails, and across a restart."""

from dataclasses import replace

import numpy as np
import pytest
from local_floor import LocalFloor
from pytest import approx
from random_hubs import pulled_exchange, random_hub, scipy_optimum
from tiny_case import busy_case

from agent_kit.convex import ConvexSolver
from agent_kit.journal import pack_snapshot, unpack_snapshot
from agent_kit.presolve import SolverError
from agent_kit.schedule import DAY_AHEAD_FILE
from agent_kit.tables import write_series
from hub_agent.agent import Hub
from hub_agent.day_ahead import plan
from protocol.rounds import Question


def opened_hub(folder, seed):
    """A hub with every device, and the terms of a round."""
    model = random_hub(folder / "hub", seed, share=1)
    write_series(folder / "hub" / DAY_AHEAD_FILE, model.compiled.table(plan(model)))
    hub = Hub(folder / "hub", folder / "out", "hub")
    assert hub.answer(Question(1, "open", 5, ("hub",))).status == "ok"
    objective = pulled_exchange(model, seed)
    terms = (10 * objective.extra, objective.centre, objective.weight)
    return hub, Question(2, "relax", 5, ("hub",), *(one[model.exchange][None] for one in terms))


@pytest.mark.parametrize("seed", range(8))
def test_a_settled_schedule_is_lawful_and_the_bound_is_one(tmp_path, seed):
    hub, question = opened_hub(tmp_path, seed)
    for phase in ("relax", "commit", "settle"):
        assert hub.answer(replace(question, phase=phase)).status in ("ok", "adjusting")
    compiled, stepper = hub.model.compiled, hub._stepper
    assert compiled.worst_violation(stepper.schedule())[0] < 1e-5

    extra = 10 * pulled_exchange(hub.model, seed).extra
    floor = scipy_optimum(compiled.program.enforcing(), extra, relaxed=True)
    assert floor - 1e-6 <= stepper.bound(extra) <= scipy_optimum(compiled.program, extra) + 1e-6


def test_when_piqp_fails_the_answer_is_feasible_and_no_round_ends_on_it(tmp_path, monkeypatch):
    hub, question = opened_hub(tmp_path, 0)
    hub.answer(replace(question, phase="commit"))
    question = replace(question, phase="settle", price=question.price + 0.05)
    before = hub._stepper.x

    def fail(*_):
        raise SolverError("PIQP ended with PIQP_MAX_ITER_REACHED")

    with monkeypatch.context() as patch:
        patch.setattr(ConvexSolver, "solve", fail)
        assert hub.answer(question).status == "adjusting"
    assert hub.model.compiled.worst_violation(hub._stepper.schedule())[0] < 1e-5
    assert abs(hub._stepper.x - before).max() > 0.1
    assert "ok" in [hub.answer(question).status for _ in range(2)]


def test_when_both_solvers_fail_no_vector_is_sent(tmp_path, monkeypatch):
    hub, question = opened_hub(tmp_path, 0)

    def fail(*_):
        raise SolverError("out of order")

    monkeypatch.setattr(ConvexSolver, "solve", fail)
    monkeypatch.setattr("agent_kit.stepper.solve_once", fail)
    answer = hub.answer(question)
    assert (answer.status, answer.exchange) == ("failed", None)
    assert "round 2 (relax) failed: out of order" in (tmp_path / "out/explanation.txt").read_text()


def test_a_restored_agent_gives_the_same_next_answer(tmp_path):
    case = busy_case(tmp_path / "case")
    floor, twins = LocalFloor(case, tmp_path / "out"), LocalFloor(case, tmp_path / "twins")
    phases = set()

    def shadow(agent, twin):
        answer = agent.answer

        def both(question):
            twin.restore(unpack_snapshot(pack_snapshot(agent.snapshot())))
            own, other = answer(question), twin.answer(question)
            assert own.status == other.status, question.round
            if question.phase == "certify":  # which a restart repeats, and compares bit for bit
                assert np.array_equal(own.exchange, other.exchange)
            # Relaxed steps are solved roughly, and a solver that is set up anew scales otherwise.
            within = 0.05 if question.phase == "relax" else 1e-3
            assert other.exchange == approx(own.exchange, abs=within), question.round
            phases.add(question.phase)
            return own

        agent.answer = both

    shadow(floor.operator, twins.operator)
    shadow(floor.hubs["plant"], twins.hubs["plant"])
    assert floor.clear()["status"] == "converged"
    assert phases == {"open", "relax", "commit", "settle", "certify"}
