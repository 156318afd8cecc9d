"""Charts, and `figure`, which turns one or more of them into SVG and CSV for a `page.Page`.

    figure(
        "savings",  # the stem of savings.svg and savings.csv
        "What each method saves, and how fast.",
        bar(["standard", "accelerated"], {"Saving": [3.1, 3.2]}, y_label="$", title="Saving"),
        line(rounds, {"standard": slow, "accelerated": fast}, x_label="Round", log_y=True),
    )

Every chart takes `x` and `series`, a mapping from a label to values, and the keywords of `Look`.
A series with an x of its own is given as `Series(values, x=...)`, which also sets its colour or
dashes. None and NaN leave a gap. Labels are drawn as they are: `$` starts no formula.

Importing this module raises InputError, with the remedy, if matplotlib is missing.
"""

import io
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict, Unpack

import numpy as np

from agent_kit.problems import InputError, Problem
from flexmarket.report.page import Figure
from protocol.files import table_text
from protocol.rounds import Array

try:
    import matplotlib
    import matplotlib.figure
    import matplotlib.style
    from matplotlib import ticker
    from matplotlib.axes import Axes
except ImportError:
    _REMEDY = "is needed to draw a page; install it with: pip install 'flexmarket[report]'"
    raise InputError([Problem(Path("matplotlib"), _REMEDY)]) from None

BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
SKY, YELLOW, INK, GREY = "#56b4e9", "#f0d442", "#1c2530", "#9aa4ae"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, GREY)
"""Okabe and Ito's colours, which colour-blind readers can tell apart."""

_WIDTH_IN = 9.6
_LEGEND_ROW_IN = 0.19
_LETTER_IN = 0.068
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_STYLE = {
    "font.size": 9,
    "font.sans-serif": ["Arial", "Liberation Sans", "Helvetica", "DejaVu Sans"],
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "flexmarket",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "grid.color": "#e4e8ec",
    "grid.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
}


class Look(TypedDict, total=False):
    title: str
    x_label: str
    y_label: str
    log_x: bool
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
    """`draw` puts it on the axes. `series`, each with its x, are its data for the CSV file."""

    draw: Callable[[Axes], None]
    series: dict[str, Series]
    look: Look
    legend: Sequence[str] = ()
    """The labels of the artists that `draw` labels, in their order."""


def line(x: Any, series: Mapping[str, Any], markers: bool = False, **look: Unpack[Look]) -> Chart:
    lines = _complete(x, series)

    def draw(axes: Axes) -> None:
        _draw_lines(axes, lines, look, markers)

    return Chart(draw, lines, look, list(lines))


def scatter(x: Any, series: Mapping[str, Any], **look: Unpack[Look]) -> Chart:
    clouds = _complete(x, series)

    def draw(axes: Axes) -> None:
        for label, one in clouds.items():
            axes.plot(one.x, one.values, "o", ms=4.5, mew=0, alpha=0.8, c=one.colour, label=label)

    return Chart(draw, clouds, look, list(clouds))


def bar(x: Any, series: Mapping[str, Any], stack: bool = False, **look: Unpack[Look]) -> Chart:
    """`x` names the categories. Series stand side by side or, with `stack`, on one another."""
    bars = _complete(x, series)

    def draw(axes: Axes) -> None:
        places = np.arange(len(x))
        width = 0.7 / (1 if stack else max(len(bars), 1))
        for at, ((label, one), base) in enumerate(zip(bars.items(), _bases(bars), strict=True)):
            shift = 0 if stack else (at - (len(bars) - 1) / 2) * width
            bottom = base if stack else None
            axes.bar(places + shift, one.values, width, bottom, color=one.colour, label=label)
        names = [_short(str(name), 24) for name in x]
        every = math.ceil(len(names) / 48) or 1
        room_in = axes.get_position().width * _WIDTH_IN
        crowded = max(map(len, names), default=0) * len(names) * _LETTER_IN > room_in
        slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
        axes.set_xticks(places[::every], names[::every], **(slant if crowded else {}))
        if not look.get("log_y"):
            axes.axhline(0, color=INK, lw=0.6)

    return Chart(draw, bars, look, list(bars))


def stacked(
    x: Any, series: Mapping[str, Any], lines: Mapping[str, Any] | None = None, **look: Unpack[Look]
) -> Chart:
    """Areas over a numeric x: positive values pile up, negative ones down. `lines` go on top."""
    areas, on_top = _complete(x, series), _complete(x, lines or {}, (INK, RED))

    def draw(axes: Axes) -> None:
        corners = np.repeat(look["edges"] if "edges" in look else _edges_around(x), 2)[1:-1]
        for (label, one), base in zip(areas.items(), _bases(areas), strict=True):
            low, high = np.repeat([base, base + np.nan_to_num(one.values)], 2, axis=1)
            idle = np.repeat(abs(np.nan_to_num(one.values)) < 1e-6, 2)
            axes.fill_between(corners, low, high, ~idle, lw=0, fc=one.colour, label=label)
        axes.axhline(0, color=INK, lw=0.6)
        _draw_lines(axes, on_top, look, width=1.0)

    return Chart(draw, areas | on_top, look, [*areas, *on_top])


