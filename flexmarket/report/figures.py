"""Charts set in a grid with their titles and legends, as SVG, and their data as CSV."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from flexmarket.report import svg
from flexmarket.report.axes import Box, Look
from flexmarket.report.page import Figure
from protocol.files import table_text

_WIDTH_PT = 690
_LEFT_PT, _RIGHT_PT = 58, 14
_LEGEND_ROW_PT = 13


@dataclass(frozen=True)
class Series:
    values: Any
    x: Any = None
    colour: str | None = None
    dashed: bool = False


class Key(NamedTuple):
    label: str
    sample: Callable[[float, float], str]
    """Draws the series' sign around a point."""


@dataclass(frozen=True)
class Chart:
    """`draw` gives the SVG that fills a box. `series`, each with its x, go into the CSV file."""

    draw: Callable[[Box], str]
    series: dict[str, Series]
    look: Look
    legend: Sequence[Key] = ()
    foot_pt: Callable[[float], float] = lambda _: 34
    """The room that it needs below a box of a given width."""


def figure(
    name: str, caption: str, *charts: Chart | None, columns: int = 2, height_in: float = 2.1
) -> Figure | None:
    """Draw the charts in a grid, each `height_in` high. None is left out; so is an empty figure.

    If the charts share their x label, the CSV has that column and one for each series.
    Otherwise it has the columns chart, series, x and y.
    """
    drawn = [chart for chart in charts if chart]
    if not drawn:
        return None
    columns = min(columns, len(drawn))
    cell, height = _WIDTH_PT // columns, round(72 * height_in)
    width = cell - _LEFT_PT - _RIGHT_PT
    letters = iter("abcdefghijklmnopqrstuvwxyz")
    parts, top = [], 0
    for first in range(0, len(drawn), columns):
        row = drawn[first : first + columns]
        legends = [list(_legend(chart, width + _RIGHT_PT)) for chart in row]
        has_titles = len(drawn) > 1 or "title" in row[0].look
        keys_top = top + (22 if has_titles else 6)
        plot_top = (
            keys_top + 4 + _LEGEND_ROW_PT * max(keys[-1][1] + 1 if keys else 0 for keys in legends)
        )
        for at, (chart, legend) in enumerate(zip(row, legends, strict=True)):
            left, title = at * cell + _LEFT_PT, chart.look.get("title", "")
            title = f"({next(letters, '·')}) {title}" if len(drawn) > 1 else title
            parts.append(svg.text(left, top + 16, title, font_weight="bold", font_size=9.5))
            for x, line, key in legend:
                y = keys_top + 5 + line * _LEGEND_ROW_PT
                parts += [
                    key.sample(left + x + 6, y),
                    svg.text(left + x + 15, y + 3, key.label, font_size=8.5),
                ]
            parts.append(chart.draw(Box(left, plot_top, width, height)))
        top = plot_top + height + math.ceil(max(chart.foot_pt(width) for chart in row))
    return Figure(name, caption, svg.document(_WIDTH_PT, top, "".join(parts)), _csv(drawn))


def _legend(chart: Chart, room: float) -> Iterator[tuple[float, int, Key]]:
    """Each key's offset and line. A lone series needs none if the title or the y axis names it."""
    named = f"{chart.look.get('title', '')} {chart.look.get('y_label', '')}".lower()
    if len(chart.legend) == 1 and chart.legend[0].label.lower() in named:
        return
    x, line = 0.0, 0
    for key in chart.legend:
        label = svg.shortened(key.label)
        size = 15 + svg.text_width(label)
        if x and x + size > room:
            x, line = 0.0, line + 1
        yield x, line, key._replace(label=label)
        x += size + 8


def _csv(charts: list[Chart]) -> str:
    found = [(chart.look, label, one) for chart in charts for label, one in chart.series.items()]
    x_labels = {chart.look.get("x_label", "x") for chart in charts}
    if len(x_labels) > 1 or any(len(set(one.x)) < len(one.x) for _, _, one in found):
        rows = (
            (look.get("title", ""), label, at, value)
            for look, label, one in found
            for at, value in zip(one.x, _cells(one.values), strict=True)
        )
        return table_text(("chart", "series", "x", "y"), rows)
    header = [*x_labels]
    for look, label, _ in found:
        title = look.get("title") if len(charts) > 1 else None
        unit = f" [{look['y_label']}]" if look.get("y_label") else ""
        header.append(f"{title}: {label}{unit}" if title else f"{label}{unit}")
    columns = [dict(zip(one.x, _cells(one.values), strict=True)) for _, _, one in found]
    places = dict.fromkeys(at for column in columns for at in column)
    return table_text(header, ([at, *(column.get(at) for column in columns)] for at in places))


def _cells(values: Any) -> list[float | None]:
    """Seven significant digits."""
    finite = np.isfinite(values).tolist()
    return [
        float(f"{one:.7g}") if ok else None for one, ok in zip(values.tolist(), finite, strict=True)
    ]
