"""Every frame that the coordinator sent or received, kept on request."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from protocol.ledger import Appender, read_ledger, write_ledger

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
    return (Frame(**entry) for entry in read_ledger(path, _KIND, _FORMAT))


class Transcript:
    def __init__(self, path: Path) -> None:
        if not path.exists():
            write_ledger(path, _KIND, _FORMAT, [])
        self._ledger = Appender(path)

    def add(self, round: int, agent: str, direction: Direction, data: bytes) -> None:
        self._ledger.add(vars(Frame(time.time(), round, agent, direction, data)))

    def close(self) -> None:
        self._ledger.close()
