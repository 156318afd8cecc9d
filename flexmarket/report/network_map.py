"""A network without coordinates, drawn as a single-line diagram."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from flexmarket.report import charts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NUMBERED_UP_TO = 150


class Link(NamedTuple):
    start: int
    end: int
    peak: float
    is_compressor: bool = False


class Layout(NamedTuple):
    places: dict[int, tuple[int, int]]
    """Each node's steps from the feed, and its lane."""
    parents: dict[int, int]

    @property
    def lanes(self) -> int:
        return 1 + max(lane for _, lane in self.places.values())


def lay_out(nodes: Sequence[int], links: Sequence[Link], feed: int) -> Layout:
    """A breadth-first tree from the feed. The deepest branch goes straight on, and each other one
    drops to the first lane below everything that it or its riser would cross."""
    neighbours = defaultdict(list)
    for link in links:
        neighbours[link.start].append(link.end)
        neighbours[link.end].append(link.start)
    depth: dict[int, int] = {}
    parents: dict[int, int] = {}
    children = defaultdict(list)
    for root in (feed, *nodes):
        queue = [] if root in depth else [root]
        depth.setdefault(root, 0)
        for node in queue:
            for other in neighbours[node]:
                if other not in depth:
                    depth[other], parents[other] = depth[node] + 1, node
                    children[node].append(other)
                    queue.append(other)
    reach = dict(depth)
    for node in reversed(parents):
        reach[parents[node]] = max(reach[parents[node]], reach[node])

    places = {}
    lowest = np.full(max(depth.values()) + 1, -1)
    waiting = [node for node in reversed(depth) if node not in parents]
    while waiting:
        node = waiting.pop()
        span = slice(max(depth[node] - 1, 0), reach[node] + 1)
        lowest[span] = lane = int(lowest[span].max()) + 1
        while True:
            places[node] = depth[node], lane
            if not children[node]:
                break
            *others, node = sorted(children[node], key=reach.__getitem__)
            waiting += reversed(others)
    return Layout(places, parents)


def network_map(
    layout: Layout,
    links: Sequence[Link],
    values: Mapping[int, float],
    sites: Mapping[str, Collection[int]],
    quantity: str,
    node_word: str,
) -> charts.Chart:
    """Nodes coloured by `values`, links as wide as their peak flow, and up to three `sites`."""
    places, nodes = layout.places, list(values)
    sites = {label: at for label, at in sites.items() if at}
    compressors = [link for link in links if link.is_compressor]
    is_small = len(nodes) <= _NUMBERED_UP_TO
    size = 42 if is_small else 9

    def route(link: Link) -> list[tuple[float, float]]:
        start, end = link.start, link.end
        if layout.parents.get(start) == end:
            start, end = end, start
        (x0, y0), (x1, y1) = places[start], places[end]
        if layout.parents.get(end) == start:
            return [(x0, y0), (x0, y1), (x1, y1)]
        return [(x0, y0), ((x0 + x1) / 2 + 0.3, (y0 + y1) / 2 + 0.3), (x1, y1)]

    def draw(axes: "Axes") -> None:
        from matplotlib.collections import LineCollection

        largest = max((link.peak for link in links), default=0) or 1
        widths = [0.5 + (4.5 if is_small else 2) * link.peak / largest for link in links]
        closing = [layout.parents.get(a) != b and layout.parents.get(b) != a for a, b, *_ in links]
        colours = [charts.SKY if closes else charts.GREY for closes in closing]
        routes = [route(link) for link in links]
        axes.add_collection(LineCollection(routes, linewidths=widths, colors=colours, zorder=1))
        styles = (("s", charts.INK, 3.2), ("o", charts.RED, 3.2), ("D", charts.BLUE, 3.0))
        for (label, at), (marker, colour, scale) in zip(sites.items(), styles, strict=False):
            x, y = np.transpose([places[node] for node in at])
            axes.scatter(
                x, y, size * scale, marker=marker, fc="none", ec=colour, lw=0.9, label=label
            )
        if compressors:
            x, y = np.transpose([np.mean(route(link)[1:], axis=0) for link in compressors])
            axes.scatter(x, y, 60, charts.INK, ">", label="Compressor", zorder=4)
        x, y = np.transpose([places[node] for node in nodes])
        dots = axes.scatter(x, y, size, list(values.values()), lw=0, zorder=3)
        for node in nodes if is_small else ():
            axes.annotate(str(node), places[node], (6, 5), textcoords="offset points", size=6.5)
        axes.set(xlim=(-0.6, x.max() + 0.8), ylim=(layout.lanes - 0.4, -0.8))
        axes.set_axis_off()
        charts.colour_bar(axes, dots, quantity)

    data = {quantity: charts.Series(np.array(list(values.values())), nodes)}
    for label, at in sites.items():
        data[label] = charts.Series(np.array([float(node in at) for node in nodes]), nodes)
    return charts.Chart(
        draw, data, {"x_label": node_word}, [*sites, *["Compressor"] * bool(compressors)]
    )
