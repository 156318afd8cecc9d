"""The day-ahead files that every agent's folder holds: prices.csv and day_ahead.csv."""

from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.tables import read_series
from protocol.rounds import Array

DAY_AHEAD_FILE = "day_ahead.csv"
REMAKE = "run `flexmarket day-ahead` again"


def read_prices(folder: Path, steps: int | None, problems: Problems) -> Array | None:
    """(2, steps): money per kWh and per m³."""
    return read_pair(folder / "prices.csv", ("power_price", "gas_price"), steps, problems)


def read_pair(
    path: Path,
    columns: tuple[str, str],
    steps: int | None,
    problems: Problems,
    nonnegative: bool = False,
) -> Array | None:
    series = read_series(path, steps, problems, required=columns, nonnegative=nonnegative)
    return np.array([series[column] for column in columns]) if series else None


def read_day_ahead(path: Path, steps: int | None, problems: Problems) -> dict[str, Array]:
    """A day-ahead table by column, the names folded to lower case."""
    if not path.exists():
        problems.add(path, "there is no day-ahead schedule yet; run `flexmarket day-ahead`")
        return {}
    known = problems.count
    series = read_series(path, steps, problems, others=True)
    if problems.count > known:
        problems.add(path, f"to write this file anew, {REMAKE}")
    return {name.casefold(): values for name, values in series.items()}