def heatmap(
    x: Any, series: Mapping[str, Any], unit: str, signed: bool = False, **look: Unpack[Look]
) -> Chart:
    """A row of colours for each series, the first on top. `signed` centres the scale on zero."""
    rows = _complete(x, series)

    def draw(axes: Axes) -> None:
        values = np.array([one.values for one in rows.values()])
        edges = look["edges"] if "edges" in look else _edges_around(x)
        reach = float(np.nanmax(abs(values))) or 1.0
        image = axes.imshow(
            values,
            "RdBu" if signed else "viridis",
            vmin=-reach if signed else None,
            vmax=reach if signed else None,
            aspect="auto",
            interpolation="none",
            extent=(edges[0], edges[-1], len(rows) - 0.5, -0.5),
        )
        every = math.ceil(len(rows) / 12)
        axes.set_yticks(range(0, len(rows), every), [_short(name, 9) for name in rows][::every])
        axes.grid(False)
        colour_bar(axes, image, unit)

    return Chart(draw, rows, look)


def colour_bar(axes: Axes, coloured: Any, label: str) -> None:
    """Give up the right edge of `axes` to the scale of `coloured`."""
    left, bottom, width, height = axes.get_position().bounds
    axes.set_position((left, bottom, width - 0.75 / _WIDTH_IN, height))
    strip = axes.figure.add_axes((left + width - 0.65 / _WIDTH_IN, bottom, 0.1 / _WIDTH_IN, height))
    scale = axes.figure.colorbar(coloured, strip, label=label)
    scale.outline.set_visible(False)  # type: ignore[operator]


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
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the reader's fonts draw the text
        warnings.filterwarnings("ignore", "Data has no positive values")
        text = io.StringIO()
        sheet = _lay_out(drawn, min(columns, len(drawn)), height_in)
        sheet.savefig(
            text, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    return Figure(name, caption, _compact(text.getvalue()), _csv(drawn))


def _lay_out(charts: list[Chart], columns: int, height_in: float) -> matplotlib.figure.Figure:
    """Margins are worked out here: matplotlib's layout engines would draw everything twice."""
    cell_in = _WIDTH_IN / columns
    left_in, plot_in = 0.78, cell_in - 0.95
    grid = [charts[at : at + columns] for at in range(0, len(charts), columns)]
    keys_in = [max(_legend_shape(one, plot_in)[0] for one in row) * _LEGEND_ROW_IN for row in grid]
    heads_in = [keys + 0.36 for keys in keys_in]
    feet_in = [max(_foot_in(one, plot_in) for one in row) for row in grid]
    top_in = total_in = sum(heads_in) + sum(feet_in) + height_in * len(grid)
    sheet = matplotlib.figure.Figure((_WIDTH_IN, total_in))
    letters = iter("abcdefghijklmnopqrstuvwxyz")
    for row, head_in, foot_in in zip(grid, heads_in, feet_in, strict=True):
        bottom_in = top_in - head_in - height_in
        for at, chart in enumerate(row):
            left = (at * cell_in + left_in) / _WIDTH_IN
            box = (left, bottom_in / total_in, plot_in / _WIDTH_IN, height_in / total_in)
            title = chart.look.get("title", "")
            title = f"({next(letters, '·')}) {title}" if len(charts) > 1 else title
            sheet.text(left, (top_in - 0.22) / total_in, title, weight="bold", size=9.5)
            _draw(sheet.add_axes(box), chart, _legend_shape(chart, plot_in)[1])
        top_in = bottom_in - foot_in
    return sheet


def _legend_shape(chart: Chart, room_in: float) -> tuple[int, int]:
    """Rows and columns. A lone series needs no legend if an axis or the title names it."""
    sizes = [0.36 + _LETTER_IN * 0.88 * len(_short(label)) for label in chart.legend]
    named = chart.look.get("title", "") + chart.look.get("y_label", "")
    if not sizes or (len(sizes) == 1 and chart.legend[0].lower() in named.lower()):
        return 0, 0
    for rows in range(1, len(sizes) + 1):
        columns = math.ceil(len(sizes) / rows)
        if sum(max(part) for part in np.array_split(sizes, columns)) <= room_in + 0.15:
            break
    return rows, columns


def _foot_in(chart: Chart, room_in: float) -> float:
    """Room for the x axis, whose categories are slanted if they are crowded."""
    x = next((one.x for one in chart.series.values()), ())
    letters = max((len(_short(name, 24)) for name in x if isinstance(name, str)), default=0)
    crowded = letters * len(x) * _LETTER_IN > room_in
    return 0.5 + crowded * 0.55 * letters * _LETTER_IN


def _draw(axes: Axes, chart: Chart, legend_columns: int) -> None:
    look = chart.look
    axes.grid(axis="y")
    axes.set_title("", y=1)  # spares the search for its place
    axes.locator_params(axis="y", nbins=6)
    for axis, is_log, set_scale in (
        (axes.xaxis, look.get("log_x"), axes.set_xscale),
        (axes.yaxis, look.get("log_y"), axes.set_yscale),
    ):
        if is_log:
            set_scale("log", nonpositive="mask")
            axis.set_major_formatter(ticker.FuncFormatter(_power_of_ten))
            axis.set_minor_locator(ticker.NullLocator())
    is_whole = all(isinstance(at, int) for one in chart.series.values() for at in one.x)
    if is_whole and not look.get("log_x"):
        axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    chart.draw(axes)
    if "edges" in look:
        axes.set_xlim(look["edges"][0], look["edges"][-1])
        axes.xaxis.set_major_locator(ticker.MaxNLocator(9, steps=[1, 2, 3, 6, 10]))
    if look.get("log_y"):  # a narrow range may hold no power of ten
        low, high = np.log10(axes.get_ylim())
        if high - low < 2:
            axes.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
    note: dict[str, Any] = {"textcoords": "offset points", "size": 8}
    for label, level in look.get("levels", {}).items():
        axes.axhline(level, color=RED, lw=0.8, ls=(0, (4, 3)))
        axes.annotate(label, (0, level), (4, 3), axes.get_yaxis_transform(), color=RED, **note)
    for place, label in look.get("marks", {}).items():
        axes.axvline(place, color=GREY, lw=0.8, ls=":")
        axes.annotate(
            label, (place, 1), (3, -8), axes.get_xaxis_transform(), color="#5a6672", **note
        )
    axes.set(xlabel=look.get("x_label", ""), ylabel=look.get("y_label", ""))
    if legend_columns:
        artists = {one.get_label(): one for one in (*axes.get_children(), *axes.containers)}
        axes.legend(
            [artists[label] for label in chart.legend],
            [_short(label) for label in chart.legend],
            loc="lower left",
            bbox_to_anchor=(0, 1.02),
            ncols=legend_columns,
            borderaxespad=0,
            borderpad=0,
            handlelength=1.3,
            handletextpad=0.45,
            columnspacing=1.1,
            labelspacing=0.4,
        )


def _draw_lines(
    axes: Axes, lines: dict[str, Series], look: Look, markers: bool = False, width: float = 1.3
) -> None:
    for label, one in lines.items():
        style: dict[str, Any] = {"color": one.colour, "lw": width, "label": label}
        style["ls"] = (0, (3, 1.5)) if one.dashed else "-"
        if "edges" in look:
            axes.plot(np.repeat(look["edges"], 2)[1:-1], np.repeat(one.values, 2), **style)
        else:
            dots = markers or len(one.values) == 1
            axes.plot(one.x, one.values, marker="o" if dots else "", ms=4, **style)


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
        complete[label] = Series(values, places, colour, one.dashed)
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


def _csv(charts: list[Chart]) -> str:
    def cell(value: object) -> object:
        if isinstance(value, float):
            return float(f"{value:.7g}") if math.isfinite(value) else None
        return value

    found = [(chart.look, label, one) for chart in charts for label, one in chart.series.items()]
    x_labels = {chart.look.get("x_label", "x") for chart in charts}
    if len(x_labels) > 1 or any(len(set(one.x)) < len(one.x) for _, _, one in found):
        rows = (
            (look.get("title", ""), label, cell(at), cell(value))
            for look, label, one in found
            for at, value in zip(one.x, one.values.tolist(), strict=True)
        )
        return table_text(("chart", "series", "x", "y"), rows)
    header = [*x_labels]
    for look, label, _ in found:
        title = look.get("title") if len(charts) > 1 else None
        unit = f" [{look['y_label']}]" if look.get("y_label") else ""
        header.append(f"{title}: {label}{unit}" if title else f"{label}{unit}")
    columns = [dict(zip(one.x, one.values.tolist(), strict=True)) for _, _, one in found]
    places = dict.fromkeys(at for column in columns for at in column)
    return table_text(header, ([cell(at), *(cell(c.get(at)) for c in columns)] for at in places))


def _compact(svg: str) -> str:
    """Keep a hundredth of a point in paths, and drop the white space between elements."""

    def shorten(path: re.Match[str]) -> str:
        return " ".join(re.sub(r"(\.\d\d)\d+", r"\1", path[0]).split()).replace(" L ", " ")

    svg = re.sub(r'<path (?:id="\w+" )?d="[^"]*"', shorten, svg[svg.index("<svg") :])
    return _NOT_IN_XML.sub("\ufffd", re.sub(r">\n\s*<", "><", svg))


def _power_of_ten(value: float, _position: object) -> str:
    exponent = round(math.log10(value))
    return f"{value:g}" if -3 <= exponent <= 3 else f"10{str(exponent).translate(_SUPERSCRIPTS)}"


def _short(label: str, letters: int = 40) -> str:
    return label if len(label) <= letters else f"{label[: letters - 1]}…"
