"""Charts set in a grid, as one Vega-Lite specification with its data as CSV."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypedDict

from flexmarket.report import style
from flexmarket.report.layers import ROOM, Spec, numbers, printable
from protocol.files import table_text, write_atomically

FORMATS = ("svg", "png", "pdf", "csv", "json")
_WIDTH_PX, _AXES_PX = 920, 90
_PNG_SCALE = 300 / 96
_SVG_ID = re.compile(r'( id="|="url\(#)(clip\d+|gradient_\d+)')


class Look(TypedDict, total=False):
    title: str
    x_label: str
    y_label: str
    log_y: bool
    levels: Mapping[str, float]
    """Labelled horizontal lines, such as a limit or a tolerance."""
    marks: Mapping[float, str]
    """Labelled vertical lines."""
    edges: Any
    """The bounds of the intervals that x stands for, one more than x. Values are drawn as steps."""


@dataclass(frozen=True)
class Series:
    values: Any
    x: Any = None
    colour: str | None = None
    dashed: bool = False


@dataclass(frozen=True)
class Chart:
    """`series`, each with its x, go into the CSV file."""

    layers: list[Spec]
    series: dict[str, Series]
    look: Look
    pointer: Spec | None = None
    """A layer that draws nothing until the pointer is on it. It also zooms the x axis."""
    least_width_px: int = 0
    reach: Any = ()
    """Values that its y axis spans."""


@dataclass(frozen=True)
class Figure:
    """`name` is the stem of its files."""

    name: str
    caption: str
    spec: Spec = field(repr=False)
    csv: str = field(repr=False)

    def save(self, path: str | Path) -> None:
        """Write it in the format that the path's ending names."""
        write_atomically(Path(path), self.content(Path(path).suffix.lower().lstrip(".")))

    def content(self, ending: str) -> bytes:
        if ending not in FORMATS:
            raise ValueError(f"a figure is saved as {', '.join(FORMATS)}; not as {ending!r}")
        if ending in ("csv", "json"):
            return (self.csv if ending == "csv" else json.dumps(self.spec)).encode(errors="replace")
        if ending == "svg":
            return self._svg.encode()
        import vl_convert

        if ending == "png":
            return vl_convert.svg_to_png(self._svg, ppi=72 * _PNG_SCALE)
        return vl_convert.svg_to_pdf(self._svg)

    @cached_property
    def _svg(self) -> str:
        import vl_convert

        charts = [
            chart | {"layer": [one for one in chart["layer"] if "params" not in one]}
            for chart in self.spec["concat"]
        ]
        svg = vl_convert.vegalite_to_svg(self.spec | {"concat": charts}, allowed_base_urls=[])
        # Vega numbers these on across figures, and the same figure is to give the same file.
        names: dict[str, str] = {}
        return _SVG_ID.sub(lambda one: one[1] + names.setdefault(one[2], f"id{len(names)}"), svg)

    def _repr_mimebundle_(self, **_: object) -> dict[str, object]:
        """Notebooks that do not know Vega-Lite show the picture."""
        return {
            "application/vnd.vegalite.v5+json": self.spec,
            "image/svg+xml": self._svg,
        }


def figure(
    name: str,
    caption: str,
    *charts: Chart | None,
    columns: int = 2,
    height_in: float = 2.1,
    slider: Spec | None = None,
) -> Figure | None:
    """Set the charts in a grid, each `height_in` high. None is left out; so is an empty figure.

    If the charts share their x label, the CSV has that column and one for each series.
    Otherwise it has the columns chart, series, x and y.
    """
    drawn = [chart for chart in charts if chart]
    if not drawn:
        return None
    columns = min(columns, len(drawn))
    size = {"width": _WIDTH_PX // columns - _AXES_PX, "height": round(96 * height_in)}
    views = []
    for at, chart in enumerate(drawn):
        title = printable(chart.look.get("title", ""))
        title = f"({chr(ord('a') + at)}) {title}" if len(drawn) > 1 else title
        views.append({"title": title, **size, "layer": chart.layers + _pointer(chart, at)})
    apart = dict.fromkeys(("color", "strokeDash", "strokeWidth"), "independent")
    spec = {
        "$schema": "https://vega.github.io/schema/vega-lite/v5.json",
        "usermeta": {"leastWidth": max(chart.least_width_px for chart in drawn)},
        "config": style.CONFIG,
        "params": [{"name": ROOM, "value": size["width"]}, *[slider] * bool(slider)],
        "columns": columns,
        "concat": views,
        "resolve": {"scale": apart},
    }
    return Figure(name, caption, spec, _csv(drawn))


def _pointer(chart: Chart, number: int) -> list[Spec]:
    if chart.pointer is None:
        return []
    # Without `fields` it would select by Vega's id, which all strips of one flattened row share.
    pointed = {"type": "point", "fields": ["x"], "on": "pointerover", "clear": "pointerout"}
    zoom = {"type": "interval", "encodings": ["x"], "zoom": "wheel![event.ctrlKey]"}
    params = [
        {"name": f"pointed{number}", "select": pointed},
        {"name": f"zoom{number}", "select": zoom, "bind": "scales"},
    ]
    tint = {"condition": {"param": f"pointed{number}", "empty": False, "value": 0.12}, "value": 0}
    encoding = chart.pointer["encoding"] | {"fillOpacity": tint}
    return [chart.pointer | {"params": params, "encoding": encoding}]


def _csv(charts: list[Chart]) -> str:
    found = [(chart.look, label, one) for chart in charts for label, one in chart.series.items()]
    x_labels = {chart.look.get("x_label", "x") for chart in charts}
    if len(x_labels) > 1 or any(len(set(one.x)) < len(one.x) for _, _, one in found):
        rows = (
            (look.get("title", ""), label, at, value)
            for look, label, one in found
            for at, value in zip(one.x, numbers(one.values), strict=True)
        )
        return table_text(("chart", "series", "x", "y"), rows)
    header = [*x_labels]
    for look, label, _ in found:
        title = look.get("title") if len(charts) > 1 else None
        unit = f" [{look['y_label']}]" if look.get("y_label") else ""
        header.append(f"{title}: {label}{unit}" if title else f"{label}{unit}")
    columns = [dict(zip(one.x, numbers(one.values), strict=True)) for _, _, one in found]
    places = dict.fromkeys(at for column in columns for at in column)
    return table_text(header, ([at, *(column.get(at) for column in columns)] for at in places))
