"""Screening all nominations of a case."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from agent_kit.inputs.nomination import HISTORY
from agent_kit.inputs.table_file import has_table
from flexmarket.case.checks import Case
from flexmarket.importers.horizon import read_horizon
from flexmarket.screening.history import LEAST_DAYS, MOST_DAYS, History, read_history
from flexmarket.screening.usual_range import UsualRange, usual_load
from protocol.errors import InputError
from protocol.files import DECIMALS
from protocol.messages import OPERATOR
from protocol.rounds import POWER, Array


@dataclass
class Screening:
    exchanges: dict[str, Array]
    """To plan with. A refused hub has its usual load, and the gas that it nominated."""
    refused: dict[str, str] = field(default_factory=dict)
    accepted: dict[str, str] = field(default_factory=dict)
    """Both by hub: what is unusual in its nomination."""


def read_histories(
    case: Case, only: Collection[str] | None = None
) -> tuple[dict[str, History], list[str]]:
    """Those that are long enough, and notes on the others. Raises InputError."""
    folder = case.folder / OPERATOR / HISTORY
    if not folder.is_dir():
        return {}, []
    hubs = {hub.hub: hub.connection_kw for hub in case.operator.hubs}
    start = read_horizon(case.folder).start
    histories, notes, problems = {}, [], []
    lacking = [hub for hub in hubs if not has_table(folder / f"{hub}.csv")]
    for hub in (hub for hub in hubs if hub not in lacking and hub in (only or hubs)):
        try:
            history = read_history(folder / f"{hub}.csv", start, hubs[hub])
        except InputError as error:
            problems += error.problems
            continue
        if skipped := history.skipped:
            notes.append(f"Unusable days in the history of {hub}: {len(skipped)}. {skipped[0]}.")
        if len(history.days) >= LEAST_DAYS:
            histories[hub] = history
            if start and (age := (start.date() - history.days[-1]).days) > MOST_DAYS:
                notes.append(
                    f"The history of {hub} ends on {history.days[-1]}, {age} days before the"
                    " market. It is used, but may no longer show what is usual."
                )
        else:
            notes.append(
                f"{hub} is not screened: that needs readings of {LEAST_DAYS} earlier days, and its"
                f" history has {len(history.days)}."
            )
    if problems:
        raise InputError(problems)
    if lacking:
        notes.append(f"Not screened, for want of a meter history: {', '.join(lacking)}.")
    for path in sorted(folder.glob("[!.~]*")):
        if path.stem not in hubs or path.suffix not in (".csv", ".xlsx", ".toml"):
            notes.append(f"{OPERATOR}/{HISTORY}/{path.name} is not read: it is no hub's <id>.csv.")
    return histories, notes


def screen(
    case: Case,
    histories: Mapping[str, History],
    exchanges: Mapping[str, Array],
    accept: Collection[str],
) -> Screening:
    found = Screening(dict(exchanges))
    if not histories:
        return found
    horizon = read_horizon(case.folder)
    for hub in (hub for hub in case.operator.hubs if hub.hub in histories):
        name, history, most = hub.hub, histories[hub.hub], hub.connection_kw
        if fault := UsualRange.of(history, horizon, most).fault(exchanges[name][POWER]):
            days = history.days
            fault += f" The history has {len(days)} days, from {days[0]} to {days[-1]}."
            (found.accepted if name in accept else found.refused)[name] = fault
        if name in found.refused:
            found.exchanges[name] = planned = np.array(exchanges[name])
            planned[POWER] = usual_load(history, horizon).clip(-most, most).round(DECIMALS)
    return found
