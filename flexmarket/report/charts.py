"""Charts, and `figure`, which turns one or more of them into SVG and CSV for a `page.Page`.

    figure(
        "savings",  # the stem of savings.svg and savings.csv
        "What each method saves, and how fast.",
        bar(["standard", "accelerated"], {"Saving": [3.1, 3.2]}, y_label="$", title="Saving"),
        line(rounds, {"standard": slow, "accelerated": fast}, x_label="Round", log_y=True),
    )

Every chart takes `x` and `series`, a mapping from a label to values, and the keywords of `Look`.
A series with an x of its own is given as `Series(values, x=...)`, which also sets its colour or
dashes. None and NaN leave a gap. If x holds text, it names categories.

The SVG is written directly. A report has eight charts for each hub, hundreds in all, and a general
plotting library takes too long over so many.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from flexmarket.report import svg
from flexmarket.report.axes import Axes, Box, Look, Scale, colour_bar, scale, slant_depth
from flexmarket.report.figures import Chart, Key, Series, figure
from flexmarket.report.svg import BLUE, GREEN, GREY, INK, ORANGE, PALETTE, PURPLE, RED, SKY, YELLOW
from protocol.rounds import Array

__all__ = [
    "BLUE", "GREEN", "GREY", "INK", "ORANGE", "PALETTE", "PURPLE", "RED", "SKY", "YELLOW",
    "Chart", "Look", "Series", "bar", "figure", "heatmap", "line", "scatter", "stacked",
]  # fmt: skip

_DASHES = "4 2"


def line(x: Any, series: Mapping[str, Any], markers: bool = False, **look: Unpack[Look]) -> Chart:
    lines = _complete(x, series)
    across = _Across(lines, look)

    def draw(box: Box) -> str:
        axes = across.axes(box, [one.values for one in lines.values()])
        paths = [_line(axes, across, one, 1.3) for one in lines.values()]
        paths += [
            _dots(axes, across, one, not markers) for one in lines.values() if "edges" not in look
        ]
        return across.framed(axes, paths)

    return Chart(draw, lines, look, _line_keys(lines), across.foot_pt)


def scatter(x: Any, series: Mapping[str, Any], **look: Unpack[Look]) -> Chart:
    clouds = _complete(x, series)
    across = _Across(clouds, look)

    def draw(box: Box) -> str:
        axes = across.axes(box, [one.values for one in clouds.values()])
        return across.framed(axes, [_dots(axes, across, one) for one in clouds.values()])

    return Chart(draw, clouds, look, _keys(clouds, "circle", 2.5), across.foot_pt)


def bar(x: Any, series: Mapping[str, Any], stack: bool = False, **look: Unpack[Look]) -> Chart:
    """`x` names the categories. Series stand side by side or, with `stack`, on one another."""
    bars = _complete(x, series)
    across = _Across(bars, look, as_categories=True)

    def draw(box: Box) -> str:
        bases = _bases(bars) if stack else [np.zeros(len(one.x)) for one in bars.values()]
        tops = [base + one.values for base, one in zip(bases, bars.values(), strict=True)]
        axes = across.axes(box, [*tops, [0]])
        width = 0.7 / (1 if stack else max(len(bars), 1))
        shapes = []
        for at, (one, base, top) in enumerate(zip(bars.values(), bases, tops, strict=True)):
            start = across.places(one) - 0.35 + at * width * (not stack)
            ends = (
                axes.x(start),
                axes.x(start + width),
                axes.y(np.maximum(base, axes.up.low)),
                axes.y(top),
            )
            outline = "".join(
                f"M{left:.1f} {low:.1f}V{high:.1f}H{right:.1f}V{low:.1f}Z"
                for left, right, low, high in zip(*ends, strict=True)
                if high == high
            )
            shapes.append(svg.element("path", d=outline, fill=one.colour))
        return across.framed(axes, [*shapes, axes.level(0, INK)])

    return Chart(draw, bars, look, _keys(bars, "square", 4), across.foot_pt)


def stacked(
    x: Any, series: Mapping[str, Any], lines: Mapping[str, Any] | None = None, **look: Unpack[Look]
) -> Chart:
    """Areas over a numeric x: positive values pile up, negative ones down. `lines` go on top."""
    areas, on_top = _complete(x, series), _complete(x, lines or {}, (INK, RED))
    look.setdefault("edges", _edges_around(x))
    across = _Across(areas | on_top, look)

    def draw(box: Box) -> str:
        values = np.nan_to_num([one.values for one in areas.values()]).reshape(-1, len(x))
        piles = [np.cumsum(side(values, 0), axis=0) for side in (np.maximum, np.minimum)]
        axes = across.axes(box, [*piles, [0], *(one.values for one in on_top.values())])
        corners = np.repeat(look["edges"], 2)
        shapes = []
        for at, one in reversed(list(enumerate(areas.values()))):  # inner ones cover outer ones
            outline = "".join(
                f"{axes.trace(corners, [0, *np.repeat(pile[at], 2), 0])}Z"
                for pile, sign in zip(piles, (1, -1), strict=True)
                if (sign * values[at] > 1e-4 * (axes.up.high - axes.up.low)).any()
            )
            sharp = "crispEdges"  # or the covered areas shine through at the rim
            shapes.append(svg.element("path", d=outline, fill=one.colour, shape_rendering=sharp))
        shapes += [axes.level(0, INK), *(_line(axes, across, one, 0.9) for one in on_top.values())]
        return across.framed(axes, shapes)

    return Chart(draw, areas | on_top, look, [*_keys(areas, "square", 4), *_line_keys(on_top)])


def heatmap(
    x: Any, series: Mapping[str, Any], unit: str, signed: bool = False, **look: Unpack[Look]
) -> Chart:
    """A row of colours for each series, the first on top. `signed` centres the scale on zero."""
    rows = _complete(x, series)
    look.setdefault("edges", _edges_around(x))

    def draw(box: Box) -> str:
        box, colours, key = colour_bar(box, [one.values for one in rows.values()], unit, signed)
        every = math.ceil(len(rows) * 11 / box.height)
        names = {
            float(at): svg.shortened(name, 9) for at, name in enumerate(rows) if at % every == 0
        }
        axes = Axes(box, _Across(rows, look).scale(box), Scale(len(rows) - 0.5, -0.5, names))
        return axes.framed(svg.cells(*box, colours) + key, look)

    return Chart(draw, rows, look | {"y_label": unit})


class _Across:
    """The x axis of a chart: numbers, intervals between `edges`, or categories."""

    def __init__(self, series: dict[str, Series], look: Look, as_categories: bool = False) -> None:
        self.look = look
        self._all = [at for one in series.values() for at in one.x]
        as_categories = as_categories or any(isinstance(at, str) for at in self._all)
        self._categories = (
            {at: n for n, at in enumerate(dict.fromkeys(self._all))} if as_categories else {}
        )
        self._names = [svg.shortened(str(at), 24) for at in self._categories]

    def places(self, one: Series) -> Array:
        return np.array([self._categories.get(at, at) for at in one.x], dtype=float)

    def scale(self, box: Box) -> Scale:
        if self._names:
            every = math.ceil(len(self._names) * 15 / box.width)
            ticks = {float(at): name for at, name in enumerate(self._names) if at % every == 0}
            return Scale(-0.5, len(self._names) - 0.5, ticks)
        is_whole = all(isinstance(at, int) for at in self._all)
        if "edges" in self.look:
            steps = (1, 2, 5) if is_whole else (1, 2, 3, 6)  # the latter divide a day
            return scale([self.look["edges"]], 9, margin=0, is_whole=is_whole, steps=steps)
        parts = [self._all, list(self.look.get("marks", ()))]
        is_log = self.look.get("log_x", False)
        return scale(parts, box.width / 40, is_log=is_log, is_whole=is_whole)

    def axes(self, box: Box, heights: Sequence[Any]) -> Axes:
        parts = [*heights, list(self.look.get("levels", {}).values())]
        up = scale(parts, box.height / 19, is_log=self.look.get("log_y", False))
        return Axes(box, self.scale(box), up)

    def framed(self, axes: Axes, shapes: Sequence[str]) -> str:
        return axes.framed("".join(shapes), self.look, self._is_crowded(axes.box.width))

    def foot_pt(self, width: float) -> float:
        return 34 + self._is_crowded(width) * slant_depth(self._names)

    def _is_crowded(self, width: float) -> bool:
        return any((svg.text_width(name) + 4) * len(self._names) > width for name in self._names)


def _line(axes: Axes, across: _Across, one: Series, width: float) -> str:
    if "edges" in across.look:
        path = axes.trace(np.repeat(across.look["edges"], 2)[1:-1], np.repeat(one.values, 2))
    else:
        path = axes.trace(across.places(one), one.values)
    return svg.stroke(path, one.colour, width, _DASHES if one.dashed else None)


def _dots(axes: Axes, across: _Across, one: Series, only_lone: bool = False) -> str:
    """`only_lone` keeps the points that no line reaches."""
    x, y = axes.x(across.places(one)), axes.y(one.values)
    shown = np.isfinite(x + y)
    if only_lone:
        around = np.pad(shown, 1)
        shown &= ~around[:-2] & ~around[2:]
    return "".join(
        svg.marker("circle", left, top, 2.3, fill=one.colour, fill_opacity=0.85)
        for left, top in zip(x[shown].tolist(), y[shown].tolist(), strict=True)
    )


def _keys(series: dict[str, Series], shape: str, radius: float) -> list[Key]:
    def key(label: str, one: Series) -> Key:
        return Key(label, lambda x, y: svg.marker(shape, x, y, radius, fill=one.colour))

    return [key(*item) for item in series.items()]


def _line_keys(series: dict[str, Series]) -> list[Key]:
    def key(label: str, one: Series) -> Key:
        dashes = _DASHES if one.dashed else None
        return Key(label, lambda x, y: svg.stroke(f"M{x - 6:.1f} {y}h12", one.colour, 1.5, dashes))

    return [key(*item) for item in series.items()]


def _complete(
    x: Any, series: Mapping[str, Any], colours: Sequence[str] = PALETTE
) -> dict[str, Series]:
    """Every series with its x as a list, its values as floats, and a colour."""
    complete = {}
    for at, (label, given) in enumerate(series.items()):
        one = given if isinstance(given, Series) else Series(given)
        places = np.asarray(x if one.x is None else one.x).tolist()
        values = np.array(one.values, dtype=float)
        if len(places) != len(values):
            raise ValueError(f"{label!r} has {len(values)} values for {len(places)} of x")
        colour = one.colour or colours[at % len(colours)]
        complete[str(label)] = Series(values, places, colour, one.dashed)
    return complete


def _bases(series: dict[str, Series]) -> list[Array]:
    """Where each series starts, if those before it are piled up and down from zero."""
    bases, above, below = [], np.zeros(1), np.zeros(1)
    for one in series.values():
        values = np.nan_to_num(one.values)
        bases.append(np.where(values >= 0, above, below))
        above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    return bases


def _edges_around(x: Any) -> Array:
    places = np.asarray(x, dtype=float)
    half = np.diff(places) / 2 if len(places) > 1 else np.array([0.5])
    return np.concatenate([places[:1] - half[0], places[:-1] + half, places[-1:] + half[-1]])
