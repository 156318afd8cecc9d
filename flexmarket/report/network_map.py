"""A network without coordinates, drawn as a single-line diagram."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from flexmarket.report import style
from flexmarket.report.figures import Chart, Look, Series
from flexmarket.report.layers import (
    SYMBOLS,
    Key,
    Spec,
    amount,
    keyed,
    layer,
    numbers,
    printable,
    shaded,
    shown,
    tooltip,
)
from protocol.rounds import Array

_NUMBERED_UP_TO = 150
_RINGS = (("frame", style.INK), ("ring", style.RED))
_WIDTH_PER_STEP_PX = 26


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


@dataclass(frozen=True)
class Network:
    word: str
    """What a node is called."""
    flow_unit: str
    feed: int
    nodes: list[int]
    links: list[Link]

    @cached_property
    def layout(self) -> Layout:
        return lay_out(self.nodes, self.links, self.feed)

    @property
    def height_in(self) -> float:
        return min(max(0.33 * self.layout.lanes, 1.7), 7.5)

    @property
    def depth(self) -> int:
        return max(place[0] for place in self.layout.places.values())

    @property
    def radius(self) -> float:
        return 4.5 if len(self.nodes) <= _NUMBERED_UP_TO else 2.1

    def spot(self, node: int) -> Spec:
        x, y = self.layout.places[node]
        return {"node": node, "x": x, "y": y}

    def on_map(self, rows: list[Spec], mark: Spec, *transforms: Spec, **encoding: Any) -> Spec:
        ranges = {"x": [-0.4, self.depth + 0.7], "y": [self.layout.lanes - 0.5, -0.6]}
        place = {
            name: amount(name, axis=None, scale={"domain": ends, "nice": False, "zero": False})
            for name, ends in ranges.items()
        }
        return layer(rows, mark, *transforms, **place, **encoding)

    def chart(self, marks: list[Spec], series: dict[str, Series]) -> Chart:
        """The links, as wide as their peak flow, under the `marks` and the nodes' numbers."""
        tip = tooltip([("Link", "datum.name"), (f"Peak ({self.flow_unit})", shown("peak"))])
        links = self.on_map(
            [route.row for route in self.routes()],
            {"type": "line", "strokeJoin": "round", "tooltip": tip},
            detail={"field": "link"},
            order={"field": "corner"},
            stroke={"field": "colour", "type": "nominal", "scale": None},
            strokeWidth=amount("width", scale=None),
        )
        spots = [self.spot(node) for node in self.nodes]
        text = {"type": "text", "fontSize": 9, "dy": -13}
        names = [self.on_map(spots, text, text={"field": "node"})] * (len(spots) <= _NUMBERED_UP_TO)
        look: Look = {"x_label": self.word}
        least = min(_WIDTH_PER_STEP_PX * (self.depth + 1) + 90, 820)
        return Chart([links, *marks, *names], series, look, least_width_px=least)

    def routes(self) -> Iterator["_Route"]:
        places, parents = self.layout
        largest = max((link.peak for link in self.links), default=0) or 1
        unlinked = dict(parents)
        for number, link in enumerate(self.links):
            start, end = link.start, link.end
            if parents.get(start) == end:
                start, end = end, start
            x0, y0, x1, y1 = map(float, (*places[start], *places[end]))
            half = (x0 + x1) / 2
            if unlinked.get(end) == start:
                del unlinked[end]
                x, y, colour = [x0, half, half, x1], [y0, y0, y1, y1], style.GREY
                middle = half + 0.15 * (y0 != y1), y1
            else:
                middle = half + 0.3 * (y0 != y1), (y0 + y1) / 2 + 0.3
                x, y, colour = [x0, middle[0], x1], [y0, middle[1], y1], style.SKY
            row = {"link": number, "name": f"{link.start}–{link.end}", "colour": colour}
            row |= {
                "peak": link.peak,
                "width": round(0.8 + 1.3 * self.radius * link.peak / largest, 2),
            }
            yield _Route(link, row | {"x": x, "y": y, "corner": list(range(len(x)))}, middle)


class _Route(NamedTuple):
    link: Link
    row: Spec
    middle: tuple[float, float]


def network_map(
    network: Network, values: Array, sites: Mapping[str, Collection[int]], quantity: str
) -> Chart:
    """Nodes coloured by `values`, with rings around two kinds of `sites`."""
    nodes, area = network.nodes, (2 * network.radius) ** 2
    signs = {
        Key(label, colour, symbol): [network.spot(node) for node in sorted(sites[label])]
        for label, (symbol, colour) in zip(sites, _RINGS, strict=True)
    }
    signs[Key("Compressor", style.INK, "triangle-right")] = [
        {"x": one.middle[0], "y": one.middle[1]}
        for one in network.routes()
        if one.link.is_compressor
    ]
    keys = [key for key in signs if signs[key]]
    marks = [
        network.on_map(
            [spot | {"series": at} for spot in signs[key]],
            {"type": "point", "filled": True, "shape": SYMBOLS.get(key.symbol, key.symbol)},
            size={"value": area * {"frame": 2.9, "ring": 3.8}.get(key.symbol, 1.6)},
            color=keyed(keys),
        )
        for at, key in enumerate(keys)
    ]
    tip = tooltip([(network.word, "datum.node"), (quantity, shown("value"))])
    dots = network.on_map(
        [network.spot(n) | {"value": one} for n, one in zip(nodes, numbers(values), strict=True)],
        {"type": "circle", "size": area, "tooltip": tip},
        fill=shaded(quantity),
    )
    series = {quantity: Series(values, nodes)}
    for label, at in sites.items():
        series[label] = Series(np.array([float(node in at) for node in nodes]), nodes)
    return network.chart([*marks, dots], series)


def price_map(
    network: Network,
    prices: Mapping[int, Mapping[str, Array]],
    quantity: str,
    step: int,
    step_h: float,
) -> Chart:
    """The mean price of each node's hubs, at the step that the parameter `step` holds."""
    means = {node: np.mean(list(hubs.values()), axis=0) for node, hubs in sorted(prices.items())}
    bare = [network.spot(node) for node in network.nodes]
    rows = [
        network.spot(node)
        | {"hubs": printable(", ".join(prices[node])), "value": numbers(mean)}
        | {"step": list(range(len(mean)))}
        for node, mean in means.items()
    ]
    area = (2 * network.radius) ** 2
    tip = tooltip(
        [(network.word, "datum.node"), ("Hubs", "datum.hubs"), (quantity, shown("value"))]
    )
    when = {"expr": f"'Step ' + step + ', from ' + format(step * {step_h}, '.4~g') + ' h'"}
    marks = [
        network.on_map(bare, {"type": "circle", "size": area / 2, "color": style.GREY}),
        network.on_map(
            rows,
            {"type": "circle", "size": 3.2 * area, "tooltip": tip},
            {"filter": "datum.step == step"},
            fill=shaded(quantity),
        ),
        layer(
            [{}],
            {"type": "text", "align": "left", "fontSize": 13, "fontWeight": "bold", "text": when},
            x={"value": 0},
            y={"value": -8},
        ),
    ]
    at_step = np.array([mean[step] for mean in means.values()])
    return network.chart(marks, {quantity: Series(at_step, list(means))})
