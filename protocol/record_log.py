"""A file of msgpack records that only grows, and survives its writer's death.

Each record follows its length and its CRC-32, both as little-endian uint32. The first record
names the file's kind and format. A record that the end of the file cuts short was never written.
"""

import os
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgpack

from protocol.errors import SetupError
from protocol.files import GrowingFile, write_atomically

Entry = dict[str, Any]

_PREFIX = struct.Struct("<II")


class DamagedError(SetupError):
    """A record is not as it was written."""


def write_records(path: Path, kind: str, format: int, entries: list[Entry]) -> None:
    """Replace `path` in one step. Only its owner may read it."""
    records = [{"kind": kind, "format": format}, *entries]
    write_atomically(path, b"".join(map(_record, records)), mode=0o600)


def read_records(path: Path, kind: str, format: int) -> Iterator[Entry]:
    bodies = _bodies(path)
    first = next(bodies, None)
    if first is None:
        raise DamagedError(path, f"is damaged, or is no {kind}")
    head = msgpack.unpackb(first)
    if not isinstance(head, dict) or head.get("kind") != kind:
        raise SetupError(path, f"is no {kind}")
    if head.get("format") != format:
        raise SetupError(path, f"has format {head.get('format')}; this version reads {format}")
    return map(msgpack.unpackb, bodies)


class RecordAppender:
    """Adds to a record log that exists, after its last whole record."""

    def __init__(self, path: Path) -> None:
        os.truncate(path, sum(_PREFIX.size + len(body) for body in _bodies(path)))
        self._file = GrowingFile(path)

    def add(self, entry: Entry, sync: bool = False) -> None:
        self._file.append(_record(entry), sync)

    def close(self) -> None:
        self._file.close()


def _record(entry: Entry) -> bytes:
    body: bytes = msgpack.packb(entry)
    return _PREFIX.pack(len(body), zlib.crc32(body)) + body


def _bodies(path: Path) -> Iterator[bytes]:
    try:
        file = path.open("rb")
    except OSError as error:
        raise SetupError(path, f"cannot be read: {error.strerror}") from None
    with file:
        size = os.fstat(file.fileno()).st_size
        while len(prefix := file.read(_PREFIX.size)) == _PREFIX.size:
            length, checksum = _PREFIX.unpack(prefix)
            if length > size - file.tell():
                return
            body = file.read(length)
            if not body or zlib.crc32(body) != checksum:
                raise DamagedError(path, "is damaged")
            yield body
