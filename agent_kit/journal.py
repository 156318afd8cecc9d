"""What a restarted agent needs to go on: its last reply and the state of its model."""

from dataclasses import asdict, dataclass, replace
from pathlib import Path

import msgpack
import numpy as np
from numpy.typing import NDArray

from protocol.folders import SetupError
from protocol.ledger import read_ledger, write_ledger
from protocol.rounds import Verdict

JOURNAL_NAME = "journal.bin"
_KIND, _FORMAT = "flexmarket agent journal", 1


@dataclass(frozen=True)
class Checkpoint:
    run: str
    fingerprint: str
    """Of the agent's input, which must not change within a run."""
    round: int = 0
    ask_digest: bytes = b""
    reply: bytes = b""
    snapshot: bytes | None = None
    certify_ask: bytes | None = None
    """If set, `snapshot` is from before this ask. Answering it again brings back the result files,
    which an interrupted run withdraws."""
    verdict: Verdict | None = None
    """Set once it can no longer change."""


def write_checkpoint(folder: Path, checkpoint: Checkpoint) -> None:
    write_ledger(folder / JOURNAL_NAME, _KIND, _FORMAT, [asdict(checkpoint)])


def read_checkpoint(folder: Path) -> Checkpoint | None:
    path = folder / JOURNAL_NAME
    if not path.exists():
        return None
    entry = next(read_ledger(path, _KIND, _FORMAT), None)
    if entry is None:
        raise SetupError(path, "is damaged")
    verdict = entry.pop("verdict")
    return replace(Checkpoint(**entry), verdict=verdict and Verdict(**verdict))


def pack_snapshot(snapshot: dict[str, NDArray[np.generic]]) -> bytes:
    arrays = {name: np.asarray(values) for name, values in snapshot.items()}
    if any(array.dtype.hasobject for array in arrays.values()):
        raise TypeError("a snapshot holds numeric arrays only")
    packed: bytes = msgpack.packb(
        {name: (array.dtype.str, array.shape, array.tobytes()) for name, array in arrays.items()}
    )
    return packed


def unpack_snapshot(packed: bytes) -> dict[str, NDArray[np.generic]]:
    return {
        name: np.frombuffer(data, dtype=dtype).reshape(shape).copy()
        for name, (dtype, shape, data) in msgpack.unpackb(packed).items()
    }
