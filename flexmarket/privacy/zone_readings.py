"""What can be read of single hubs in a market on zone sums.

Where one member moves alone, the zone's sum moves as that member does. The readings of the open
market then give a figure, and the members' schedules and disclosures suggest whose it is.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.privacy import readings
from flexmarket.privacy.facts import COSTS, plausible
from flexmarket.privacy.observed import Observed
from flexmarket.privacy.readings import Reading
from flexmarket.privacy.zone_view import ZoneRecord
from protocol.rounds import GAS, POWER, Array

_READINGS_PER_MEMBER = 3
"""Of each cost in one zone; later ones have ever fewer votes."""
_LAST_ROUNDS = 3
"""So many rounds before the anchor stand in for the final prices, which the anchor distorts."""


def observe_members(
    clearings: Sequence[Sequence[ZoneRecord]], prices: Mapping[str, Array], grid: TimeGrid
) -> dict[str, Observed]:
    """Every hub that was in a sum. `prices` are day-ahead prices, of any of the hubs."""
    if not prices:
        return {}
    usual = np.mean(list(prices.values()), axis=0)
    tied: dict[str, dict[str, float]] = defaultdict(dict)
    unowned: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for before, after in itertools.pairwise(clearings):
        for hub, zone, exchange in differences(before, after):
            for fact, one in _readings(zone, exchange, prices.get(hub, usual), grid):
                tied[hub].setdefault(fact, one.value)
    last: dict[str, ZoneRecord] = {}
    for zone in (zone for zones in reversed(clearings) for zone in zones if zone.asked):
        price = np.mean([prices.get(hub, usual) for hub in zone.members], axis=0)
        for owner, fact, value in _figures(zone, price, grid):
            if zone.is_sealed:  # nothing names the owner, so the figures go to one after another
                owner = next((hub for hub in zone.members if fact not in tied[hub]), owner)
            tied[owner].setdefault(fact, value)
            for hub in zone.members:
                unowned[hub].append((fact, value))
        last = dict.fromkeys(zone.members, zone) | last

    seen = {}
    for hub, zone in last.items():
        shown = np.array([zone.shown[at][zone.members.index(hub)] for at in sorted(zone.shown)])
        final = shown[0 if zone.final_price is None else -1]
        seen[hub] = Observed(shown[0], final, shown, None, (), tied[hub], tuple(unowned[hub]))
    return seen


def differences(
    before: Sequence[ZoneRecord], after: Sequence[ZoneRecord]
) -> Iterator[tuple[str, ZoneRecord, Array]]:
    """A hub that left, its zone, and its replies as they would be if the clearing without it had
    the same terms: the sums with it, less those without."""
    for zone, new in itertools.product(before, after):
        parts = [one for one in before if {*one.members} & {*new.members}]
        left = {hub for one in parts for hub in one.members} - {*new.members}
        if len(left) == 1 and left <= {*zone.members} and zone.asked:
            count = min(len(one.sums) for one in (*parts, new))
            with_it = np.sum([one.sums[:count] for one in parts], axis=0)
            if count > 1:
                yield left.pop(), zone, with_it - new.sums[:count]


def _figures(zone: ZoneRecord, prices: Array, grid: TimeGrid) -> Iterator[tuple[str, str, float]]:
    """Owner, fact and value, the surest first. The rounds before the anchor are the surer ones, as
    the anchor's pull on a single member is not known."""
    sums = np.array(zone.sums)
    free = 1 + max(at for at, asked in enumerate(zone.asked) if asked.anchor_share is None)
    for fact, one in _readings(zone, sums[: free + 1], prices, grid):
        yield _owner(zone, one, fact), fact, one.value
    if zone.final_price is not None:
        marginal = np.median(zone.premiums(sums)[:free][-_LAST_ROUNDS:], axis=0) + prices
        changes = zone.shown[max(zone.shown)] - zone.shown[0]
        between = plausible("chp_upkeep", grid)
        for hub, change in zip(zone.members, changes, strict=True):
            if upkeep := readings.upkeep_from_schedule(change, marginal, between):
                yield hub, "chp_upkeep", upkeep
    for fact, one in _readings(zone, sums, prices, grid):
        yield _owner(zone, one, fact), fact, one.value


def _readings(
    zone: ZoneRecord, exchange: Array, prices: Array, grid: TimeGrid
) -> Iterator[tuple[str, Reading]]:
    """Of a member that moved as `exchange` does, the surest first."""
    marginal = zone.premiums(exchange) + prices
    upkeep, discomfort = (plausible(fact, grid) for fact in COSTS)
    for fact, found in (
        ("chp_upkeep", readings.upkeeps_by_ratio(exchange, marginal, upkeep)),
        ("chp_upkeep", readings.chp_upkeeps(marginal, upkeep)),
        ("discomfort_cost", readings.discomfort_costs(marginal, discomfort)),
    ):
        for one in itertools.islice(found, _READINGS_PER_MEMBER * len(zone.members)):
            yield fact, one


def _owner(zone: ZoneRecord, reading: Reading, fact: str) -> str:
    """The member whose final schedule shows the same ratio of gas to power, or else the one that
    moved most at those steps, between the disclosures before and after."""
    places = sorted(zone.shown)
    shown = np.array([zone.shown[at] for at in places])
    if reading.ratio:
        ratios = readings.gas_ratios(shown[-1] - shown[0], 0.05)
        if (same := (abs(ratios - reading.ratio) < readings.SAME_RATIO).sum(axis=1)).any():
            return zone.members[same.argmax()]
    reply, step = reading.seen_at.T
    after = np.minimum(np.searchsorted(places, reply + 1), len(places) - 1)
    carrier = GAS if fact == "chp_upkeep" else POWER
    moved = abs(shown[after, :, carrier, step] - shown[np.maximum(after - 1, 0), :, carrier, step])
    shares = moved / np.maximum(moved.sum(axis=1, keepdims=True), 1e-9)
    return zone.members[shares.sum(axis=0).argmax()]
