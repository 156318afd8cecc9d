"""A process's own result folder: used by one process at a time, and never overwritten unasked."""

import fcntl
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from protocol.errors import SetupError


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Make `folder` and lock it. The lock ends with the process, however that ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise SetupError(folder, f"cannot be used as a folder: {error.strerror}") from None
    try:
        if not os.access(folder, os.W_OK):
            raise SetupError(folder, "is not writable")
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise SetupError(folder, "is in use by a process that is still running") from None
        except OSError:
            pass  # some network file systems have no locks
        yield
    finally:
        os.close(descriptor)


def contents(folder: Path) -> list[Path]:
    """What a folder holds, hidden files and drafts aside."""
    return sorted(path for path in folder.iterdir() if not path.name.startswith("."))


def remove(paths: Iterable[Path]) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
