"""The page of a result folder."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from flexmarket.report import (
    bill,
    clearing,
    congestion,
    flexibility,
    gates,
    hubs,
    networks,
    opening,
    proof,
)
from flexmarket.report.contents import Contents, expecting_results, read_contents
from flexmarket.report.days_page import build_days_page
from flexmarket.report.figures import Figure
from flexmarket.report.page import Block, Page
from flexmarket.results.days import is_days_result
from flexmarket.results.folder import is_page
from protocol.errors import InputError, Problem, SetupError
from protocol.files import write_atomically
from protocol.result_format import read_summary


def build_page(
    folder: Path,
    chosen_hubs: Sequence[str] = (),
    step: int | None = None,
    annuity: float | None = None,
) -> Page:
    """Each section shows what the folder holds for it, and is left out if that is nothing.

    The figure that best tells the day moves from its section to the top.
    """
    if is_days_result(summary := read_summary(folder)):
        if chosen_hubs or step is not None:
            raise SetupError(folder, "has many days; a hub or a step is for one, such as days/001")
        if annuity is not None and not 0 <= annuity < math.inf:
            raise SetupError("--annuity", "must be an amount per year, from 0 up")
        with expecting_results(folder):
            return build_days_page(folder, summary, annuity)
    if annuity is not None:
        raise SetupError("--annuity", "needs a result of `flexmarket days`")
    with expecting_results(folder):
        contents = read_contents(folder)
        _check_step(contents, step)
        drawn = hubs.choose(contents, chosen_hubs)
        page = Page(*opening.heading(contents))
        sections = {title: [*blocks] for title, blocks, _ in _middle_sections(contents, step)}
        figures = {b.name: b for own in sections.values() for b in own if isinstance(b, Figure)}
        picture = figures.get("congestion") or figures.get("flexibility")
        page.section("Result", *opening.blocks(contents), picture)
        for title, blocks in sections.items():
            page.section(title, *(one for one in blocks if one is not picture))
        page.section("Hubs", *hubs.blocks(contents, drawn))
    return page


def build_figure(contents: Contents, name: str, step: int | None = None) -> Figure | None:
    """One figure of the page. Of the others, only those above it in its section are built."""
    with expecting_results(contents.folder):
        _check_step(contents, step)
        sections = _middle_sections(contents, step)
        own = next((blocks for _, blocks, names in sections if name.startswith(names)), None)
        blocks = own or hubs.figures_named(contents, name)
        return next((one for one in blocks if isinstance(one, Figure) and one.name == name), None)


def _middle_sections(
    contents: Contents, step: int | None
) -> list[tuple[str, Iterator[Block], tuple[str, ...]]]:
    """Each with its title, its blocks still unbuilt, and how the names of its figures begin."""
    return [
        ("Bill", bill.blocks(contents), ()),
        ("Last resort", bill.last_resort_blocks(contents), ()),
        ("Gates", gates.blocks(contents), ("gate",)),
        ("Congestion", congestion.blocks(contents), ("congestion",)),
        ("Flexibility", flexibility.blocks(contents), ("flexibility", "technologies", "prices")),
        ("Power network", networks.power_blocks(contents, step), ("power", "voltage", "losses")),
        ("Gas network", networks.gas_blocks(contents, step), ("gas", "pressure")),
        ("Proof", proof.blocks(contents), ()),
        ("Clearing", clearing.round_blocks(contents), ("residuals", "penalties")),
        ("Traffic", clearing.traffic_blocks(contents), ("traffic",)),
    ]


def _check_step(contents: Contents, step: int | None) -> None:
    if step is not None and not 0 <= step < contents.day.steps:
        message = f"has no step {step}; its steps are 0 to {contents.day.steps - 1}"
        raise InputError([Problem(contents.folder, message)])


def write_report(
    build: Callable[[], Page],
    path: Path,
    figures_dir: Path | None = None,
    formats: Sequence[str] = ("svg", "csv"),
    overwrite: bool = False,
) -> None:
    """Without `overwrite`, only an earlier page is replaced, and a refusal writes nothing."""
    try:
        if path.is_dir():
            raise InputError([Problem(path, "is a folder; --out takes the name of a file")])
        if path.exists() and not overwrite and not is_page(path):
            message = "exists and is no report; choose another --out, or give --overwrite"
            raise InputError([Problem(path, message)])
        page = build()
        extras = {
            figures_dir / f"{figure.name}.{ending}": figure.content(ending)
            for figure in page.figures
            for ending in formats
            if figures_dir
        }
        for target, content in extras.items():
            if target.exists() and not overwrite and target.read_bytes() != content:
                message = "exists; choose another --figures, or give --overwrite"
                raise InputError([Problem(target, message)])
        for target, content in extras.items():
            write_atomically(target, content)
        page.write(path)
    except OSError as error:
        place = Path(error.filename or path)
        raise InputError([Problem(place, f"cannot be used: {error.strerror}")]) from None
