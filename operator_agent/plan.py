"""The operator's stored day-ahead schedule: its own, and the exchanges of the hubs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent_kit.inputs.made_from import check_made_from, write_made_from
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.schedule import DAY_AHEAD_FILE, REMAKE, read_day_ahead
from agent_kit.inputs.tables import write_series
from operator_agent.data import OperatorData
from protocol.rounds import EXCHANGE_COLUMNS, Array

HUBS_FILE = "day_ahead_hubs.csv"


@dataclass(frozen=True)
class Plan:
    own: Mapping[str, Array]
    """The columns of day_ahead.csv."""
    hubs: Array
    """(hubs, 2, steps), in the order of hubs.csv."""


def read_plan(folder: Path, data: OperatorData, problems: Problems) -> Plan | None:
    known, steps = len(problems.found), data.settings.steps
    own = read_day_ahead(folder / DAY_AHEAD_FILE, steps, problems)
    hubs = read_day_ahead(folder / HUBS_FILE, steps, problems)
    wanted = list(EXCHANGE_COLUMNS)
    for unit in data.gas_units:
        wanted += [f"{unit.name}.{name}" for name in ("power_kw", "reactive_kvar", "on")]
        if unit.links_steps and unit.min_kw:
            wanted += [f"{unit.name}.start", f"{unit.name}.stop"]
    for store in data.all_stores:
        wanted += [f"{store.name}.{name}" for name in ("charge", "discharge", "level")]
    for file, table, columns in ((DAY_AHEAD_FILE, own, wanted), (HUBS_FILE, hubs, _columns(data))):
        missing = [name for name in columns if name.casefold() not in table]
        if table and missing:
            problems.add(folder / file, f"the column is missing; {REMAKE}", field=missing[0])
        if extra := sorted(table.keys() - {name.casefold() for name in columns}):
            problems.add(folder / file, f"the case no longer has this; {REMAKE}", field=extra[0])
    if len(problems.found) == known:
        check_made_from(folder, own, data.schedule_inputs, problems)
    if len(problems.found) > known:
        return None
    exchange = np.array([hubs[name.casefold()] for name in _columns(data)])
    return Plan(own, exchange.reshape(len(data.hubs), 2, steps))


def write_plan(folder: Path, data: OperatorData, plan: Plan) -> None:
    write_series(folder / DAY_AHEAD_FILE, plan.own)
    rows = plan.hubs.reshape(-1, data.settings.steps)
    write_series(folder / HUBS_FILE, dict(zip(_columns(data), rows, strict=True)))
    write_made_from(folder, data.settings.steps, data.schedule_inputs)


def _columns(data: OperatorData) -> list[str]:
    return [f"{hub.hub}.{name}" for hub in data.hubs for name in EXCHANGE_COLUMNS]
