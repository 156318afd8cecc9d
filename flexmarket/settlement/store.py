"""The folder settlement/ of a result. A new settlement never replaces an earlier one."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flexmarket.results.folder import SETTLEMENT_SUMMARY as SUMMARY
from flexmarket.results.reading import read_rows
from protocol.errors import SetupError
from protocol.folders import EARLIER, remove

FORMAT = 1
HUBS, AUDIT, GAPS, LIMITS = "hubs.csv", "audit.csv", "gaps.csv", "limits.csv"
RECEIPTS = "receipts.txt"
STATEMENTS, STATEMENT = "statements", "statement.csv"
_OURS = (HUBS, AUDIT, GAPS, LIMITS, RECEIPTS, STATEMENTS, SUMMARY)
"""The summary is moved last, so a settlement that has one is whole."""
_DRAFT = ".draft"


@dataclass(frozen=True)
class Stored:
    folder: Path
    summary: dict[str, Any]

    @property
    def is_whole(self) -> bool:
        tables = [self.folder / name for name in (HUBS, AUDIT, GAPS, LIMITS)]
        owners = [self.folder / STATEMENTS / hub for hub in self.summary["hubs"]]
        own = [one / name for one in owners for name in (STATEMENT, "statement.html")]
        return all(path.is_file() for path in (*tables, *own))

    def paid(self, hub: str) -> float:
        return float(self.summary["hubs"].get(hub, 0.0))

    def lines(self, hub: str) -> dict[tuple[int, int | None, str], dict[str, Any]]:
        found = {}
        for row in read_rows(self.folder / STATEMENTS / hub / STATEMENT):
            step = int(row["step"]) if row["step"] == row["step"] else None
            found[int(row["day"]), step, row["item"]] = row
        return found


def latest(folder: Path) -> Stored | None:
    """The last settlement, even if a later one was cut off while it took its place."""
    places = [folder, *sorted((folder / EARLIER).glob("[0-9]*"), reverse=True)]
    for path in (place / SUMMARY for place in places):
        if path.exists():
            try:
                summary = json.loads(path.read_bytes())
                if summary["format"] > FORMAT:
                    raise SetupError(path, "was written by a newer flexmarket")
                int(summary["revision"]), dict(summary["hubs"]), list(summary["runs"])
            except (OSError, ValueError, LookupError, TypeError):
                raise SetupError(path, "is not as flexmarket wrote it") from None
            return Stored(path.parent, summary)
    return None


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """A place to write into. If that succeeds it takes the place of what was in `folder`, which
    goes to earlier/001, earlier/002, ... Files of the user's own stay where they are."""
    if folder.exists() and not folder.is_dir():
        raise SetupError(folder, "is no folder; move it away")
    draft = folder / _DRAFT
    remove([draft])
    draft.mkdir(parents=True)
    try:
        yield draft
        if there := [folder / name for name in _OURS if (folder / name).exists()]:
            numbers = [int(one.name) for one in folder.glob(f"{EARLIER}/*") if one.name.isdecimal()]
            kept = folder / EARLIER / f"{max(numbers, default=0) + 1:03d}"
            kept.mkdir(parents=True)
            for path in there:
                path.rename(kept / path.name)
        for name in _OURS:
            if (draft / name).exists():
                (draft / name).rename(folder / name)
    finally:
        remove([draft])
