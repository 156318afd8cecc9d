"""The text of a user's file, in whichever encoding an editor or a spreadsheet saved it."""

import codecs
import re
import unicodedata
from pathlib import Path

from agent_kit.inputs.formats import binary_format, not_read
from agent_kit.inputs.problems import Problems

MEGABYTE = 1_000_000
NO_MEMORY = "is too large for the memory that is free; delete the rows and columns not needed"

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark begins like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
INVISIBLE = re.compile("[\ufeff\u200b\u2060\u200e\u200f]")
_CONTROLS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x20))]
"""Looking for each by itself takes a tenth of the time of one regular expression."""
# Western words have an accent here and there. A run of them is Cyrillic, Greek or CJK misread.
_NOT_WESTERN = re.compile(rb"[\x80-\x95\x98-\x9f\xa1-\xff]{4}|\x83.\x83|[\x81\x8d\x8f\x90\x9d]")
_PARTLY_UTF8 = re.compile(rb"\xc3[\x80-\xbf]|\xe2[\x80-\x88][\x80-\xbf]|\xef\xbb\xbf")


def read_text(
    path: Path, problems: Problems, max_bytes: int, wanted: str = "plain text"
) -> str | None:
    """The file's text with "\\n" line ends, or None after reporting why there is none. `wanted`
    names the formats that the caller reads."""
    try:
        return decode(read_bytes(path, max_bytes), wanted)
    except ValueError as error:
        problems.add(path, str(error))
    except MemoryError:
        problems.add(path, NO_MEMORY)
    return None


def similar_file(path: Path) -> Path | None:
    """A file that was meant to be the missing `path`: Loads.CSV or loads.csv.txt for loads.csv."""
    if not path.parent.is_dir():
        return None
    name, stem = path.name.casefold(), path.stem.casefold()
    meant = {name, f"{name}.txt", f"{name}{path.suffix}", f"{name}.xlsx"}
    meant |= {f"{stem}.{ending}" for ending in ("xlsx", "xlsm", "xlsb", "xls", "ods")}
    found = (file for file in sorted(path.parent.iterdir()) if file.name.casefold() in meant)
    return next(found, None)


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Like `decode`, it raises ValueError with a message for the user."""
    try:
        if not path.exists():
            other = similar_file(path)
            hint = f"; save {other.name} as plain text under this name" if other else ""
            raise ValueError(f"the file is missing{hint}")
        if not path.is_file():
            raise ValueError("is not an ordinary file")
        size = path.stat().st_size
        if size > max_bytes:
            raise ValueError(
                f"has {size / MEGABYTE:.1f} MB; the limit is {max_bytes / MEGABYTE:.0f} MB"
            )
        return path.read_bytes()
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror}") from None


def decode(data: bytes, wanted: str) -> str:
    if kind := binary_format(data):
        raise ValueError(not_read(kind, wanted))
    encoding = _wide_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"is damaged {encoding.upper()} text; save it again") from None
        text = _decode_code_page(data, error.start)
    if not text.isascii():
        text = unicodedata.normalize("NFC", INVISIBLE.sub("", text))
    text = text.rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if controls := [at for at in map(text.find, _CONTROLS) if at >= 0]:
        line = text.count("\n", 0, min(controls)) + 1
        raise ValueError(f"is not plain text: line {line} holds a control character")
    return text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[0:200:2], data[1:200:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _decode_code_page(data: bytes, first_fault: int) -> str:
    if _NOT_WESTERN.search(data) or _PARTLY_UTF8.search(data):
        line = data.count(b"\n", 0, first_fault) + 1
        raise ValueError(
            f"line {line} is neither UTF-8 nor Western Windows text; save the file as UTF-8"
        )
    return data.decode("cp1252")
