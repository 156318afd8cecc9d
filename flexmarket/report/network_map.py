"""A network without coordinates, drawn as a single-line diagram."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from flexmarket.report import svg
from flexmarket.report.axes import Axes, Box, Scale, colour_bar
from flexmarket.report.figures import Chart, Key, Series

_NUMBERED_UP_TO = 150
_RINGS = (("square", svg.INK), ("circle", svg.RED))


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
    drops to the first lane below everything that it would cross."""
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
        span = slice(depth[node], reach[node] + 1)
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
) -> Chart:
    """Nodes coloured by `values`, links as wide as their peak flow, and two kinds of `sites`."""
    places, nodes = layout.places, list(values)
    is_small = len(nodes) <= _NUMBERED_UP_TO
    radius = 3.4 if is_small else 1.6

    def ring(label: str, shape: str, colour: str) -> Key:
        size = radius + (2 if shape == "square" else 2.8)
        return Key(label, partial(svg.marker, shape, radius=size, fill="none", stroke=colour))

    rings = [
        ring(label, *style) for label, style in zip(sites, _RINGS, strict=True) if sites[label]
    ]
    compressor = Key("Compressor", partial(svg.marker, "arrow", radius=4.0))

    def draw(box: Box) -> str:
        box, colours, key = colour_bar(box, list(values.values()), quantity)
        box = box._replace(left=box.left - 40, width=box.width + 40)
        depth = max(place[0] for place in places.values())
        axes = Axes(box, Scale(-0.4, depth + 0.7, {}), Scale(layout.lanes - 0.5, -0.6, {}))
        spots = {node: (float(axes.x(x)), float(axes.y(y))) for node, (x, y) in places.items()}
        largest = max((link.peak for link in links), default=0) or 1
        shapes, arrows, unlinked = [key], [], dict(layout.parents)
        for link in links:
            start, end = link.start, link.end
            if layout.parents.get(start) == end:
                start, end = end, start
            (x0, y0), (x1, y1) = spots[start], spots[end]
            width = 0.6 + 1.3 * radius * link.peak / largest
            half = (x0 + x1) / 2
            if unlinked.get(end) == start:
                del unlinked[end]
                route = svg.trace([x0, half, half, x1], [y0, y0, y1, y1])
                middle, colour = (half + 4 * (y0 != y1), y1), svg.GREY
            else:
                middle, colour = (half + 8 * (y0 != y1), (y0 + y1) / 2 + 8), svg.SKY
                route = svg.trace([x0, middle[0], x1], [y0, middle[1], y1])
            shapes.append(svg.stroke(route, colour, width))
            if link.is_compressor:
                arrows.append(compressor.sample(*middle))
        shapes += [one.sample(*spots[node]) for one in rings for node in sorted(sites[one.label])]
        for node, shade in zip(nodes, colours, strict=True):
            x, y = spots[node]
            shapes.append(svg.marker("circle", x, y, radius, fill=f"#{shade.tobytes().hex()}"))
            shapes.append(svg.text(x, y - 7.5, str(node) * is_small, "middle", font_size=6.5))
        return "".join(shapes + arrows)

    data = {quantity: Series(np.array(list(values.values())), nodes)}
    for label, at in sites.items():
        data[label] = Series(np.array([float(node in at) for node in nodes]), nodes)
    legend = rings + [compressor] * any(link.is_compressor for link in links)
    return Chart(draw, data, {"x_label": node_word}, legend, lambda _: 10)
