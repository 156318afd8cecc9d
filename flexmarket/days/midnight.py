"""The state with which a party begins the next day."""

from collections.abc import Callable
from pathlib import Path

from flexmarket.days.calendar import Day
from flexmarket.days.hub_days import HubDays
from flexmarket.days.operator_days import OperatorDays
from flexmarket.days.state import State
from protocol.result_format import read_summary
from protocol.rounds import is_traded


def next_state(
    party: HubDays | OperatorDays,
    folder: Path,
    result: Path,
    day: Day,
    begin: State,
    say: Callable[[str], None],
) -> State:
    """What it delivered, by its part of the day's `result`. A party that traded nothing has kept
    the day-ahead schedule in its `folder` of the day's case."""
    planned, own = party.planned_state(folder, day, begin), read_summary(result)
    if not (is_traded(own.get("status"), own.get("round")) or own.get("gates")):
        return planned
    departed = party.delivered_state(result, day, begin).departures_from(planned)
    if names := [*departed.levels, *departed.units]:
        say(
            f"{result.name}: {', '.join(names)} did not end day {day.number} as planned. What was"
            " delivered carries over."
        )
    return planned.updated(departed)
