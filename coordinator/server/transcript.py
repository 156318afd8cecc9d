"""Every frame that the coordinator sent or received, kept on request."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from protocol.record_log import RecordAppender, read_records, write_records

TRANSCRIPT_NAME = "transcript.bin"
_KIND, _FORMAT = "flexmarket transcript", 1

Direction = Literal["to_agent", "from_agent"]


@dataclass(frozen=True)
class Frame:
    time: float
    """Seconds since 1970, by the coordinator's clock."""
    round: int
    """The round under way, or the last one."""
    agent: str
    """The owner of the connection's key."""
    direction: Direction
    data: bytes
    """As the socket saw it after decryption. `protocol.codec.decode` reads it."""


def read_transcript(path: Path) -> Iterator[Frame]:
    """The frames of DIR/coordinator/transcript.bin, in order."""
    return (Frame(**entry) for entry in read_records(path, _KIND, _FORMAT))


class Transcript:
    def __init__(self, path: Path) -> None:
        if not path.exists():
            write_records(path, _KIND, _FORMAT, [])
        self._records = RecordAppender(path)

    def add(self, round: int, agent: str, direction: Direction, data: bytes) -> None:
        self._records.add(vars(Frame(time.time(), round, agent, direction, data)))

    def close(self) -> None:
        self._records.close()
