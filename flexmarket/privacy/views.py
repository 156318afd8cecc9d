"""What one observer knows of a run: all that an estimator is given. docs/privacy.md explains it."""

from dataclasses import dataclass

from flexmarket.privacy.observed import Schedule
from protocol.rounds import Array


@dataclass(frozen=True)
class HubView:
    """Arrays are (2, steps) unless they say otherwise."""

    kind: str
    connection_kw: float
    connection_m3h: float
    day_ahead_price: Array
    day_ahead: Array | None
    """Its exchange, or None if the observer does not see it."""
    schedules: tuple[Schedule, ...]
    """The final one, or that of each gate."""
    replies: Array
    """(replies, 2, steps): all exchanges that it showed on the way."""
    reply_prices: Array | None
    """The marginal price of each. On zones these are not known."""


@dataclass(frozen=True)
class ZoneView:
    members: tuple[str, ...]
    changes: Array
    """(rounds, 2, steps): how far the members' total was from where it began."""
    premiums: Array
    """(rounds, 2, steps): the marginal premium of a member that alone had moved so."""


@dataclass(frozen=True)
class View:
    observer: str
    """`coordinator` or `operator`."""
    step_h: float
    hubs: dict[str, HubView]
    zones: tuple[ZoneView, ...]
    """At gates, these and the replies are those of the first gate."""
