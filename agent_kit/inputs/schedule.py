"""The day-ahead files that every agent's folder holds: prices.csv and day_ahead.csv."""

from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.table_file import has_table
from agent_kit.inputs.tables import read_series
from protocol.rounds import Array

DAY_AHEAD_FILE = "day_ahead.csv"
REMAKE = "run `flexmarket day-ahead` again"


def read_prices(folder: Path, steps: int | None, problems: Problems, has_gas: bool) -> Array | None:
    """(2, steps): money per kWh and per m³."""
    return read_pair(folder / "prices.csv", ("power_price", "gas_price"), steps, problems, has_gas)


def read_pair(
    path: Path,
    columns: tuple[str, str],
    steps: int | None,
    problems: Problems,
    has_gas: bool,
    nonnegative: bool = False,
) -> Array | None:
    """The column of power and that of gas. Without gas the second may be left out, and is 0."""
    required, optional = (columns, ()) if has_gas else (columns[:1], columns[1:])
    series = read_series(
        path, steps, problems, required=required, optional=optional, nonnegative=nonnegative
    )
    if not series:
        return None
    power = series[columns[0]]
    return np.array([power, series.get(columns[1], np.zeros(len(power)))])


def read_day_ahead(path: Path, steps: int | None, problems: Problems) -> dict[str, Array]:
    """A day-ahead table by column, the names folded to lower case."""
    if not has_table(path):
        problems.add(path, "there is no day-ahead schedule yet; run `flexmarket day-ahead`")
        return {}
    known = problems.count
    series = read_series(path, steps, problems, others=True)
    if problems.count > known:
        problems.add(path, f"to write this file anew, {REMAKE}")
    return {name.casefold(): values for name, values in series.items()}
