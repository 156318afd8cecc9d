"""How long each stage of a clearing lasts, and how firmly it is ended."""

from dataclasses import dataclass, replace

_FEW_HUBS = 6
"""Among so many or fewer, one on/off decision weighs much and a round takes little time."""


@dataclass(frozen=True)
class Pace:
    """The defaults are for a day that is cleared once."""

    relax_rounds: tuple[int, int] = (12, 45)
    """The fewest and the most relaxed rounds. Between the two they end once the sides are near."""
    plain_rounds: tuple[int, int] = (6, 30)
    """The same for the rounds with fixed binaries before the anchor is set."""
    commits_again: bool = True
    anchor: float = 1.2
    """The anchor's weight, in typical prices per typical move. A higher one ends sooner, on a
    dearer schedule and at prices that leave the hubs more to gain."""
    anchor_moves: tuple[int, ...] = (4, 8, 12)
    """After these rounds the anchor moves to the exchanges reached. Its pull on the prices is its
    weight times the way from it, and most of that way is gone in the first rounds."""
    steps_level: bool = False
    """Whether `LevelSteps` are added."""


def pace_of(hub_count: int, on_zones: bool, has_gates: bool) -> Pace:
    pace = Pace()
    if has_gates:
        pace = Pace(relax_rounds=(8, 45), steps_level=True)
    if on_zones:
        # The sums agree sooner than the members have shared out their moves, whose noise would
        # pass for a gain. The anchor stands, as they have disclosed where they are.
        return replace(pace, plain_rounds=(18, 30), commits_again=False, anchor_moves=())
    if has_gates and hub_count > _FEW_HUBS:
        # Most of what a gate clears is traded again at the next.
        return Pace((6, 14), (2, 4), False, 5.0, (3,), steps_level=True)
    return pace
