"""Making a case's day-ahead schedule: first each hub for itself, then the operator."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from agent_kit.inputs.nomination import NOMINATION_FILE, write_nomination
from agent_kit.inputs.schedule import DAY_AHEAD_FILE
from agent_kit.inputs.tables import write_rows, write_series
from agent_kit.runtime.agent import CannotAnswerError
from agent_kit.solvers.presolve import SolverError
from flexmarket.case.checks import check_case, check_hub_folder
from flexmarket.case.public import CONNECTIONS_FILE, PublicConnection
from hub_agent import day_ahead as hub_day_ahead
from hub_agent.data import HubData
from hub_agent.model import build_hub
from operator_agent import day_ahead as operator_day_ahead
from operator_agent.plan import write_plan
from protocol.files import DECIMALS
from protocol.rounds import Array


class NoScheduleError(Exception):
    """Its text says, agent by agent, why there is no schedule."""


def make_day_ahead(folder: Path, on_agent: Callable[[str], None] = lambda _: None) -> None:
    """A hub without a folder counts with its nomination. Nothing is written unless every agent
    has a schedule."""
    case = check_case(folder, day_ahead=False)
    tables, faults = {}, []
    for name, data in case.hubs.items():
        on_agent(name)
        try:
            tables[name] = _hub_schedule(name, data)
        except NoScheduleError as error:
            faults.append(str(error))
    if faults:
        raise NoScheduleError("\n".join(faults))
    on_agent("operator")
    exchanges = {name: one.exchange for name, one in case.nominations.items()}
    exchanges |= {name: _exchange(table) for name, table in tables.items()}
    exchange = np.array([exchanges[hub.hub] for hub in case.operator.hubs])
    try:
        plan = operator_day_ahead.plan(case.operator, exchange)
    except (CannotAnswerError, SolverError) as error:
        raise NoScheduleError(f"operator: {error}") from None

    for name, table in tables.items():
        _write_hub(folder / "hubs" / name, case.hubs[name], table)
    write_plan(folder / "operator", case.operator, plan)
    public = [
        PublicConnection(hub=h.hub, connection_kw=h.connection_kw, connection_m3h=h.connection_m3h)
        for h in case.operator.hubs
    ]
    write_rows(folder / CONNECTIONS_FILE, PublicConnection, public)


def make_hub_day_ahead(folder: Path, join: Path | None = None) -> None:
    """Of one hub by itself."""
    data = check_hub_folder(folder, join, day_ahead=False)
    _write_hub(folder, data, _hub_schedule(folder.resolve().name, data))


def _hub_schedule(name: str, data: HubData) -> dict[str, Array]:
    model = build_hub(data)
    try:
        return model.compiled.table(hub_day_ahead.plan(model))
    except (CannotAnswerError, SolverError) as error:
        raise NoScheduleError(f"hub {name}: {error}") from None


def _exchange(table: dict[str, Array]) -> Array:
    """Rounded as in a file, so that the operator plans alike from a folder and a nomination."""
    columns = (table[name].tolist() for name in ("p_kw", "gas_m3h"))
    return np.array([[round(value, DECIMALS) for value in column] for column in columns])


def _write_hub(folder: Path, data: HubData, table: dict[str, Array]) -> None:
    write_series(folder / DAY_AHEAD_FILE, table)
    write_nomination(folder / NOMINATION_FILE, _exchange(table), data.settings.start)
