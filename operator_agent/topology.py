"""Which buses or nodes hang together."""

from collections.abc import Iterable, Sequence

_NAMED = 10


def groups(ids: Iterable[int], links: Iterable[tuple[int, int]]) -> dict[int, int]:
    """Each id's connected group, numbered from 0 in order of first appearance."""
    neighbours: dict[int, list[int]] = {one: [] for one in ids}
    for one, other in links:
        neighbours[one].append(other)
        neighbours[other].append(one)
    group: dict[int, int] = {}
    count = 0
    for first in neighbours:
        if first in group:
            continue
        group[first] = count
        waiting = [first]
        while waiting:
            for other in neighbours[waiting.pop()]:
                if other not in group:
                    group[other] = count
                    waiting.append(other)
        count += 1
    return group


def islands(ids: Sequence[int], links: Iterable[tuple[int, int]], root: int) -> list[list[int]]:
    """The connected groups that have no path to `root`."""
    group = groups(ids, links)
    found: dict[int, list[int]] = {}
    for one in ids:
        if group[one] != group[root]:
            found.setdefault(group[one], []).append(one)
    return list(found.values())


def reached(
    root: int, two_way: Iterable[tuple[int, int]], one_way: Iterable[tuple[int, int]]
) -> set[int]:
    """The ids to which a path leads from `root`."""
    two_way, one_way = list(two_way), list(one_way)
    group = groups([root, *(one for ends in two_way + one_way for one in ends)], two_way)
    found = {group[root]}
    while more := {group[end] for start, end in one_way if group[start] in found} - found:
        found |= more
    return {one for one, number in group.items() if number in found}


def listing(items: Sequence[object]) -> str:
    """The first few items, and how many more there are."""
    rest = len(items) - _NAMED
    return ", ".join(map(str, items[:_NAMED])) + (f" and {rest} more" if rest > 0 else "")
