"""The page of a result folder."""

from collections.abc import Callable, Sequence
from pathlib import Path

from flexmarket.report import clearing, congestion, flexibility, gates, hubs, networks, opening
from flexmarket.report.contents import expecting_results, read_contents
from flexmarket.report.page import SIGNATURE, Page
from protocol.errors import InputError, Problem
from protocol.files import write_atomically


def build_page(folder: Path, chosen_hubs: Sequence[str] = (), step: int | None = None) -> Page:
    """Each section shows what the folder holds for it, and is left out if that is nothing."""
    with expecting_results(folder):
        contents = read_contents(folder)
        if step is not None and not 0 <= step < contents.day.steps:
            message = f"has no step {step}; its steps are 0 to {contents.day.steps - 1}"
            raise InputError([Problem(folder, message)])
        drawn = hubs.choose(contents, chosen_hubs)
        page = Page(*opening.heading(contents))
        page.section("Verdict", *opening.blocks(contents))
        page.section("Gates", *gates.blocks(contents))
        page.section("Congestion", *congestion.blocks(contents))
        page.section("Flexibility", *flexibility.blocks(contents))
        page.section("Power network", *networks.power_blocks(contents, step))
        page.section("Gas network", *networks.gas_blocks(contents, step))
        page.section("Clearing", *clearing.round_blocks(contents))
        page.section("Traffic", *clearing.traffic_blocks(contents))
        page.section("Hubs", *hubs.blocks(contents, drawn))
    return page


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
        if path.exists() and not overwrite and not _is_page(path):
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


def _is_page(path: Path) -> bool:
    with path.open("rb") as file:
        return SIGNATURE.encode() in file.read(200)
