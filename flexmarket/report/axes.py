"""Scales with round ticks, and the frame that they draw around a chart."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypedDict

import numpy as np

from flexmarket.report import svg
from protocol.rounds import Array

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_COLOUR_BAR_PT = 54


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


class Box(NamedTuple):
    left: float
    top: float
    width: float
    height: float

    @property
    def right(self) -> float:
        return self.left + self.width

    @property
    def bottom(self) -> float:
        return self.top + self.height


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    ticks: Mapping[float, str]
    is_log: bool = False

    def fraction(self, values: Any) -> Array:
        """0 at `low`, 1 at `high`, and NaN for what the scale cannot show."""
        values = np.asarray(values, dtype=float)
        values = np.where(np.isfinite(values) & ((values > 0) | (not self.is_log)), values, np.nan)
        if self.is_log:
            return np.asarray(np.log(values / self.low) / math.log(self.high / self.low))
        return (values - self.low) / (self.high - self.low)


def scale(
    parts: Sequence[Any],
    most_ticks: float,
    *,
    is_log: bool = False,
    margin: float = 0.04,
    is_whole: bool = False,
    steps: Sequence[int] = (1, 2, 5, 10),
) -> Scale:
    """A scale that holds every value of `parts`. It has no margin beyond an end at zero."""
    values = np.concatenate([np.empty(0), *(np.ravel(part).astype(float) for part in parts)])
    values = values[np.isfinite(values) & ((values > 0) | (not is_log))]
    low, high = (float(values.min()), float(values.max())) if len(values) else (1.0, 1.0)
    if is_log:
        first, last = math.floor(math.log10(low) - 0.02), math.ceil(math.log10(high) + 0.02)
        every = math.ceil((last - first) / (1.5 * most_ticks))
        powers = [power for power in range(first, last + 1) if power % every == 0]
        ticks = {10.0**power: _power_of_ten(power) for power in powers}
        pad = 1.1 * (high / low) ** margin
        if last - first > 3:  # otherwise whole decades, so that there are ticks to read
            return Scale(low / pad, high * pad, ticks, True)
        return Scale(10.0**first, 10.0**last, ticks, True)
    if high - low <= 1e-6 * max(abs(high), 1e-3):  # constant, but for solver noise
        reach = 1.0 if is_whole or abs(high) < 1e-6 else abs(high) / 20
        low, high = low - reach, high + reach
    pad = margin * (high - low)
    low, high = low - pad * (low != 0), high + pad * (high != 0)
    rough = max((high - low) / max(most_ticks, 6.5), float(is_whole))
    decade = 10.0 ** math.floor(math.log10(rough))
    step = next(one * decade for one in (*steps, 10) if one * decade >= rough * (1 - 1e-9))
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    style = "z.4g" if (step < 1e-5 and max(-low, high) < 1e-3) or step >= 1e6 else f"z,.{decimals}f"
    return Scale(low, high, {n * step: f"{n * step:{style}}".replace("-", "−") for n in counts})


@dataclass(frozen=True)
class Axes:
    box: Box
    across: Scale
    up: Scale

    def x(self, values: Any) -> Array:
        return self.box.left + self.box.width * self.across.fraction(values)

    def y(self, values: Any) -> Array:
        return self.box.bottom - self.box.height * self.up.fraction(values)

    def trace(self, x: Any, y: Any) -> str:
        return svg.trace(self.x(x), self.y(y))

    def level(self, value: float, colour: str, dashes: str | None = None) -> str:
        y = float(self.y(value))
        return svg.stroke(svg.trace([self.box.left, self.box.right], [y, y]), colour, 0.7, dashes)

    def framed(self, content: str, look: Look, slanted: bool = False) -> str:
        """`content` over the grid, and under the axes, their labels, the levels and the marks."""
        box, grid, notes = self.box, "", []
        lines = f"M{box.left:g} {box.top:g}V{box.bottom:g}H{box.right:g}"
        heights = self._inside(self.up)
        for value, label in heights.items():
            y = float(self.y(value))
            grid += f"M{box.left:g} {y:.1f}H{box.right:g}"
            lines += f"M{box.left:g} {y:.1f}h-3"
            notes.append(svg.text(box.left - 5.5, y + 3.1, label, "end"))
        for value, label in self._inside(self.across).items():
            x = float(self.x(value))
            lines += f"M{x:.1f} {box.bottom:g}v3"
            anchor, turn = ("end", 35) if slanted else ("middle", 0)
            notes.append(svg.text(x + 3 * slanted, box.bottom + 13, label, anchor, turn))
        for label, value in look.get("levels", {}).items():
            y = float(self.y(value))
            if y == y:
                notes.append(self.level(value, svg.RED, "4 3"))
                baseline = y - 3 if y > box.top + 10 else y + 9
                notes.append(svg.text(box.left + 4, baseline, label, fill=svg.RED, font_size=8))
        for value, label in look.get("marks", {}).items():
            x = float(self.x(value))
            if x == x:
                notes.append(
                    svg.stroke(f"M{x:.1f} {box.top:g}V{box.bottom:g}", svg.GREY, 0.8, "1 2")
                )
                notes.append(svg.text(x + 3, box.top + 8, label, fill="#5a6672", font_size=8))
        below = box.bottom + 26 + slanted * slant_depth(list(self.across.ticks.values()))
        beside = box.left - min(11 + max(map(svg.text_width, heights.values()), default=0), 48)
        notes.append(svg.text(box.left + box.width / 2, below, look.get("x_label", ""), "middle"))
        notes.append(
            svg.text(beside, box.top + box.height / 2, look.get("y_label", ""), "middle", 90)
        )
        return "".join(
            [svg.stroke(grid, "#e4e8ec", 0.6), content, svg.stroke(lines, svg.INK, 0.6), *notes]
        )

    @staticmethod
    def _inside(axis: Scale) -> dict[float, str]:
        return {
            at: label for at, label in axis.ticks.items() if abs(axis.fraction(at) - 0.5) < 0.501
        }


def slant_depth(labels: Sequence[str]) -> float:
    """How much further slanted labels reach below an axis than level ones."""
    return math.sin(math.radians(35)) * max(map(svg.text_width, labels), default=0)


def colour_bar(box: Box, values: Any, label: str, signed: bool = False) -> tuple[Box, Any, str]:
    """What is left of `box` beside a colour scale, the colours of `values`, and the scale."""
    reach = np.nanmax(np.abs(values), initial=0)
    shown = scale([[-reach, reach]] if signed else [values], min(box.height / 20, 9), margin=0)
    scheme = svg.DIVERGING if signed else svg.SEQUENTIAL
    left = box.right - _COLOUR_BAR_PT + 8
    parts = [
        svg.cells(left, box.top, 7, box.height, svg.shades(np.linspace(1, 0, 64)[:, None], scheme))
    ]
    for value, words in shown.ticks.items():
        y = box.bottom - box.height * float(shown.fraction(value))
        parts += [
            svg.stroke(f"M{left + 7:g} {y:.1f}h3", svg.INK, 0.6),
            svg.text(left + 12, y + 3.1, words),
        ]
    beside = left + min(23 + max(map(svg.text_width, shown.ticks.values()), default=0), 55)
    parts.append(svg.text(beside, box.top + box.height / 2, label, "middle", 90))
    rest = box._replace(width=box.width - _COLOUR_BAR_PT)
    return rest, svg.shades(shown.fraction(values), scheme), "".join(parts)


def _power_of_ten(power: int) -> str:
    return f"{10.0**power:,g}" if -3 <= power <= 3 else f"10{str(power).translate(_SUPERSCRIPTS)}"
