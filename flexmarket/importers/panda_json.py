"""The tables in a file that pandapower or pandapipes saved with `to_json`.

Their own readers import and call whatever class the file names. This one only parses JSON.
"""

import json
import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from flexmarket.importers.import_log import ImportLog
from flexmarket.importers.year_profiles import YearProfiles
from protocol.rounds import Array

_KINDS = {"pandapowerNet": ("pandapower", "power"), "pandapipesNet": ("pandapipes", "gas")}


@dataclass(frozen=True)
class Element:
    """A row of a table."""

    table: str
    index: int
    cells: dict[str, Any]
    log: ImportLog

    def __str__(self) -> str:
        return f"{self.table} {self.index}"

    def number(self, column: str, default: float | None = None) -> float:
        """`default` stands in for an empty cell; without one the cell is required."""
        value = self.cells.get(column)
        if value is None or value != value:
            if default is None:
                self.log.stop(f"{column} is missing", str(self))
            return default
        if not isinstance(value, int | float):
            self.log.stop(f"{column} is {value!r:.40}, not a number", str(self))
        return float(value)

    def positive(self, column: str, default: float | None = None) -> float:
        value = self.number(column, default)
        if not 0 < value < math.inf:
            self.log.stop(f"{column} is {value:g} and must be positive", str(self))
        return value

    def flag(self, column: str, default: bool = False) -> bool:
        return bool(self.number(column, default))

    def reference(self, column: str, known: Collection[int]) -> int:
        value = self.number(column)
        if value not in known:
            self.log.stop(f"{column} {value:g} does not exist", str(self))
        return int(value)

    @property
    def in_service(self) -> bool:
        return self.flag("in_service", True)


class PandaNet:
    def __init__(
        self,
        entries: dict[str, Any],
        log: ImportLog,
        tables: dict[str, list[Element]] | None = None,
    ) -> None:
        """`tables` are those that come from another format."""
        self.entries, self.log, self._tables = entries, log, tables or {}

    @classmethod
    def parse(cls, text: str, kind: str, log: ImportLog) -> "PandaNet":
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            log.stop(f"is not valid JSON: {error}")
        found = content.get("_class") if isinstance(content, dict) else None
        if found != kind and str(found) in _KINDS:
            tool, carrier = _KINDS[str(found)]
            log.stop(f"is a {tool} network; use `flexmarket import {carrier}`")
        entries = cls({}, log).unwrap(content) if found == kind else None
        if not isinstance(entries, dict):
            log.stop(f"is JSON, but not a network saved by {_KINDS[kind][0]}.to_json")
        return cls(entries, log)

    def unwrap(self, value: Any) -> Any:
        """What a {"_class": ..., "_object": ...} wrapper holds; any other value as it is."""
        if not (isinstance(value, dict) and "_object" in value):
            return value
        if not isinstance(value["_object"], str):
            return value["_object"]
        try:
            return json.loads(value["_object"])
        except (ValueError, RecursionError):
            self.log.stop(f"holds a damaged {value.get('_class')!s:.40}")

    def value(self, name: str, default: Any) -> Any:
        return self.unwrap(self.entries.get(name, default))

    def table(self, name: str) -> list[Element]:
        if name not in self._tables:
            self._tables[name] = self._read_table(name) if name in self.entries else []
        return self._tables[name]

    def profiles(self) -> YearProfiles | None:
        """The time series that SimBench keeps in `net.profiles`."""
        times: list[str] = []
        columns: dict[str, Array] = {}
        frames = self.value("profiles", None)
        for frame in map(self.unwrap, frames.values() if isinstance(frames, dict) else ()):
            if isinstance(frame, dict) and "time" in frame.get("columns", ()) and frame["data"]:
                found = dict(zip(frame["columns"], zip(*frame["data"], strict=True), strict=True))
                times = [str(time) for time in found.pop("time")]
                columns |= {name: np.array(values, float) for name, values in found.items()}
        if frames and not columns:
            self.log.note("Left out: the file's time series, which are not in SimBench's form")
        return YearProfiles(times, columns) if columns else None

    def refuse_others(self, known: Collection[str], place: str) -> None:
        """Refuse what is in service, at a bus or junction (`place`), in any other table."""
        for name, entry in self.entries.items():
            is_table = isinstance(entry, dict) and entry.get("_class") == "DataFrame"
            if name in known or name.startswith(("res_", "_")) or not is_table:
                continue
            columns = self.value(name, {}).get("columns", ())
            if name == "controller":
                for element in self.table(name):
                    self.log.note("Left out: controllers; set points stay as saved", str(element))
            elif "in_service" in columns and any(place in str(column) for column in columns):
                for element in self.table(name):
                    if element.in_service:
                        self.log.refuse(
                            f"{name} elements cannot be represented; take them out of service",
                            str(element),
                        )

    def _read_table(self, name: str) -> list[Element]:
        frame = self.value(name, None)
        try:
            elements = [
                Element(name, int(index), dict(zip(frame["columns"], row, strict=True)), self.log)
                for index, row in zip(frame["index"], frame["data"], strict=True)
            ]
        except (KeyError, TypeError, ValueError):
            self.log.stop(f"the table {name} is damaged, or too old: load and save the file again")
        if len({element.index for element in elements}) < len(elements):
            self.log.stop(f"the table {name} repeats an index")
        return elements
