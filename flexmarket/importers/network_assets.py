"""Put the plants, stores and profiles of a power network's file into the operator's folder."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import Record
from agent_kit.inputs.table_file import has_table
from agent_kit.inputs.tables import read_rows, read_series, write_rows, write_series
from flexmarket.casebuild.own_assets import OwnAssets
from operator_agent.assets import Generator, PowerStore, PvPlant, WindPlant

_FROM_A_FILE = re.compile(r"(gen|sgen|asymmetric_sgen|storage) \d+")
"""The names that an import gives. The next import replaces such rows, and keeps all others."""


def write_assets(folder: Path, own: OwnAssets, steps: int) -> list[str]:
    """Returns the names of the tables that got rows."""
    problems, filled = Problems(), []
    tables: dict[str, tuple[type[Record], Sequence[Any]]] = {
        "pv.csv": (PvPlant, own.pv),
        "wind.csv": (WindPlant, own.wind),
        "generators.csv": (Generator, own.generators),
        "stores.csv": (PowerStore, own.stores),
    }
    for name, (model, new) in tables.items():
        old: list[Any] = read_rows(folder / name, model, problems, optional=True)
        kept = [row for row in old if not _FROM_A_FILE.fullmatch(row.name)]
        if new or len(kept) < len(old):
            write_rows(folder / name, model, [*kept, *new])
        filled += [name] * bool(new)
    if own.profiles:
        path, names = folder / "profiles.csv", {name.casefold() for name in own.profiles}
        series = read_series(path, steps, problems, others=True) if has_table(path) else {}
        others = {name: one for name, one in series.items() if name.casefold() not in names}
        write_series(path, others | dict(own.profiles))
        filled.append(path.name)
    problems.raise_any()
    return filled
