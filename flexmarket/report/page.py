"""One HTML file that needs no network: sections of text, tables and figures.

    page = Page("Study cases", subtitle="reference, seed 0")
    page.section(
        "Cost",
        verdict("All five markets converged", good=True),
        tiles([("System cost", "61.75 $", "study case 5")]),
        "A plain string is a paragraph.",
        table("cost", ["Study case", "Cost ($)"], [[1, 80.2], [5, 61.75]]),
        charts.figure("cost", "Cost by study case.", charts.bar([1, 5], {"Cost": [80.2, 61.75]})),
    )
    page.write(Path("cases.html"))

Every string is escaped, so users' text stays text. Figures are numbered as they are added, and
each can be downloaded as SVG and CSV.
"""

import base64
import hashlib
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

from protocol.files import table_text, write_atomically

SIGNATURE = '<meta name="generator" content="flexmarket">'
"""Marks a page as ours, which may be written again."""

_SCRIPT = """
for (const link of document.querySelectorAll("a.svg")) {
  link.href = link.closest("figure").querySelector("img").src;
}
"""


@dataclass(frozen=True)
class Html:
    """Markup that is already escaped. Only this module makes it."""

    text: str


@dataclass(frozen=True)
class Figure:
    """Made by `charts.figure`. `name` is the stem of the two files that it offers."""

    name: str
    caption: str
    svg: str
    csv: str


@dataclass(frozen=True)
class Fold:
    """Blocks that stay hidden until their title is clicked."""

    title: str
    blocks: Sequence["Block"]
    is_open: bool = False


Block = str | Html | Figure | Fold | None
"""A string is a paragraph. None is left out."""


@dataclass
class Page:
    title: str
    subtitle: str = ""
    figures: list[Figure] = field(default_factory=list, init=False)
    _sections: list[tuple[str, str]] = field(default_factory=list, init=False)

    def section(self, title: str, *blocks: Block) -> None:
        """Add a section. One with nothing in it is left out."""
        if body := "".join(map(self._markup, blocks)):
            self._sections.append((title, body))

    def html(self) -> str:
        links = "".join(
            f'<a href="#{_slug(title)}">{escape(title)}</a>' for title, _ in self._sections
        )
        sections = "\n".join(
            f'<section id="{_slug(title)}"><h2>{escape(title)}</h2>\n{body}</section>'
            for title, body in self._sections
        )
        digest = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
        policy = (
            "default-src 'none'; img-src data:; style-src 'unsafe-inline';"
            f" script-src 'sha256-{digest}'"
        )
        style = files("flexmarket.report").joinpath("page.css").read_text(encoding="utf-8")
        return (
            f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{SIGNATURE}\n'
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<link rel="icon" href="data:,"><title>{escape(self.title)}</title>\n'
            f"<style>\n{style}</style></head>\n<body><header><h1>{escape(self.title)}</h1>"
            f"<p>{escape(self.subtitle)}</p></header>\n<nav>{links}</nav>\n"
            f"<main>{sections}</main>\n<script>{_SCRIPT}</script></body></html>\n"
        )

    def write(self, path: Path) -> None:
        write_atomically(path, self.html().encode(errors="replace"))

    def _markup(self, block: Block) -> str:
        match block:
            case None:
                return ""
            case Html():
                return f"{block.text}\n"
            case Fold():
                body = "".join(map(self._markup, block.blocks))
                return (
                    f"<details{' open' * block.is_open}>"
                    f"<summary>{escape(block.title)}</summary>{body}</details>\n"
                )
            case Figure():
                self.figures.append(block)
                name, caption = escape(block.name), escape(block.caption)
                source = _data_url("image/svg+xml", block.svg)
                return (
                    f'<figure><div class="scroll"><img alt="{name}" src="{source}"></div>'
                    f"<figcaption><b>Figure {len(self.figures)}.</b> {caption} "
                    f'<span class="save"><a class="svg" download="{name}.svg">SVG</a>'
                    f"{_csv_link(block.name, block.csv)}</span></figcaption></figure>\n"
                )
        return f"<p>{escape(block)}</p>\n"


def verdict(headline: str, details: Iterable[str] = (), *, good: bool) -> Html:
    """A green or red banner."""
    lines = "".join(f"<p>{escape(line)}</p>" for line in details)
    mood = "good" if good else "bad"
    return Html(f'<div class="verdict {mood}"><strong>{escape(headline)}</strong>{lines}</div>')


def tiles(items: Iterable[tuple[str, str, str]]) -> Html | None:
    """A row of headline figures, each a (label, value, note)."""
    cells = "".join(
        f"<div><dt>{escape(label)}</dt><dd>{escape(value)}<small>{escape(note)}</small></dd></div>"
        for label, value, note in items
    )
    return Html(f'<dl class="tiles">{cells}</dl>') if cells else None


def verbatim(text: str) -> Html:
    """Text whose lines and spaces are kept, such as a command."""
    return Html(f"<pre>{escape(text)}</pre>")


def table(
    name: str, header: Sequence[str], rows: Iterable[Sequence[object]], caption: str = ""
) -> Html:
    """A table that can be downloaded as `name`.csv. Floats are rounded on the page only."""
    rows = [[None if cell != cell else cell for cell in row] for row in rows]
    is_text = [any(isinstance(row[at], str) for row in rows) for at in range(len(header))]

    def line(tag: str, cells: Sequence[object]) -> str:
        texts = (
            f"<{tag}{' class=text' * left}>{escape(number(cell))}</{tag}>"
            for cell, left in zip(cells, is_text, strict=True)
        )
        return f"<tr>{''.join(texts)}</tr>"

    return Html(
        f'<figure><div class="scroll rows"><table><thead>{line("th", header)}</thead>'
        f"<tbody>{''.join(line('td', row) for row in rows)}</tbody></table></div>"
        f'<figcaption>{escape(caption)} <span class="save">'
        f"{_csv_link(name, table_text(header, rows))}</span></figcaption></figure>"
    )


def number(value: object) -> str:
    """For people: two decimals, or three digits of a small number. None is a dash."""
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return "–"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}".replace("-", "−")
    if isinstance(value, float):
        text = f"{value:.3g}" if 1e-6 <= abs(value) < 0.1 else f"{value:z,.2f}"
        return text.replace("-", "−")
    return str(value)


def _csv_link(name: str, text: str) -> str:
    target = _data_url("text/csv", text)
    return f'<a class="csv" download="{escape(name)}.csv" href="{target}">CSV</a>'


def _data_url(kind: str, text: str) -> str:
    body = quote(text, safe=" ,:;/=()'", errors="replace")
    return f"data:{kind};charset=utf-8,{body}"


def _slug(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower()).strip("-")
