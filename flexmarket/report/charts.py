"""The kinds of chart. `figure` sets one or more of them in a grid for a `page.Page`.

    figure(
        "savings",  # the stem of savings.svg and savings.csv
        "What each method saves, and how fast.",
        bar(["standard", "accelerated"], {"Saving": [3.1, 3.2]}, y_label="$", title="Saving"),
        line(rounds, {"standard": slow, "accelerated": fast}, x_label="Round", log_y=True),
    )

Every chart takes `x` and `series`, a mapping from a label to values, and the keywords of `Look`.
A series with an x of its own is given as `Series(values, x=...)`, which also sets its colour or
dashes. None and NaN leave a gap.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from flexmarket.report.figures import Chart, Look, Series, figure
from flexmarket.report.layers import (
    LETTER_PX,
    ROOM,
    TICKS,
    Key,
    Spec,
    amount,
    keyed,
    layer,
    literal,
    notes,
    nth,
    numbers,
    printable,
    shaded,
    shown,
    tooltip,
)
from flexmarket.report.style import (
    BLUE,
    DASHES,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PALETTE,
    PURPLE,
    RED,
    SKY,
    YELLOW,
)
from protocol.rounds import Array

__all__ = [
    "BLUE", "GREEN", "GREY", "INK", "ORANGE", "PURPLE", "RED", "SKY", "YELLOW",
    "Chart", "Series", "bar", "figure", "heatmap", "line", "on_one_scale", "scatter", "stacked",
]  # fmt: skip

_ZERO = layer([{"y": 0}], {"type": "rule", "color": INK, "strokeWidth": 0.8}, y=amount("y"))
_ROW_LABELS = 14


def line(x: Any, series: Mapping[str, Any], markers: bool = False, **look: Unpack[Look]) -> Chart:
    lines = _complete(x, series)
    colour = _colour([_line_key(*item) for item in lines.items()], look)
    layers = [_lines(lines, 0, 1.7, colour, look, y=_up(look))]
    if "edges" not in look and (dots := _rows(lines, look, only_lone=not markers)):
        layers.append(_dots(dots, colour, look))
    pointer = _readout(lines, look)
    return Chart(layers + _notes(lines, look), lines, look, pointer, reach=_finite(lines))


def scatter(x: Any, series: Mapping[str, Any], **look: Unpack[Look]) -> Chart:
    clouds = _complete(x, series)
    dots = _dots(_rows(clouds, look), _colour(_keys(clouds, "circle"), look), look)
    dots["mark"]["tooltip"] = _tip(clouds, look, shown("x"))
    return Chart([dots, *_notes(clouds, look)], clouds, look, _zoom(x[0]))


def bar(x: Any, series: Mapping[str, Any], stack: bool = False, **look: Unpack[Look]) -> Chart:
    """`x` names the categories. Series stand side by side or, with `stack`, on one another."""
    bars = _complete(x, series)
    names = [printable(name) for name in x]
    upright_px = round(LETTER_PX * len(names) * (1 + max(map(len, names), default=0)))
    slant = {
        "labelAngle": {"expr": f"{ROOM} < {upright_px} ? -35 : 0"},
        "labelAlign": {"expr": f"{ROOM} < {upright_px} ? 'right' : 'center'"},
        "labelBaseline": "top",
    }
    axis = {**slant, "labelExpr": nth(names, "datum.value")}
    across = {"field": "x", "type": "ordinal", "title": printable(look.get("x_label", ""))}
    rows = (
        {"series": at, "x": list(range(len(names))), "y": numbers(one.values)}
        for at, one in enumerate(bars.values())
    )
    drawn = layer(
        rows,
        {"type": "bar", "tooltip": _tip(bars, look, nth(names, "datum.x"))},
        x=across
        | {
            "axis": axis | {"labelOverlap": len(names) > _ROW_LABELS},
            "scale": {"paddingInner": 0.3},
        },
        y=_up(look, has_zero=True) | {"stack": "zero" if stack else None},
        color=_colour(_keys(bars, "square"), look),
        **{"order" if stack else "xOffset": {"field": "series", "type": "ordinal"}},
    )
    return Chart([drawn, _ZERO], bars, look)


def stacked(
    x: Any, series: Mapping[str, Any], lines: Mapping[str, Any] | None = None, **look: Unpack[Look]
) -> Chart:
    """Areas over a numeric x: positive values pile up, negative ones down. `lines` go on top."""
    areas, on_top = _complete(x, series), _complete(x, lines or {}, (INK, RED))
    look.setdefault("edges", _edges_around(x))
    colour = _colour([*_keys(areas, "square"), *(_line_key(*one) for one in on_top.items())], look)
    filled = {label: Series(np.nan_to_num(one.values)) for label, one in areas.items()}
    piles = layer(
        _rows(filled, look),
        {"type": "area", "interpolate": "step-after"},
        x=_across(areas, look),
        y=_up(look, has_zero=True) | {"stack": "zero"},
        color=colour,
        order={"field": "series"},
    )
    layers = [piles, _ZERO]
    if on_top:
        layers.append(_lines(on_top, len(areas), 1.2, colour, look, y=amount("y")))
    values, both = np.array([one.values for one in filled.values()]), areas | on_top
    tops = values.clip(min=0).sum(axis=0), values.clip(max=0).sum(axis=0), _finite(on_top)
    return Chart(layers, both, look, _readout(both, look), reach=np.hstack(tops))


def heatmap(
    x: Any, series: Mapping[str, Any], unit: str, signed: bool = False, **look: Unpack[Look]
) -> Chart:
    """A row of colours for each series, the first on top. `signed` centres the scale on zero."""
    rows = _complete(x, series)
    edges = numbers(look.setdefault("edges", _edges_around(x)))
    values = [one.values for one in rows.values()]
    place = [(look.get("y_label", "Row"), nth(rows, "datum.row")), (look["x_label"], shown("x"))]
    tip = tooltip([*place, (unit, shown("value"))])
    # Cells overlap a little, or the background would show between them.
    mark = {"type": "rect", "x2Offset": 0.7, "y2Offset": 0.7, "clip": True, "tooltip": tip}
    labelled = list(range(0, len(rows), math.ceil(len(rows) / _ROW_LABELS)))
    cells = layer(
        [{"row": at, "value": numbers(one)} for at, one in enumerate(values)],
        mark,
        {"window": [{"op": "row_number", "as": "at"}], "groupby": ["row"]},
        {"filter": "isValid(datum.value)"},
        {"calculate": f"{literal(edges)}[datum.at - 1]", "as": "x"},
        {"calculate": f"{literal(edges)}[datum.at]", "as": "end"},
        {"calculate": "datum.row - 0.5", "as": "top"},
        {"calculate": "datum.row + 0.5", "as": "bottom"},
        x=_across(rows, look),
        x2={"field": "end"},
        y=amount(
            "top",
            title=look.get("y_label"),
            scale={"domain": [len(rows) - 0.5, -0.5], "nice": False, "zero": False},
            axis={
                "values": labelled,
                "labelExpr": nth(rows, "datum.value"),
                "grid": False,
                "labelLimit": 90,
            },
        ),
        y2={"field": "bottom"},
        color=shaded(unit, values if signed else None),
    )
    return Chart([cells], rows, look | {"y_label": unit}, _zoom(look["edges"][0]))


def on_one_scale(*charts: Chart | None) -> list[Chart]:
    """Lines and areas with the same y axis."""
    values = np.concatenate([[], *(chart.reach for chart in charts if chart)])
    room = [_room(values.min(), values.max())] if len(values) else []
    return [replace(chart, layers=chart.layers + room) for chart in charts if chart]


def _room(low: float, high: float) -> Spec:
    """Draws nothing, but the y axis spans it."""
    return layer([{"y": numbers([low, high])}], {"type": "rule", "opacity": 0}, y=amount("y"))


def _finite(series: dict[str, Series]) -> Array:
    values = np.concatenate([[], *(one.values for one in series.values())])
    return values[np.isfinite(values)]


def _across(series: dict[str, Series], look: Look) -> Spec:
    axis: Spec = {"tickCount": 8, "format": TICKS}
    if series and all(isinstance(at, int) for one in series.values() for at in one.x):
        axis |= {"tickMinStep": 1}
    scale = {"zero": False, "nice": False, "padding": 0 if "edges" in look else 10}
    return amount("x", title=printable(look.get("x_label", "")), scale=scale, axis=axis)


def _up(look: Look, has_zero: bool = False) -> Spec:
    scale: Spec = {"zero": True} if has_zero else {"zero": False, "nice": False, "padding": 6}
    axis: Spec = {"tickCount": 6}
    if look.get("log_y"):
        scale = {"type": "log", "nice": True}
        powers = "datum.value < 1e-3 ? format(datum.value, '~e') : format(datum.value, ',~g')"
        axis = {"tickCount": 8, "labelExpr": f"datum.label ? ({powers}) : ''"}
        axis["gridOpacity"] = {"expr": "datum.label ? 1 : 0"}
    return amount("y", title=printable(look.get("y_label", "")), scale=scale, axis=axis)


def _rows(
    series: dict[str, Series], look: Look, first: int = 0, only_lone: bool = False
) -> list[Spec]:
    """`only_lone` keeps the points that no line reaches."""
    rows = []
    for at, one in enumerate(series.values(), first):
        x, y = (
            one.x,
            np.where(one.values > 0, one.values, np.nan) if look.get("log_y") else one.values,
        )
        has = np.pad(np.isfinite(y), 1)
        if "edges" in look:  # a step lasts until the next point, so each run needs a last one
            ends = np.flatnonzero(has[1:-1] & ~has[2:]) + 1
            x = np.insert(look["edges"][:-1], ends, look["edges"][ends])
            y = np.insert(y, ends, y[ends - 1])
        if only_lone:
            lone = has[1:-1] & ~has[:-2] & ~has[2:]
            x, y = np.asarray(x)[lone], y[lone]
        if len(y):
            rows.append({"series": at, "x": numbers(x), "y": numbers(y)})
    return rows


def _lines(
    lines: dict[str, Series], first: int, width: float, colour: Spec, look: Look, y: Spec
) -> Spec:
    dashed = [at for at, one in enumerate(lines.values(), first) if one.dashed]
    mark = {"type": "line", "strokeWidth": width, "strokeJoin": "round"}
    mark["interpolate"] = "step-after" if "edges" in look else "linear"
    dashes = {"condition": {"test": {"field": "series", "oneOf": dashed}, "value": DASHES}}
    return layer(
        _rows(lines, look, first),
        mark,
        x=_across(lines, look),
        y=y,
        color=colour,
        **{"strokeDash": dashes | {"value": [1, 0]}} if dashed else {},
    )


def _dots(rows: list[Spec], colour: Spec, look: Look) -> Spec:
    mark = {"type": "circle", "size": 38, "opacity": 0.85}
    return layer(rows, mark, x=_across({}, look), y=_up(look), color=colour)


def _notes(series: dict[str, Series], look: Look) -> list[Spec]:
    """A series that is constant, but for solver noise, is given some room above and below."""
    values = _finite(series)
    middle = (values.min() + values.max()) / 2 if len(values) else 0.0
    layers = notes(look.get("levels", {}), look.get("marks", {}), middle)
    if len(values) and np.ptp(values) <= 1e-6 * max(abs(top := values.max()), 1e-3):
        reach = abs(top) / 20 if abs(top) > 1e-6 else 1.0
        layers.append(_room(top - reach, top + reach))
    return layers


def _readout(series: dict[str, Series], look: Look) -> Spec:
    """A strip for each x, whose tooltip has all series."""
    places = sorted({at for one in series.values() for at in one.x})
    edges = numbers(look.get("edges", _edges_around(places)))
    row = {"x": edges[:-1], "end": edges[1:], "at": numbers(places)}
    lines = [(look.get("x_label", "x"), shown("at"))]
    for at, (label, one) in enumerate(series.items()):
        known = dict(zip(one.x, numbers(one.values), strict=True))
        row[f"y{at}"] = [known.get(place) for place in places]
        lines.append((label, shown(f"y{at}")))
    mark = {"type": "rect", "color": INK, "tooltip": tooltip(lines)}
    return layer([row], mark, x=amount("x"), x2={"field": "end"})


def _zoom(x: float) -> Spec:
    """For a chart whose marks have their own tooltips: a strip of no width."""
    return layer([{"x": float(x)}], {"type": "rect"}, x=amount("x"), x2={"field": "x"})


def _tip(series: dict[str, Series], look: Look, x: str) -> Spec:
    place = [("Series", nth(series, "datum.series")), (look.get("x_label") or "At", x)]
    return tooltip([*place, (look.get("y_label") or "Value", shown("y"))])


def _colour(keys: list[Key], look: Look) -> Spec:
    """A lone series needs no legend if the title or the y axis names it."""
    named = f"{look.get('title', '')} {look.get('y_label', '')}".lower()
    return keyed(keys, has_legend=len(keys) != 1 or keys[0].label.lower() not in named)


def _keys(series: dict[str, Series], symbol: str) -> list[Key]:
    return [Key(label, str(one.colour), symbol) for label, one in series.items()]


def _line_key(label: str, one: Series) -> Key:
    return Key(label, str(one.colour), "dashed" if one.dashed else "line")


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


def _edges_around(x: Any) -> Array:
    places = np.asarray(x, dtype=float)
    half = np.diff(places) / 2 if len(places) > 1 else np.array([0.5])
    return np.concatenate([places[:1] - half[0], places[:-1] + half, places[-1:] + half[-1]])
