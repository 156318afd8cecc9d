"""The operator's day-ahead schedule: its assets at least cost, on feasible networks."""

import numpy as np

from agent_kit.runtime.agent import CannotAnswerError
from agent_kit.solvers.program import Objective
from operator_agent.conditions import forecast
from operator_agent.data import OperatorData
from operator_agent.dispatch import Dispatch
from operator_agent.limits import FlowError
from operator_agent.model import build_operator
from operator_agent.physics import explain_overload, replay
from operator_agent.plan import Plan
from protocol.rounds import Array


def plan(data: OperatorData, hubs: Array) -> Plan:
    """`hubs` is their day-ahead exchange, (hubs, 2, steps)."""
    model = build_operator(data, forecast(data), None)
    program = model.compiled.program.fixing(model.exchange, hubs)
    start = np.zeros(len(program.cost))
    start[model.exchange] = hubs
    try:
        dispatch = Dispatch(model, program, start)
        objective = Objective.plain(program)
        dispatch.learn(objective)
        for _ in range(2):
            dispatch.step("commit", objective)
            dispatch.agree(objective)
            if not dispatch.overloaded:
                break
        else:
            means = "the hubs at their own least-cost schedules and the operator's assets"
            raise CannotAnswerError("infeasible", explain_overload(model, dispatch.x, means))
        x = dispatch.solver.schedule()
        faults = replay(model, x).faults()
    except FlowError as error:
        raise CannotAnswerError("infeasible", str(error)) from None
    if faults:
        raise CannotAnswerError("failed", "\n  ".join(["the exact flows disagree:", *faults]))
    return Plan(model.compiled.table(x), hubs)
