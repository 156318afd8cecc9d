"""SVG elements as text. Lengths are in points, and y grows downwards."""

import base64
import re
import struct
import zlib
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

BLUE, ORANGE, GREEN, RED, PURPLE = "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7"
SKY, YELLOW, INK, GREY = "#56b4e9", "#f0d442", "#1c2530", "#9aa4ae"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW, GREY)
"""After Okabe and Ito's colours, which colour-blind readers can tell apart."""
SEQUENTIAL = "#440154 #472d7b #3b528b #2c728e #21918c #28ae80 #5ec962 #addc30 #fde725"
"""Nine stops of viridis (CC0)."""
DIVERGING = "#7a2a00 #d55e00 #f2b78c #f7f7f7 #94c6e4 #0072b2 #003a5e"

FONT_PT = 9
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def document(width: float, height: float, body: str) -> str:
    return (
        "<svg xmlns='http://www.w3.org/2000/svg' xmlns:xlink='http://www.w3.org/1999/xlink'"
        f" width='{width:g}pt' height='{height:g}pt' viewBox='0 0 {width:g} {height:g}'"
        " font-family='Arial, Liberation Sans, Helvetica, sans-serif'"
        f" font-size='{FONT_PT}' fill='{INK}' stroke-linejoin='round'>"
        f"{element('rect', width=width, height=height, fill='#fff')}{body}</svg>\n"
    )


def element(tag: str, content: str = "", /, **attributes: object) -> str:
    """`content` is plain text. An underscore in an attribute's name stands for a hyphen."""
    pairs = "".join(
        f" {name.replace('_', '-')}='{escape(_plain(value))}'"
        for name, value in attributes.items()
        if value is not None
    )
    content = escape(_NOT_IN_XML.sub("\ufffd", content), quote=False)
    return f"<{tag}{pairs}>{content}</{tag}>" if content else f"<{tag}{pairs}/>"


def text(
    x: float, y: float, words: str, anchor: str | None = None, turn: float = 0, **style: object
) -> str:
    """`y` is the baseline. `anchor` is "middle" or "end"; `turn` is in degrees, anticlockwise."""
    turned = f"rotate({-turn:g} {x:.1f} {y:.1f})" if turn else None
    return element("text", words, x=x, y=y, text_anchor=anchor, transform=turned, **style) * bool(
        words
    )


def text_width(words: str) -> float:
    """An estimate on the wide side: the reader's fonts are not known."""
    return FONT_PT * sum(
        0.3
        if one in " .,:;'()ijlft"
        else 1.0
        if one >= "\u2e80"
        else 0.75
        if one.isupper() or one in "mw"
        else 0.56
        for one in words
    )


def stroke(path: str, colour: str | None, width: float, dashes: str | None = None) -> str:
    return element(
        "path", d=path, fill="none", stroke=colour, stroke_width=width, stroke_dasharray=dashes
    )


def trace(x: Any, y: Any) -> str:
    """Path data through the points, to a tenth of a point. NaN lifts the pen."""
    moves: list[str] = []
    last: tuple[float, float] | None = None
    heading = 0.0
    for here in zip(np.round(x, 1).tolist(), np.round(y, 1).tolist(), strict=True):
        across, down = here
        if across != across or down != down:
            last = None
            continue
        if last is None:
            moves.append(f"M{across:g} {down:g}")
        elif across == last[0]:
            moves += [f"V{down:g}"] * (down != last[1])
        elif down == last[1]:
            if moves[-1][0] == "H" and (across - last[0]) * heading > 0:
                moves.pop()
            moves.append(f"H{across:g}")
            heading = across - last[0]
        else:
            moves.append(f"L{across:g} {down:g}")
        last = here
    return "".join(moves)


def marker(shape: str, x: float, y: float, radius: float, **style: object) -> str:
    """A "square", an "arrow" or a "circle"."""
    if shape == "square":
        side = 2 * radius
        return element("rect", x=x - radius, y=y - radius, width=side, height=side, **style)
    if shape == "arrow":
        outline = trace([x - radius, x + radius, x - radius], [y - radius, y, y + radius])
        return element("path", d=f"{outline}Z", **style)
    return element("circle", cx=x, cy=y, r=radius, **style)


def shades(fractions: Any, scheme: str) -> NDArray[np.uint8]:
    """Red, green and blue on a new last axis, for values from 0 to 1. NaN is white."""
    stops = np.array([list(bytes.fromhex(stop[1:])) for stop in scheme.split()])
    places = np.linspace(0, 1, len(stops))
    mixed = np.stack([np.interp(fractions, places, part) for part in stops.T], axis=-1)
    return np.nan_to_num(mixed, nan=255).round().astype(np.uint8)


def cells(x: float, y: float, width: float, height: float, colours: NDArray[np.uint8]) -> str:
    """A grid of (rows, columns, 3) colours, as a PNG with a pixel for each cell."""

    def chunk(content: bytes) -> bytes:
        return (
            struct.pack(">I", len(content) - 4) + content + struct.pack(">I", zlib.crc32(content))
        )

    rows, columns, _ = colours.shape
    lines = b"".join(b"\0" + row.tobytes() for row in colours)
    head = b"IHDR" + struct.pack(">IIBBBBB", columns, rows, 8, 2, 0, 0, 0)
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        map(chunk, (head, b"IDAT" + zlib.compress(lines), b"IEND"))
    )
    attributes: dict[str, Any] = {
        "preserveAspectRatio": "none",
        "style": "image-rendering:optimizeSpeed;image-rendering:pixelated",
        "xlink:href": f"data:image/png;base64,{base64.b64encode(png).decode()}",
    }
    return element("image", x=x, y=y, width=width, height=height, **attributes)


def shortened(label: str, letters: int = 40) -> str:
    return label if len(label) <= letters else f"{label[: letters - 1]}…"


def _plain(value: object) -> str:
    return f"{round(value, 2):g}" if isinstance(value, float) else str(value)
