"""The page of a result folder."""

from collections.abc import Sequence
from pathlib import Path

from flexmarket.report import clearing, congestion, flexibility, gates, hubs, networks, opening
from flexmarket.report.contents import read_contents
from flexmarket.report.page import SIGNATURE, Page
from protocol.errors import InputError, Problem
from protocol.files import write_atomically


def build_page(folder: Path, chosen_hubs: Sequence[str] = ()) -> Page:
    """Each section shows what the folder holds for it, and is left out if that is nothing."""
    try:
        contents = read_contents(folder)
        drawn = hubs.choose(contents, chosen_hubs)
        page = Page(*opening.heading(contents))
        page.section("Verdict", *opening.blocks(contents))
        page.section("Gates", *gates.blocks(contents))
        page.section("Congestion", *congestion.blocks(contents))
        page.section("Flexibility", *flexibility.blocks(contents))
        page.section("Power network", *networks.power_blocks(contents))
        page.section("Gas network", *networks.gas_blocks(contents))
        page.section("Clearing", *clearing.round_blocks(contents))
        page.section("Traffic", *clearing.traffic_blocks(contents))
        page.section("Hubs", *hubs.blocks(contents, drawn))
    except KeyError as error:
        message = (
            f"a result file is not as flexmarket wrote it; looking for a value: {error.args[0]}"
        )
        raise InputError([Problem(folder, message)]) from None
    return page


def write_report(
    folder: Path, path: Path, chosen_hubs: Sequence[str], figures_dir: Path | None, overwrite: bool
) -> None:
    """Without `overwrite`, only an earlier page is replaced, and a refusal writes nothing."""
    try:
        if path.is_dir():
            raise InputError([Problem(path, "is a folder; --out takes the name of a file")])
        if path.exists() and not overwrite and not _is_page(path):
            message = "exists and is no report; choose another --out, or give --overwrite"
            raise InputError([Problem(path, message)])
        page = build_page(folder, chosen_hubs)
        extras = {
            figures_dir / f"{figure.name}.{ending}": text.encode(errors="replace")
            for figure in page.figures
            for ending, text in (("svg", figure.svg), ("csv", figure.csv))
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
