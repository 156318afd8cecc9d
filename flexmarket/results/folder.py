"""The folder of a local run: chosen, cleared or resumed without losing anything unasked."""

import itertools
import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from protocol.errors import SetupError
from protocol.files import write_json
from protocol.folders import JOURNAL_NAME, contents, remove
from protocol.result_format import RESULT_FORMAT, SUMMARY_FILE

_MARKER = "run.json"
_DERIVED = ("bill.csv", "leakage.csv", "operator_leakage.csv")
_OURS = (SUMMARY_FILE, "coordinator", "operator", "hubs", "logs", ".keys", _MARKER, *_DERIVED)
SETTLEMENT, SETTLEMENT_SUMMARY = "settlement", "settlement.json"
PROGRESS_FILE = "days.json"
"""Marks a result of many days."""
_PAGES = ("report.html", "comparison.html")
PAGE_SIGNATURE = '<meta name="generator" content="flexmarket">'
"""Marks a page as ours, which may be replaced or removed."""


def new_result_dir(name: str, parent: Path = Path("results")) -> Path:
    """Make the first of results/NAME-1, results/NAME-2, ... that does not exist."""
    for number in itertools.count(1):
        path = parent / f"{name}-{number}"
        try:
            parent.mkdir(parents=True, exist_ok=True)
            path.mkdir()
        except OSError as error:
            if path.exists() or path.is_symlink():
                continue
            raise SetupError(path, f"cannot be made: {error.strerror}") from None
        return path
    raise AssertionError


@contextmanager
def given_or_new(out: str | Path | None, name: str) -> Iterator[Path]:
    """`out`, or else a new result folder, which goes again if bad input leaves it empty."""
    folder = new_result_dir(name) if out is None else Path(out)
    try:
        yield folder
    finally:
        if out is None:
            with suppress(OSError):
                folder.rmdir()


def prepare(
    folder: Path, terms: dict[str, Any], overwrite: bool, resume: bool, is_part: bool = False
) -> None:
    """Leave `folder` empty of results, or holding a run with the same `terms` to resume.

    Overwriting removes what a run writes and keeps every other file. Resuming removes only our
    pages, which would go on showing the run as it was. A result that is settled is not overwritten.
    Only with `is_part` may the folder lie within another result.
    """
    if overwrite and resume:
        raise SetupError(folder, "give --overwrite or --resume, not both")
    if (folder / "market.toml").exists():
        raise SetupError(folder, "is a case; results need a folder of their own")
    if (folder / PROGRESS_FILE).exists():
        raise SetupError(folder, "is a result of `flexmarket days`; choose another --out")
    if not is_part and (whole := _result_around(folder)):
        raise SetupError(folder, f"is a part of the result {whole}; choose another --out")
    earlier = _read(folder / _MARKER)
    if contents(folder):
        if not (earlier or _read(folder / SUMMARY_FILE) or _has_journal(folder)):
            raise SetupError(folder, "is not empty, and is no result; choose another --out")
        if resume:
            if not earlier:
                raise SetupError(folder, "was not written by `flexmarket run`")
            changes = [
                f"{name} was {earlier.get(name)!r}, not {value!r}"
                for name, value in terms.items()
                if earlier.get(name) != value
            ]
            if changes:
                raise SetupError(folder, f"cannot be resumed: {'; '.join(changes)}")
            remove(_pages(folder))
            return
        if not overwrite:
            raise SetupError(
                folder,
                "holds an earlier run; choose another --out, or give --resume or --overwrite",
            )
        refuse_if_settled(folder)
        remove([*_pages(folder), *(folder / name for name in _OURS)])
    write_json(folder / _MARKER, {"format": RESULT_FORMAT, **terms})


def refuse_if_settled(folder: Path) -> None:
    """Statements may have been sent and paid, so they must not outlive the run behind them."""
    if any((folder / SETTLEMENT).rglob(SETTLEMENT_SUMMARY)):
        advice = f"choose another --out, or move its folder {SETTLEMENT}/ away first"
        raise SetupError(folder, f"has been settled, and is not overwritten; {advice}")


def is_page(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return PAGE_SIGNATURE.encode() in file.read(200)


def _pages(folder: Path) -> Iterator[Path]:
    """Those that `flexmarket report` wrote for the result or for one agent's part of it."""
    parts = (folder, folder / "coordinator", folder / "operator", *folder.glob("hubs/*/"))
    for path in (part / name for part in parts for name in _PAGES):
        with suppress(OSError):
            if is_page(path):
                yield path


def _result_around(folder: Path) -> Path | None:
    """The result in one of whose own folders this one lies. Its totals and any settlement rest on
    what is there."""
    real = folder.resolve()
    for parent in reversed(real.parents):
        top = real.relative_to(parent).parts[0]
        if top in ("days", "cases", SETTLEMENT) and (parent / PROGRESS_FILE).is_file():
            return parent
        if top in (*_OURS, SETTLEMENT) and (_read(parent / _MARKER) or _has_journal(parent)):
            return parent
    return None


def _has_journal(folder: Path) -> bool:
    return (folder / "coordinator" / JOURNAL_NAME).is_file()


def _read(path: Path) -> dict[str, Any] | None:
    """The content of a JSON file that this program wrote, or None."""
    try:
        content = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    if isinstance(content, dict) and "format" in content and {"status", "seed"} & content.keys():
        return content
    return None
