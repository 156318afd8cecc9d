"""Filling a new case folder: whole or not at all, and never over anything."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from protocol.errors import InputError, Problem


@contextmanager
def new_case_folder(folder: Path) -> Iterator[Path]:
    """Yield a draft folder whose content moves to `folder` if the block ends without error."""
    made: list[Path] = []
    try:
        _refuse_content(folder)
        made = [path for path in (folder, *folder.parents) if not path.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as name:
            draft = Path(name)
            yield draft
            _refuse_content(folder, but=draft.name)
            # A folder becomes a case by its market.toml, so that goes last.
            for entry in sorted(draft.iterdir(), key=lambda path: path.name == "market.toml"):
                entry.rename(folder / entry.name)
    except OSError as error:
        raise InputError([Problem(folder, f"cannot be written: {error.strerror}")]) from None
    finally:
        for path in made:
            with suppress(OSError):
                path.rmdir()  # if it has stayed empty


def copy_case(source: Path, target: Path) -> None:
    """Copy content alone, so that a case installed read-only gives files that can be edited."""
    for file in source.rglob("*"):
        if file.is_file():
            copy = target / file.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)


def _refuse_content(folder: Path, but: str | None = None) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError([Problem(folder, "is a file; name a new or empty folder")])
    if folder.exists() and (found := sorted(p.name for p in folder.iterdir() if p.name != but)):
        message = f"is not empty (it holds {found[0]!r}); name a new or empty folder"
        raise InputError([Problem(folder, message)])
