"""Making a case's day-ahead schedule: first each hub for itself, then the operator."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from agent_kit.inputs.schedule import DAY_AHEAD_FILE
from agent_kit.inputs.tables import write_rows, write_series
from agent_kit.runtime.agent import CannotAnswerError
from agent_kit.solvers.presolve import SolverError
from flexmarket.case.checks import check_case
from flexmarket.case.public import CONNECTIONS_FILE, PublicConnection
from hub_agent import day_ahead as hub_day_ahead
from hub_agent.model import build_hub
from operator_agent import day_ahead as operator_day_ahead
from operator_agent.plan import write_plan


class NoScheduleError(Exception):
    """Its text says, agent by agent, why there is no schedule."""


def make_day_ahead(folder: Path, on_agent: Callable[[str], None] = lambda _: None) -> None:
    """Nothing is written unless every agent has a schedule."""
    case = check_case(folder, day_ahead=False)
    tables, faults = {}, []
    for name, data in case.hubs.items():
        on_agent(name)
        model = build_hub(data)
        try:
            tables[name] = model.compiled.table(hub_day_ahead.plan(model))
        except (CannotAnswerError, SolverError) as error:
            faults.append(f"hub {name}: {error}")
    if faults:
        raise NoScheduleError("\n".join(faults))
    on_agent("operator")
    exchange = np.array([[table["p_kw"], table["gas_m3h"]] for table in tables.values()])
    try:
        plan = operator_day_ahead.plan(case.operator, exchange)
    except (CannotAnswerError, SolverError) as error:
        raise NoScheduleError(f"operator: {error}") from None

    for name, table in tables.items():
        write_series(folder / "hubs" / name / DAY_AHEAD_FILE, table)
    write_plan(folder / "operator", case.operator, plan)
    public = [
        PublicConnection(hub=h.hub, connection_kw=h.connection_kw, connection_m3h=h.connection_m3h)
        for h in case.operator.hubs
    ]
    write_rows(folder / CONNECTIONS_FILE, PublicConnection, public)
