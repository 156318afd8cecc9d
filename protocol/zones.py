"""The questions and answers of a market on zone sums. docs/protocol.md explains each field."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from protocol.rounds import Answer, Array, Question

LEAST_ZONE = 5
"""The fewest hubs in a zone, unless all their owners allow fewer."""
MOST_DISCLOSURES = 5
"""What a hub allows in one run, unless its owner says otherwise."""
FREE_FINALS = 2
"""Further final schedules count as disclosures. A hub that leaves at the very end makes the others
clear once more."""
DISCLOSED_TO = np.array([[1.0], [0.1]])
"""kW and m³/h to which a disclosure is rounded."""
NO_ZONE = -1

Words = NDArray[np.uint64]


@dataclass(frozen=True)
class MaskedQuestion(Question):
    """For a hub. All members of a zone, `hubs`, get the same one, with arrays of one row.

    The hub's target is its last exchange, moved by `anchor_share` of the way to its anchor, plus
    `shift`. So the coordinator needs no hub's exchange to set it.
    """

    zones: int = 1
    """The most that the market has."""
    gas_hubs: tuple[str, ...] = ()
    """The members that have a gas connection."""
    shift: Array | None = None
    anchor_share: Array | None = None
    set_anchor: bool = False
    """The hub's last exchange becomes its anchor."""
    disclose: bool = False


@dataclass(frozen=True)
class MaskedAnswer(Answer):
    """`exchange` is the day-ahead one in `open`, the exact one in `final`, or a disclosure."""

    words: Words | None = None
    """Its part of the zone's sums. The mask is added as the reply is sent."""
    least_zone: int | None = None
    disclosures: int | None = None
    """Both in `open`: the fewest hubs that it is summed with, and the disclosures it has left."""


@dataclass(frozen=True)
class ZoneQuestion(Question):
    """For the operator. `price`, `target` and `penalty` have one row for each zone."""

    zones: int = 1
    """In `open`, the most that the market may have; later, the rows."""
    zone_of: tuple[int, ...] = ()
    """Each hub's row, or NO_ZONE for one that was dropped. Empty in an `open` that asks for a
    proposal."""
    disclosed: Array | None = None
    """By hub: the exchange as last disclosed. It comes only when it has changed."""


@dataclass(frozen=True)
class ZoneAnswer(Answer):
    """`exchange` goes by hub in `open`, and then by zone."""

    zone_of: tuple[int, ...] = ()
    """In `open`: the proposal. Zones that are numbered one after the other are alike."""
    price: Array | None = None
    """In `final`: by hub, the prices at which the lower bound is to be taken."""
    unreadable: tuple[str, ...] = ()
    differing: tuple[str, ...] = ()
    """Both in a sealed market: the hubs whose value it could not open, and in `open` those that
    name another exchange than it has for them."""
