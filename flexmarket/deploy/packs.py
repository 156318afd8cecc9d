"""Files as one byte string: a task's data on the way in, and its results on the way out.

A pack holds names, modes and contents. It cannot hold a link or a device.
"""

import base64
import hmac
import os
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import msgpack
from cryptography.fernet import Fernet, InvalidToken

from protocol.errors import SetupError
from protocol.files import is_out_of_space
from protocol.keys import KeyPair

PART_SUFFIX = ".part"
"""A task's data comes as the secrets 1.part, 2.part and so on."""
_FORMAT = 1
_LINE_BYTES = 8000
"""Docker splits a log line of over 16 kB."""


class BadPackError(Exception):
    pass


def pack(sources: Mapping[str, Path]) -> bytes:
    """`sources` are files and folders, by their place when unpacked. A file's link is followed."""
    files = {}
    for place, source in sources.items():
        for path in (source, *sorted(source.rglob("*"))):
            if path.is_file():
                name = bytes(place / path.relative_to(source))
                files[name] = path.stat().st_mode & 0o666, path.read_bytes()
            elif path != source and path.is_symlink() and path.is_dir():
                raise SetupError(path, "is a link to a folder; put a copy in its place")
    return zlib.compress(msgpack.packb({"format": _FORMAT, "files": files}))


def unpack(packed: bytes, folder: Path, places: Sequence[Path]) -> list[str]:
    """Make new files, at or under `places` only. Return the names that could not be used."""
    refused = []
    for name, mode, content in _entries(packed):
        path = folder / name
        if ".." in Path(name).parts or not any(map(path.is_relative_to, places)):
            refused.append(name)
            continue
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                file.write(content)
        except (OSError, ValueError) as error:  # it exists, is too long or has a null byte
            if is_out_of_space(error):
                raise
            refused.append(name)
    return refused


def _entries(packed: bytes) -> list[tuple[str, int, memoryview]]:
    try:
        content = msgpack.unpackb(zlib.decompress(packed))
        if content["format"] > _FORMAT:
            raise BadPackError("were packed by a newer flexmarket")
        return [
            (os.fsdecode(name), mode & 0o666 | 0o600, memoryview(data))
            for name, (mode, data) in content["files"].items()
        ]
    except (zlib.error, ValueError, LookupError, TypeError, AttributeError):
        raise BadPackError("are damaged") from None


def encrypt(packed: bytes, key: KeyPair) -> bytes:
    """As lines of text for a log, which only the holder of the agent's secret key can read."""
    text = _cipher(key).encrypt(packed)
    return b"".join(text[at : at + _LINE_BYTES] + b"\n" for at in range(0, len(text), _LINE_BYTES))


def decrypt(lines: bytes, key: KeyPair) -> bytes:
    try:
        return _cipher(key).decrypt(b"".join(lines.split()))
    except InvalidToken:
        raise BadPackError("are incomplete in its log") from None


def _cipher(key: KeyPair) -> Fernet:
    derived = hmac.digest(key.secret.encode(), b"flexmarket results 1", "sha256")
    return Fernet(base64.urlsafe_b64encode(derived))
