"""The volumes of a Compose market, as `setup` and `summary` see them."""

import fcntl
import os
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Mounts:
    """As the Compose file lays them out under `root`."""

    root: Path

    @property
    def results(self) -> Path:
        return self.root / "results"

    @property
    def outs(self) -> dict[str, Path]:
        return {path.name: path for path in sorted((self.root / "out").iterdir())}


def market_runs(mounts: Mounts) -> bool:
    for out in mounts.outs.values():
        descriptor = os.open(out, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        finally:
            os.close(descriptor)
    return False


def chown_tree(folder: Path, user: tuple[int, int]) -> None:
    for path in (folder, *folder.rglob("*")):
        os.chown(path, *user, follow_symlinks=False)
