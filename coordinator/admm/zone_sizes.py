"""Merging zones until every member is summed with as many hubs as it asks for.

Gas counts apart: the gas sum of a zone hides a hub only among the members that have gas.
"""

from collections.abc import Collection, Mapping, Sequence

Zones = dict[str, tuple[str, ...]]


def fit_zones(
    zones: Zones, least: Mapping[str, int], gas_hubs: Collection[str]
) -> tuple[Zones, list[str]]:
    """The zones, and the hubs for which none can be large enough. A hub that is not in `least`
    has left. Zones are never split, as sums over overlapping sets would show their difference."""

    def unmet(members: Sequence[str]) -> list[str]:
        with_gas = sum(hub in gas_hubs for hub in members)
        return [h for h in members if least[h] > (with_gas if h in gas_hubs else len(members))]

    def without(left: Collection[str]) -> Zones:
        kept = {n: tuple(h for h in z if h in least and h not in left) for n, z in zones.items()}
        return {name: members for name, members in kept.items() if members}

    alone = [name for name, members in zones.items() if [least.get(h) for h in members] == [1]]
    pool = [hub for name, members in without(()).items() if name not in alone for hub in members]
    held: list[str] = []
    while short := unmet(pool):
        held.append(max(short, key=least.__getitem__))
        pool.remove(held[-1])

    fitted = without(held)
    while short := [name for name, members in fitted.items() if unmet(members)]:
        name, order = short[0], list(fitted)
        needs_gas = all(least[hub] <= len(fitted[name]) for hub in fitted[name])
        partners = [
            other
            for other in order
            if other != name
            and other not in alone
            and (not needs_gas or any(hub in gas_hubs for hub in fitted[other]))
        ]
        partner = min(
            partners, key=lambda n: (abs(order.index(n) - order.index(name)), len(fitted[n]))
        )
        first, second = sorted((name, partner), key=order.index)
        joined = f"{first}+{second}"
        while joined in fitted:
            joined += "+"
        merged = (joined, fitted[first] + fitted[second])
        fitted = dict(merged if n == first else (n, z) for n, z in fitted.items() if n != second)
    return fitted, held
