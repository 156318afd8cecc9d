"""The operator's day-ahead schedule: its assets at least cost, keeping the limits that they can."""

import numpy as np

from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.solvers.program import Objective, Program
from operator_agent.conditions import forecast
from operator_agent.data import OperatorData
from operator_agent.dispatch import Dispatch
from operator_agent.limits import FlowError
from operator_agent.model import OperatorModel, build_operator
from operator_agent.physics import LIMIT_TOLERANCE, replay
from operator_agent.plan import Plan
from protocol.rounds import Array


def plan(data: OperatorData, hubs: Array) -> tuple[Plan, list[str]]:
    """The plan, and the overloads that it leaves to the market, a line each.

    `hubs` is their day-ahead exchange, (hubs, 2, steps).
    """
    model = build_operator(data, forecast(data), None)
    start = np.zeros(len(model.compiled.program.cost))
    start[model.exchange] = hubs
    try:
        x = dispatch_alone(model, model.compiled.program, start)
        exact = replay(model, x)
    except FlowError as error:
        raise CannotAnswerError("infeasible", str(error)) from None
    if faults := exact.import_faults():
        raise CannotAnswerError("failed", "\n  ".join(["the exact flows disagree:", *faults]))
    return Plan(model.compiled.table(x), hubs), exact.broken_limits(LIMIT_TOLERANCE)


def dispatch_alone(
    model: OperatorModel, program: Program, start: Array, settled: float = 0
) -> Array:
    """The operator's best schedule while the hubs keep the exchanges that they have in `start`.
    It may stop once a step changes the cost by less than the share `settled`."""
    program = program.fixing(model.exchange, start[model.exchange])
    dispatch, objective = Dispatch(model, program, start), Objective.plain(program)
    dispatch.learn(objective, settled)
    for _ in range(2):
        dispatch.step("commit", objective)
        dispatch.agree(objective, settled)
        if not dispatch.overloaded:
            break
    return dispatch.solver.schedule()


def under_forecast(data: OperatorData, planned: Plan) -> tuple[OperatorModel, Array]:
    """The day-ahead model, and the plan as its solution."""
    model = build_operator(data, forecast(data), None)
    x = model.compiled.from_table({name.casefold(): one for name, one in planned.own.items()})
    x[model.exchange] = planned.hubs
    return model, x
