"""Which optimiser a hub has: its owner's if hub.toml names one, and otherwise our MILP."""

import threading
from pathlib import Path
from typing import Any

from hub_agent.data import HubData
from hub_agent.day_ahead import plan
from hub_agent.model import build_hub
from hub_agent.optimisers.interface import HubOptimiser
from hub_agent.optimisers.milp import MilpOptimiser
from hub_agent.optimisers.own import OwnOptimiser, plan_day_ahead
from hub_agent.rolling.folder import HubFolder
from protocol.rounds import Array

ONE_THREAD = threading.Lock()
"""Neither Pyomo nor a user's code is made for threads."""


def read_optimiser(
    path: Path, rejoins: bool = False, first: Path | None = None
) -> HubOptimiser[Any]:
    folder = HubFolder(path, rejoins, first)
    return OwnOptimiser(folder) if folder.data.optimiser else MilpOptimiser(folder)


def day_ahead_table(data: HubData) -> dict[str, Array]:
    """The columns of a new day_ahead.csv. Several threads may call this."""
    with ONE_THREAD:
        if data.optimiser:
            return plan_day_ahead(data)
        model = build_hub(data)
    return model.compiled.table(plan(model))
