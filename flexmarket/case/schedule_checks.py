"""Whether nominations, day-ahead schedules and connections.csv fit the case and one another."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from agent_kit.inputs.nomination import (
    NOMINATIONS,
    Nomination,
    check_within_connection,
    read_nomination,
)
from agent_kit.inputs.problems import Problems, quoted
from agent_kit.inputs.schedule import DAY_AHEAD_FILE, REMAKE, read_day_ahead
from agent_kit.inputs.table_file import has_table
from flexmarket.case.public import (
    MarketSettings,
    PublicConnection,
)
from hub_agent.data import HubData
from operator_agent.assets import Connection
from operator_agent.data import OperatorData
from operator_agent.plan import HUBS_FILE, read_plan
from protocol.delivery_day import starts_differ
from protocol.messages import OPERATOR
from protocol.rounds import EXCHANGE_COLUMNS, Array

_SAME = 1e-5
"""kW or m³/h by which two copies of a schedule may differ."""


def nomination_path(folder: Path, hub: str) -> Path:
    return folder / OPERATOR / NOMINATIONS / f"{hub}.csv"


def read_nominations(
    folder: Path,
    hubs: Sequence[Connection],
    market: MarketSettings | None,
    problems: Problems,
) -> dict[str, Nomination]:
    nominations = {}
    for hub in hubs:
        path, known = nomination_path(folder, hub.hub), problems.count
        if not has_table(path):
            message = f"there is no folder hubs/{hub.hub}, and no {path.relative_to(folder)}"
            problems.add(folder / OPERATOR / "hubs.csv", message, hub.row, "hub")
        elif found := read_nomination(path, market.steps if market else None, problems):
            assert market
            if starts_differ(found.start, market.start):
                message = f"it is {found.start}, and `start` in market.toml is {market.start}"
                problems.add(path, message, found.rows[0], "day_start")
            check_within_connection(path, found, hub, "operator/hubs.csv", problems)
            nominations[hub.hub] = found
        if problems.count > known and (folder / OPERATOR / HUBS_FILE).exists():
            remedy = f"`flexmarket day-ahead --late {hub.hub}` plans with its last exchange"
            problems.add(path, f"if no good one comes in time, {remedy}")
    return nominations


def unused_nominations(folder: Path, hubs: Sequence[str], steps: int) -> list[str]:
    """A note for each of these hubs whose file is not the one that the schedule was made from."""
    planned, notes = read_day_ahead(folder / OPERATOR / HUBS_FILE, steps, Problems()), []
    for hub in hubs:
        path = nomination_path(folder, hub)
        found = read_nomination(path, steps, Problems()) if has_table(path) else None
        columns = [
            planned.get(f"{hub}.{name}".casefold(), np.zeros(steps)) for name in EXCHANGE_COLUMNS
        ]
        if found and abs(found.exchange - columns).max() > _SAME:
            notes.append(
                f"{path.relative_to(folder).as_posix()} is not the nomination that the day-ahead"
                " schedule was made from. It is not used, as a nomination is fixed once the market"
                f" opens. {hub} is dropped if it comes with it."
            )
    return notes


def check_schedules(
    folder: Path,
    operator: OperatorData,
    hubs: dict[str, HubData],
    nominations: dict[str, Nomination],
    problems: Problems,
) -> None:
    """The operator and each hub must have the same day-ahead exchange in mind."""
    plan, steps = read_plan(folder / OPERATOR, operator, problems), operator.settings.steps
    for at, name in enumerate(hub.hub for hub in operator.hubs):
        path, exchange = nomination_path(folder, name), None
        if name in nominations:
            exchange = nominations[name].exchange
        elif name in hubs and hubs[name].site.steps == steps:
            path = folder / "hubs" / name / DAY_AHEAD_FILE
            exchange = planned_exchange(path.parent, hubs[name], problems)
        if plan and exchange is not None and exchange.shape == plan.hubs[at].shape:
            check_same(path, exchange, plan.hubs[at], f"operator/{HUBS_FILE}", problems)


def planned_exchange(folder: Path, data: HubData, problems: Problems) -> Array | None:
    table = read_day_ahead(folder / DAY_AHEAD_FILE, data.site.steps, problems)
    data.check_schedule(folder, table, problems)
    for column in EXCHANGE_COLUMNS:
        if table and column not in table:
            problems.add(folder / DAY_AHEAD_FILE, f"the column is missing; {REMAKE}", field=column)
    return (
        np.array([table[name] for name in EXCHANGE_COLUMNS])
        if table.keys() >= {*EXCHANGE_COLUMNS}
        else None
    )


def check_same(path: Path, exchange: Array, other: Array, source: str, problems: Problems) -> None:
    for column, apart in zip(EXCHANGE_COLUMNS, abs(exchange - other), strict=True):
        if apart.max() > _SAME:
            step = apart.argmax()
            message = f"it differs from {source}, by {apart[step]:.4g} at step {step}; {REMAKE}"
            problems.add(path, message, field=column)


def check_published(
    path: Path, public: Sequence[PublicConnection], own: Sequence[Connection], problems: Problems
) -> None:
    """connections.csv against the operator's hubs.csv, from which it is made."""
    listed = {hub.hub: hub for hub in own}
    for hub in public:
        if hub.hub not in listed:
            message = f"operator/hubs.csv has no hub {quoted(hub.hub)}; {REMAKE}"
            problems.add(path, message, hub.row, "hub")
            continue
        for field in ("connection_kw", "connection_m3h"):
            if (value := getattr(hub, field)) != (wanted := getattr(listed[hub.hub], field)):
                message = (
                    f"it differs from operator/hubs.csv: {value:.12g} here and {wanted:.12g} in its"
                    f" row {listed[hub.hub].row}; {REMAKE}"
                )
                problems.add(path, message, hub.row, field)
    for name in sorted(listed.keys() - {hub.hub for hub in public}):
        message = f"has no row for {name}, which is in row {listed[name].row} of operator/hubs.csv"
        problems.add(path, f"{message}; {REMAKE}", field="hub")
