"""The digests by which an agent's journal knows the input that its run began with.

They cover the files that the agent reads and no others, so backups, receipts and an editor's lock
files may come and go. A table or a settings file that an agent gains must be listed here.
"""

import hashlib
import json
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from agent_kit.inputs.nomination import NOMINATION_FILE, NOMINATIONS
from agent_kit.inputs.problems import stored_table
from agent_kit.inputs.table_file import MAX_TABLE_BYTES
from agent_kit.inputs.text import decode, read_bytes
from agent_kit.inputs.workbook import is_workbook, read_sheets
from hub_agent.rolling import CHANGING_TABLES
from protocol.errors import SetupError
from protocol.messages import COORDINATOR, OPERATOR

KEPT_INPUT = ".input"
"""In a hub's result folder: see `kept_input`."""
_FORMAT = 2
"""Format 1 was one hexadecimal digest of every CSV and TOML file below the folder."""


def _tables(names: str, folder: str = "") -> tuple[str, ...]:
    return tuple(f"{folder}{name}.csv" for name in names.split())


_HUB_CHANGING = tuple(f"{name}.csv" for name in CHANGING_TABLES)
_HUB_LASTING = ("hub.toml", *_tables("prices day_ahead offers"))
_MEASURED = _tables("profiles weather", "intraday/")
_OPERATOR_LASTING = (
    *("operator.toml", "power/network.toml", "gas/network.toml"),
    *_tables("prices premiums profiles weather hubs day_ahead day_ahead_hubs"),
    *_tables("gas_units pv wind generators stores gas_stores"),
    *_tables("buses branches loads infeeds", "power/"),
    *_tables("nodes pipes compressors regulators sources", "gas/"),
)
_NOT_IN_FIRST_FORMAT = (NOMINATION_FILE, NOMINATIONS, "history", "mqtt.toml")


@dataclass(frozen=True)
class AgentInput:
    """Files are named from the folder, and a table as a CSV file, however it is stored."""

    folder: Path
    options: str
    lasting: tuple[str, ...]
    changing: tuple[str, ...]
    """They may change between the gates of a rolling market."""

    @classmethod
    def of_hub(cls, folder: Path, options: str = "") -> "AgentInput":
        """Only a hub with offers reads its nomination. Any other writes it."""
        nomination = (NOMINATION_FILE,) * stored_table(folder / "offers.csv").exists()
        return cls(folder, options, _HUB_LASTING + nomination, _HUB_CHANGING)

    @classmethod
    def of_operator(cls, folder: Path, options: str = "", follow: bool = False) -> "AgentInput":
        if follow:
            return cls(folder, options, _OPERATOR_LASTING, _MEASURED)
        return cls(folder, options, _OPERATOR_LASTING + _MEASURED, ())

    def files(self) -> dict[str, Path]:
        """By name: those that are there."""
        paths = {name: self._path(name) for name in self.lasting + self.changing}
        return {name: path for name, path in paths.items() if path.exists()}

    def fingerprints(self) -> tuple[str, str]:
        """Of all of the input, and of its lasting part."""
        if not self.folder.is_dir():
            raise SetupError(self.folder, "is no folder")
        whole = {name: _digest(_content(path)) for name, path in self.files().items()}
        lasting = {name: digest for name, digest in whole.items() if name in self.lasting}
        common = {"format": _FORMAT, "options": _digest(self.options)}
        return (
            json.dumps(common | {"gates": False, "files": whole}, sort_keys=True),
            json.dumps(common | {"gates": True, "files": lasting}, sort_keys=True),
        )

    def changed_since(self, fingerprint: str) -> list[Path]:
        """The files that differ from one of today's format. Of another format it knows none."""
        if not _is_current(fingerprint):
            return []
        then = json.loads(fingerprint)
        before, now = then["files"], json.loads(self.fingerprints()[then["gates"]])["files"]
        names = sorted(before.keys() | now.keys())
        return [self._path(name) for name in names if before.get(name) != now.get(name)]

    def updated(self, fingerprint: str, result_dir: Path) -> str:
        """An earlier release's fingerprint as today's, if it is of this input. Any other stays."""
        if not _is_current(fingerprint):
            for files in self._first_format_files(result_dir):
                earlier = self._first_format(files)
                if fingerprint in earlier:
                    return self.fingerprints()[earlier.index(fingerprint)]
        return fingerprint

    def _path(self, name: str) -> Path:
        return stored_table(self.folder / name)

    def _first_format_files(self, result_dir: Path) -> Iterator[list[Path]]:
        """What the folder may have held then: only its input, or also the other files that it has
        now, with the backups of its first so many imports."""
        yield [path for path in self.files().values() if path.suffix != ".xlsx"]
        folder, real = self.folder, self.folder.resolve()
        results = (result_dir.resolve() / name for name in (COORDINATOR, OPERATOR, "hubs"))
        skipped = [folder / one.relative_to(real) for one in results if real in one.parents]
        skipped += [folder / name for name in _NOT_IN_FIRST_FORMAT]
        found = [path for ending in ("toml", "csv") for path in folder.rglob(f"*.{ending}")]
        backups = sorted(folder.glob("backups/*"))
        for count in range(len(backups) + 1):
            left_out = skipped + backups[count:]
            yield [path for path in found if not any(map(path.is_relative_to, left_out))]

    def _first_format(self, files: Iterable[Path]) -> tuple[str, str]:
        whole, lasting = (
            hashlib.sha256(text.encode()) for text in (self.options, f"{self.options} gates")
        )
        for path in sorted(files):
            name = path.relative_to(self.folder).as_posix()
            with suppress(ValueError):
                content = name.encode(errors="surrogateescape") + read_bytes(path, MAX_TABLE_BYTES)
                whole.update(content)
                is_fed = name.startswith("intraday/") and self.changing == _MEASURED
                if name not in self.changing and not is_fed:
                    lasting.update(content)
        return whole.hexdigest(), lasting.hexdigest()


def _is_current(fingerprint: str) -> bool:
    return fingerprint.startswith("{") and json.loads(fingerprint)["format"] == _FORMAT


def _content(path: Path) -> str:
    """Without what merely saving a file changes, so that a change can be taken back: a workbook's
    dates and styles, the encoding, the line ends, and the comments of a TOML file."""
    try:
        data = read_bytes(path, MAX_TABLE_BYTES)
        if is_workbook(data):
            return json.dumps(read_sheets(data))
        text = decode(data, "")
    except ValueError:  # building the agent says why
        return "unreadable"
    if path.suffix == ".toml":
        with suppress(tomllib.TOMLDecodeError, RecursionError):
            return json.dumps(tomllib.loads(text), default=str)
    return text.rstrip("\n")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()[:16]
