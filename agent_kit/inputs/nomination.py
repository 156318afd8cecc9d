"""A nomination: a hub's day-ahead exchange and its delivery day, and nothing else of the hub."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import RARE, Record, Start
from agent_kit.inputs.tables import read_rows, write_rows
from protocol.rounds import EXCHANGE_COLUMNS, GAS, POWER, Array

NOMINATION_FILE = "nomination.csv"
"""In the hub's folder."""
NOMINATIONS = "nominations"
"""The folder, within the operator's, that holds each as <id>.csv."""
HISTORY = "history"
"""The folder, within the operator's, that holds each hub's past meter readings as <id>.csv."""
_SOLVER_NOISE = 1e-5


class NominatedStep(Record):
    step: int
    p_kw: float
    gas_m3h: float
    day_start: Annotated[Start, RARE] = ""


@dataclass(frozen=True)
class Nomination:
    exchange: Array
    """(2, steps)."""
    start: str
    rows: list[int | None]
    """The file's row of each step."""


def write_nomination(path: Path, exchange: Array, start: str) -> None:
    steps = enumerate(exchange.T.tolist())
    rows = (NominatedStep(step=t, p_kw=p, gas_m3h=gas, day_start=start) for t, (p, gas) in steps)
    write_rows(path, NominatedStep, rows)


def read_nomination(path: Path, steps: int | None, problems: Problems) -> Nomination | None:
    known = problems.count
    rows = sorted(read_rows(path, NominatedStep, problems, unique="step"), key=lambda r: r.step)
    if problems.count > known or steps is None:
        return None
    if [row.step for row in rows] != list(range(steps)):
        message = f"has {len(rows)} rows, but the market needs steps 0 to {steps - 1}"
        problems.add(path, message, field="step")
        return None
    if other := next((row for row in rows if row.day_start != rows[0].day_start), None):
        problems.add(path, f"differs from row {rows[0].row}", other.row, "day_start")
        return None
    exchange = np.array([[row.p_kw, row.gas_m3h] for row in rows]).T
    return Nomination(exchange, rows[0].day_start, [row.row for row in rows])


def check_within_connection(
    path: Path, nomination: Nomination, connection: Any, source: str, problems: Problems
) -> None:
    """`connection` has the `connection_kw` and `connection_m3h` that the file `source` states."""
    kw, m3h = connection.connection_kw, connection.connection_m3h
    for carrier, (least, most) in {POWER: (-kw, kw), GAS: (0, m3h)}.items():
        for row, value in zip(nomination.rows, nomination.exchange[carrier], strict=True):
            if not least - _SOLVER_NOISE <= value <= most + _SOLVER_NOISE:
                message = f"{value:g} is outside the {least:g} to {most:g} of {source}"
                problems.add(path, message, row, EXCHANGE_COLUMNS[carrier])
