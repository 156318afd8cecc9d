"""Making a case's day-ahead schedule: first each hub for itself, then the operator."""

from collections.abc import Callable, Collection, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from agent_kit.inputs.made_from import write_made_from
from agent_kit.inputs.nomination import NOMINATION_FILE, write_nomination
from agent_kit.inputs.problems import Problems, quoted, suggestion
from agent_kit.inputs.schedule import DAY_AHEAD_FILE, read_day_ahead
from agent_kit.inputs.tables import read_rows, write_rows, write_series
from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.solvers.presolve import SolverError
from flexmarket.case.checks import Case, check_case, check_hub_folder
from flexmarket.case.left_out import left_out_note, write_screening
from flexmarket.case.open_market import out_of_market
from flexmarket.case.public import CONNECTIONS_FILE, DayConnection, PublicConnection
from flexmarket.cores import cores
from flexmarket.screening.screen import read_histories, screen
from hub_agent.data import HubData
from hub_agent.optimisers.choice import day_ahead_table
from operator_agent import day_ahead as operator_day_ahead
from operator_agent.plan import HUBS_FILE, write_plan
from protocol.errors import SetupError
from protocol.files import DECIMALS
from protocol.rounds import EXCHANGE_COLUMNS, Array

PlanHub = Callable[[str, HubData], dict[str, Array]]
"""From a hub's id and data to the columns of its day_ahead.csv. Several threads call it."""


def _least_cost(_hub: str, data: HubData) -> dict[str, Array]:
    return day_ahead_table(data)


class NoScheduleError(Exception):
    """Its text says, agent by agent, why there is no schedule."""


def make_day_ahead(
    folder: Path,
    on_agent: Callable[[str], None] = lambda _: None,
    late: Collection[str] = (),
    accept: Collection[str] = (),
    plan_hub: PlanHub = _least_cost,
) -> list[str]:
    """A hub without a folder counts with its nomination, and a `late` one with the exchange of the
    schedule before. A hub whose exchange is far outside its meter history is left out, unless it
    is in `accept`. Nothing is written unless every agent has a schedule. Returns notes, which
    list any overloads."""
    case = check_case(folder, day_ahead=False, elsewhere=late, intraday=False)
    names = [hub.hub for hub in case.operator.hubs]
    for name in (name for name in accept if name not in names):
        raise SetupError("--accept", f"the case has no hub {quoted(name)}{suggestion(name, names)}")
    with ExitStack() as stack:
        for own in (folder / "operator", *(folder / "hubs" / name for name in case.hubs)):
            stack.enter_context(out_of_market(own))
        return _plan_and_write(case, on_agent, late, accept, plan_hub)


def _plan_and_write(
    case: Case,
    on_agent: Callable[[str], None],
    late: Collection[str],
    accept: Collection[str],
    plan_hub: PlanHub,
) -> list[str]:
    folder = case.folder
    exchanges = {name: one.exchange for name, one in case.nominations.items()}
    exchanges |= {name: _last_exchange(case, name) for name in late}
    histories, unscreened = read_histories(case)
    tables = _hub_schedules(case.hubs, on_agent, plan_hub)
    on_agent("operator")
    exchanges |= {name: _exchange(table) for name, table in tables.items()}
    screening = screen(case, histories, exchanges, accept)
    refused = screening.refused | _still_left_out(folder, late)
    exchange = np.array([screening.exchanges[hub.hub] for hub in case.operator.hubs])
    try:
        plan, overloads = operator_day_ahead.plan(case.operator, exchange)
    except (CannotAnswerError, SolverError) as error:
        raise NoScheduleError(f"operator: {error}") from None

    for name, table in tables.items():
        _write_hub(folder / "hubs" / name, case.hubs[name], table)
    write_plan(folder / "operator", case.operator, plan)
    write_screening(folder, refused, screening.accepted)
    public = map(PublicConnection.of, case.operator.hubs)
    rows = (DayConnection(**hub.model_dump(), left_out=hub.hub in refused) for hub in public)
    write_rows(folder / CONNECTIONS_FILE, DayConnection, rows)
    held = "is planned with its last exchange, and is dropped if it comes with another."
    notes = [*case.notes, *(f"{name} {held}" for name in late if name not in refused), *unscreened]
    for name, why in refused.items():
        remedy = f" If the nomination is right, give --accept {name}." * (name not in late)
        notes.append(left_out_note(name, why) + remedy)
    notes += [f"{name} is accepted as asked. {why}" for name, why in screening.accepted.items()]
    if overloads:
        head = "The day-ahead schedule leaves these overloads for the market to relieve:"
        notes.append("\n  ".join([head, *overloads]))
    return notes


def _still_left_out(folder: Path, late: Collection[str]) -> dict[str, str]:
    """The last exchange of a hub that was left out is its usual load, and no nomination."""
    before = read_rows(folder / CONNECTIONS_FILE, DayConnection, Problems(), optional=True)
    why = "Its last nomination was refused, so it needs a new one, without --late."
    return {hub.hub: why for hub in before if hub.left_out and hub.hub in late}


def make_hub_day_ahead(
    folder: Path, join: Path | None = None, plan_hub: PlanHub = _least_cost
) -> None:
    """Of one hub by itself."""
    data = check_hub_folder(folder, join, day_ahead=False)
    with out_of_market(folder):
        _write_hub(folder, data, _hub_schedule(folder.resolve().name, data, plan_hub))


def _hub_schedules(
    hubs: Mapping[str, HubData], on_agent: Callable[[str], None], plan_hub: PlanHub
) -> dict[str, dict[str, Array]]:
    """Threads suffice, as most of the time is HiGHS', which lets Python's lock go."""
    tables, faults, pool = {}, [], ThreadPoolExecutor(cores())
    try:
        due = {
            name: pool.submit(_hub_schedule, name, data, plan_hub) for name, data in hubs.items()
        }
        for name, schedule in due.items():
            on_agent(name)
            try:
                tables[name] = schedule.result()
            except NoScheduleError as error:
                faults.append(str(error))
    finally:
        pool.shutdown(cancel_futures=True)
    if faults:
        raise NoScheduleError("\n".join(faults))
    return tables


def _hub_schedule(name: str, data: HubData, plan_hub: PlanHub) -> dict[str, Array]:
    try:
        return plan_hub(name, data)
    except (CannotAnswerError, SolverError) as error:
        raise NoScheduleError(f"hub {name}: {error}") from None


def _last_exchange(case: Case, hub: str) -> Array:
    path, problems = case.folder / "operator" / HUBS_FILE, Problems()
    table = read_day_ahead(path, case.market.steps, problems)
    columns = [f"{hub}.{name}".casefold() for name in EXCHANGE_COLUMNS]
    if hub not in case.remote or not table.keys() >= set(columns):
        raise SetupError(path, f"has no exchange of {hub} in {case.market.steps} steps for --late")
    return np.array([table[column] for column in columns])


def _exchange(table: dict[str, Array]) -> Array:
    """Rounded as in a file, so that the operator plans alike from a folder and a nomination."""
    columns = (table[name].tolist() for name in EXCHANGE_COLUMNS)
    return np.array([[round(value, DECIMALS) for value in column] for column in columns])


def _write_hub(folder: Path, data: HubData, table: dict[str, Array]) -> None:
    write_series(folder / DAY_AHEAD_FILE, table)
    write_made_from(folder, data.site.steps, data.schedule_inputs)
    if not data.offers:  # else its owner has written the nomination
        write_nomination(folder / NOMINATION_FILE, _exchange(table), data.settings.start)
