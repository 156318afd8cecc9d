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

Every string is escaped, so users' text stays text. Figures are numbered as they are added.
page.js draws each when it comes into view, and print.js draws them all for paper.
"""

import base64
import hashlib
import json
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from html import escape
from importlib.resources import files
from pathlib import Path
from urllib.parse import quote

from flexmarket.report.figures import Figure
from flexmarket.results.folder import PAGE_SIGNATURE
from protocol.files import table_text, write_atomically

_SCRIPTS = ("page.js", "print.js", "search.js")
"""They run as one module."""


class Prose(str):
    """A sentence of our own, in which `backticks` mark a command. It holds no text of a user."""


@dataclass(frozen=True)
class Link:
    """A table's cell that leads to the fold whose `key` is its text."""

    key: str

    def __str__(self) -> str:
        return self.key


@dataclass(frozen=True)
class Html:
    """Markup that is already escaped. Only this module makes it."""

    text: str


@dataclass(frozen=True)
class Fold:
    """Blocks that stay hidden until their title is clicked."""

    title: str
    blocks: Sequence["Block"]
    is_open: bool = False
    key: str = ""
    """By which a `Link` and a `search` find it."""


Block = str | Html | Figure | Fold | None
"""A string is a paragraph. None is left out."""


@dataclass
class Page:
    title: str
    subtitle: str = ""
    figures: list[Figure] = field(default_factory=list, init=False)
    sections: dict[str, str] = field(default_factory=dict, init=False)
    """The markup of each, by its title."""

    def section(self, title: str, *blocks: Block) -> None:
        """Add a section. One with nothing in it is left out."""
        if body := "".join(map(self._markup, blocks)):
            heading = f'<section id="{_slug(title)}"><h2>{escape(title)}</h2>\n'
            self.sections[title] = f"{heading}{body}</section>\n"

    def html(self, live_script: str = "") -> str:
        """Only a page with a `live_script` may ask its server for anything."""
        scripts = [_chart_library()] if self.figures or live_script else []
        scripts += ["".join(map(_resource, _SCRIPTS)), *[live_script] * bool(live_script)]
        digests = (base64.b64encode(hashlib.sha256(one.encode()).digest()) for one in scripts)
        policy = (
            "default-src 'none'; img-src data: blob:; style-src 'unsafe-inline';"
            + " connect-src 'self';" * bool(live_script)
            + " script-src"
            + "".join(f" 'sha256-{one.decode()}'" for one in digests)
        )
        links = "".join(f'<a href="#{_slug(one)}">{escape(one)}</a>' for one in self.sections)
        return (
            f'<!doctype html>\n<html lang="en"><head><meta charset="utf-8">{PAGE_SIGNATURE}\n'
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f'<link rel="icon" href="data:,"><title>{escape(self.title)}</title>\n'
            f"<style>\n{_resource('page.css')}</style></head>\n"
            f"<body><header><h1>{escape(self.title)}</h1><p>{escape(self.subtitle)}</p></header>\n"
            f"<nav>{links}</nav>\n<main>{''.join(self.sections.values())}</main>\n"
            + "".join(f'<script type="module">{one}</script>\n' for one in scripts)
            + "</body></html>\n"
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
                key = f' id="of-{escape(block.key)}"' * bool(block.key)
                return (
                    f"<details{key}{' open' * block.is_open}>"
                    f"<summary>{escape(block.title)}</summary>{body}</details>\n"
                )
            case Figure():
                self.figures.append(block)
                return _figure(block, len(self.figures))
        return f"<p>{_text(block)}</p>\n"


def for_notebook(*blocks: Html | None) -> str:
    """With the page's styles, which must not reach the rest of a notebook."""
    body = "".join(block.text for block in blocks if block)
    style = _resource("page.css").replace(":root", "color: var(--ink); background: #fff; &")
    return f'<style>.flexmarket {{ {style} }}</style><div class="flexmarket">{body}</div>'


def verdict(
    headline: str, details: Iterable[str] = (), *, good: bool | None, has_caveat: bool = False
) -> Html:
    """A green or red banner, or with None a blue one. A caveat turns green to amber."""
    lines = "".join(f"<p>{_text(line)}</p>" for line in details)
    mood = {True: "caveat" if has_caveat else "good", False: "bad", None: "open"}[good]
    return Html(f'<div class="verdict {mood}"><strong>{escape(headline)}</strong>{lines}</div>')


def tiles(items: Iterable[tuple[str, str, str]]) -> Html | None:
    """A row of headline figures, each a (label, value, note)."""
    cells = "".join(
        f"<div><dt>{escape(label)}</dt><dd>{escape(value)}<small>{escape(note)}</small></dd></div>"
        for label, value, note in items
    )
    return Html(f'<dl class="tiles">{cells}</dl>') if cells else None


def explained(items: Iterable[tuple[str, str, str]]) -> Html | None:
    """Figures one below the other, each a (term, value, sentences that explain it)."""
    rows = "".join(
        f"<div><dt>{escape(term)}</dt><dd>{escape(value)}</dd><dd>{escape(note)}</dd></div>"
        for term, value, note in items
    )
    return Html(f'<dl class="explained">{rows}</dl>') if rows else None


def labels(items: Iterable[tuple[str, str, str]]) -> Html:
    """Names, each with a state that page.css may colour, and a caveat that may be empty."""
    cells = "".join(
        f'<li class="{_slug(state)}{" caveat" * bool(caveat)}">{escape(name)}'
        f"<small>{escape(', '.join(filter(None, (state, caveat))))}</small></li>"
        for name, state, caveat in items
    )
    return Html(f'<ul class="labels">{cells}</ul>')


def search(label: str) -> Html:
    """A field that narrows its section to the keyed folds that match, and the rows that link to
    them."""
    field = f'<label>{escape(label)} <input type="search"></label>'
    return Html(f'<p class="search">{field} <output></output></p>')


def verbatim(text: str) -> Html:
    """Text whose lines and spaces are kept, such as a command."""
    return Html(f"<pre>{escape(text)}</pre>")


def table(
    name: str,
    header: Sequence[str],
    rows: Iterable[Sequence[object]],
    caption: str = "",
    csv: str | None = None,
) -> Html:
    """A table that can be downloaded as `name`.csv, or `csv` in its place. Floats are rounded on
    the page only."""
    rows = [[None if cell != cell else cell for cell in row] for row in rows]
    is_text = [any(isinstance(row[at], str | Link) for row in rows) for at in range(len(header))]
    plain = ([str(cell) if isinstance(cell, Link) else cell for cell in row] for row in rows)

    def line(tag: str, cells: Sequence[object]) -> str:
        texts = (
            f"<{tag}{' class=text' * left}>{_cell(cell)}</{tag}>"
            for cell, left in zip(cells, is_text, strict=True)
        )
        return f"<tr>{''.join(texts)}</tr>"

    return Html(
        f'<figure data-table="{escape(name)}"><div class="scroll rows">'
        f"<table><thead>{line('th', header)}</thead>"
        f"<tbody>{''.join(line('td', row) for row in rows)}</tbody></table></div>"
        f'<figcaption>{_text(caption)} <span class="save">'
        f"{_csv_link(name, csv or table_text(header, plain))}</span></figcaption></figure>"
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


def _text(text: str) -> str:
    markup = escape(text)
    return re.sub("`(.+?)`", r"<code>\1</code>", markup) if isinstance(text, Prose) else markup


def _cell(value: object) -> str:
    text = escape(number(value))
    if isinstance(value, Link):
        return f'<a href="#of-{quote(value.key, errors="replace")}">{text}</a>'
    return text


def _figure(figure: Figure, count: int) -> str:
    spec, name = figure.spec, escape(figure.name)
    data = json.dumps(spec, separators=(",", ":")).replace("<", "\\u003c")
    places = "".join(
        f'<div style="min-height:{one["height"] + 40}px"></div>' for one in spec["concat"]
    )
    pictures = "".join(f'<a href="#" class="{one}">{one.upper()}</a>' for one in ("svg", "png"))
    return (
        f'<figure data-name="{name}"><script type="application/json">{data}</script>'
        f'<div class="scroll"><div class="charts columns-{spec["columns"]}" role="img"'
        f' aria-label="{name}" style="min-width:{spec["usermeta"]["leastWidth"]}px">{places}</div>'
        f"</div><figcaption><b>Figure {count}.</b> {escape(figure.caption)} "
        f'<span class="save">{pictures}{_csv_link(figure.name, figure.csv)}</span>'
        "</figcaption></figure>\n"
    )


def _csv_link(name: str, text: str) -> str:
    body = quote(text, safe=" ,:;/=()'", errors="replace")
    target = f"data:text/csv;charset=utf-8,{body}"
    return f'<a class="csv" download="{escape(name)}.csv" href="{target}">CSV</a>'


@cache
def _chart_library() -> str:
    import vl_convert

    return vl_convert.javascript_bundle(None)  # type: ignore[arg-type]


def _resource(name: str) -> str:
    return files("flexmarket.report").joinpath(name).read_text(encoding="utf-8")


def _slug(title: str) -> str:
    return re.sub(r"\W+", "-", title.lower()).strip("-")
