"""The Vega-Lite pieces that all charts share.

Users' text goes in as data, or through `nth` or `tooltip`. It is never a field's name, which
Vega-Lite would read as a path and put into its own expressions.
"""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from flexmarket.report import style

Spec = dict[str, Any]

ROOM = "room"
"""The parameter that holds a chart's width, by which its legend wraps."""
SYMBOLS = {
    "line": "M-1.5,-.2H1.5V.2H-1.5Z",
    "dashed": "M-1.5,-.2H-.3V.2H-1.5ZM.3,-.2H1.5V.2H.3Z",
    "ring": "M-1,0A1,1 0 1 1 1,0A1,1 0 1 1 -1,0ZM-.75,0A.75,.75 0 1 0 .75,0A.75,.75 0 1 0 -.75,0Z",
    "frame": "M-1,-1H1V1H-1ZM-.75,-.75V.75H.75V-.75Z",
}
"""Beside Vega's own, such as "square" and "circle"."""
TICKS = ",.6~g"
"""Vega's own format takes its digits from the range, and has none where all values are the same."""
LETTER_PX, _SYMBOL_PX = 6.2, 34
_UNPRINTABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class Key(NamedTuple):
    """An entry of a legend."""

    label: str
    colour: str
    symbol: str


def printable(text: object) -> str:
    """XML has no way to write most control characters."""
    return _UNPRINTABLE.sub("\ufffd", str(text))


def literal(value: object) -> str:
    """As an expression."""
    return json.dumps(value)


def nth(texts: Iterable[object], index: str) -> str:
    """The expression for one of the texts. Each gets a first character that is cut off again, as
    Vega fails on strings such as "if" and "constructor"."""
    return f"substring({literal([f'.{printable(text)}' for text in texts])}[{index}], 1)"


def numbers(values: Any) -> list[float | None]:
    """Seven significant digits and at most nine decimals. What is not finite is None."""
    return [
        float(f"{one:.7g}") + 0.0 if abs(one) < np.inf else None
        for one in np.asarray(values, dtype=float).round(9).tolist()
    ]


def layer(
    rows: Iterable[Mapping[str, Any]], mark: Spec, *transforms: Spec, **encoding: Any
) -> Spec:
    """A list in a row stands for as many rows, which keeps a page small."""
    values = list(rows)
    lists = [name for row in values[:1] for name, one in row.items() if isinstance(one, list)]
    return {
        "data": {"values": values},
        "transform": [{"flatten": lists}] * bool(lists) + list(transforms),
        "mark": mark,
        "encoding": encoding,
    }


def amount(field: str, **more: Any) -> Spec:
    return {"field": field, "type": "quantitative", **more}


def shown(field: str) -> str:
    """The expression for a number under the pointer."""
    return f"isValid(datum.{field}) ? format(datum.{field}, ',.6~g') : '–'"


def tooltip(lines: Iterable[tuple[str, str]]) -> Spec:
    """Each line is a label and an expression. The space that ends a label keeps it apart from the
    names that mean something else there, such as `image` and `constructor`."""
    pairs = (f"{literal(printable(label) + ' ')}: {value}" for label, value in lines)
    return {"expr": f"{{{', '.join(pairs)}}}"}


def keyed(keys: Sequence[Key], has_legend: bool = True) -> Spec:
    """A colour by the field `series`, which counts `keys` from 0."""
    labels = [printable(key.label) for key in keys]
    symbols = [SYMBOLS.get(key.symbol, key.symbol) for key in keys]
    widths = sorted((_SYMBOL_PX + LETTER_PX * min(len(one), 40) for one in labels), reverse=True)
    needs = np.cumsum(widths).round().tolist()[1:]
    legend = {
        "title": None,
        "orient": "bottom",
        "direction": "horizontal",
        "labelExpr": nth(labels, "datum.value"),
        "symbolType": {"expr": f"{literal(symbols)}[datum.value]"},
        "symbolStrokeWidth": 0,
        "symbolSize": 120,
        "symbolOpacity": 1,
        "symbolFillColor": {"expr": f"{literal([key.colour for key in keys])}[datum.value]"},
        "columns": {"expr": " + ".join(["1", *(f"({ROOM} > {one:g})" for one in needs)])},
    }
    return {
        "field": "series",
        "type": "nominal",
        "scale": {"domain": list(range(len(keys))), "range": [key.colour for key in keys]},
        "legend": legend if has_legend else None,
    }


def shaded(unit: str, signed: Any = None) -> Spec:
    """A colour by the field `value`. For the values `signed`, the scale is centred on zero."""
    scale: Spec = {"scheme": "viridis", "zero": False}
    if signed is not None:
        reach = float(np.nanmax(np.abs(signed), initial=1e-3))
        ends = numbers(np.linspace(-reach, reach, len(style.DIVERGING)))
        scale = {"domain": ends, "range": list(style.DIVERGING), "interpolate": "rgb"}
    legend = {
        "title": printable(unit),
        "titleOrient": "right",
        "titleAnchor": "middle",
        "titleLimit": 400,
        "titlePadding": 8,
        "gradientLength": {"expr": "min(height, 260)"},
        "gradientThickness": 9,
        "tickCount": 5,
        "format": TICKS,
    }
    return amount("value", scale=scale, legend=legend)


def notes(levels: Mapping[str, float], marks: Mapping[float, str], middle: float) -> list[Spec]:
    """Labelled horizontal and vertical lines. A level's label faces the `middle` of the chart."""
    layers = []
    label = {"text": {"field": "label"}}
    if levels:
        rows = [{"y": y, "label": text, "is_high": bool(y > middle)} for text, y in levels.items()]
        rule = {"type": "rule", "color": style.RED, "strokeDash": style.DASHES}
        text: Spec = {"type": "text", "color": style.RED, "align": "left"}
        text["dy"] = {"expr": "datum.is_high ? 8 : -7"}
        layers += [
            layer(rows, rule, y=amount("y")),
            layer(rows, text, x={"value": 5}, y=amount("y"), **label),
        ]
    if rows := [{"x": x, "label": text} for x, text in marks.items()]:
        rule = {"type": "rule", "color": style.GREY, "strokeDash": [2, 2]}
        text = {"type": "text", "color": style.SOFT, "align": "left", "dx": 4}
        layers += [
            layer(rows, rule, x=amount("x")),
            layer(rows, text, x=amount("x"), y={"value": 7}, **label),
        ]
    return layers
