"""Tell owners' hubs that the last day has no market, as no later day's coordinator will."""

import tempfile
from pathlib import Path

import numpy as np

from coordinator.interface import Agents, Market, Outcome
from coordinator.options import Options
from coordinator.server.remote_agents import RemoteAgents
from coordinator.server.service import Listener, ServerSettings, coordinate
from coordinator.server.waiting import Timeouts
from flexmarket.case.public import MarketSettings
from flexmarket.days.calendar import Day
from protocol.keys import read_key_pair, read_public_keys
from protocol.logs import logging_to
from protocol.messages import COORDINATOR, OPERATOR


def announce_no_market(
    settings: MarketSettings,
    day: Day,
    hubs: list[str],
    keys_dir: Path,
    listen: str,
    deadline_s: float,
) -> None:
    """A coordinator gives the verdict `infeasible` without asking anything. It ends once every hub
    has heard that, or has stayed away for `deadline_s`."""
    levels = np.array([settings.power_price_level, settings.gas_price_level])
    sizes = np.ones((len(hubs), 2))
    market = Market(day.steps, settings.step_minutes, tuple(hubs), sizes, levels, day.start)
    keys = read_key_pair(keys_dir, COORDINATOR), read_public_keys(keys_dir, hubs)
    timeouts = Timeouts(deadline_s, solve_limit_s=2 * deadline_s)

    def clear(agents: Agents) -> Outcome:
        if isinstance(agents, RemoteAgents):
            agents.leave_out(OPERATOR, "absent", "has no day-ahead schedule")
        return Outcome("infeasible", 0)

    with tempfile.TemporaryDirectory() as scratch, logging_to(Path(scratch), COORDINATOR, None):
        server = ServerSettings(Listener(listen, *keys), timeouts)
        options = Options().model_dump(mode="json")
        coordinate(clear, market, options, Path(scratch, COORDINATOR), server)
