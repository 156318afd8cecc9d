"""The measured series in intraday/, taken a period at a time while they are being written."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent_kit.components.renewables import IRRADIANCE, WIND_SPEED
from agent_kit.inputs.growing import read_arrived, read_steps
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.table_file import has_table
from agent_kit.runtime.debounce import Debounce
from agent_kit.runtime.errors import NotYetError
from operator_agent.data import OperatorData
from protocol.errors import InputError
from protocol.rounds import Array, Snapshot

_PREFIX = "measured/"


class Feed:
    """A value is taken once. A series is NaN at the steps that it has not given."""

    def __init__(self, folder: Path, data: OperatorData) -> None:
        self._folder, self._data = folder / "intraday", data
        self._columns = {"profiles": list(data.profiles), "weather": [IRRADIANCE, WIND_SPEED]}
        self._taken: dict[str, dict[str, Array]] = {}
        """By file and column: the steps so far."""
        self._files, self._faults = Debounce(), Debounce()
        self._explained: set[str] = set()

    @property
    def data(self) -> OperatorData:
        steps = self._data.settings.steps
        padded = {
            file: {name: _padded(one, steps) for name, one in self._taken.get(file, {}).items()}
            for file in self._columns
        }
        return replace(
            self._data, measured_profiles=padded["profiles"], measured_weather=padded["weather"]
        )

    def await_steps(self, end: int, explain: Callable[[str], None]) -> None:
        """Raises NotYetError until all before `end` are there. The files and columns that it first
        finds count all day."""
        known = max((len(one) for own in self._taken.values() for one in own.values()), default=0)
        if known >= end:
            return
        files = list(self._taken)
        if not files:
            files = [file for file in self._columns if has_table(self._path(file))]
            self._files.require(files)  # the second may be about to be made
        problems = Problems()
        read = {file: self._read(file, range(known, end), problems) for file in files}
        if problems.count:
            text = str(InputError(problems.found))
            self._faults.require(text)  # a file that is being replaced is none
            explain(f"the gate waits until this is put right: {text}")
        if problems.count or not (read and all(read.values())):
            raise NotYetError
        for file, columns in read.items():
            own = self._taken.setdefault(file, {})
            own |= {name: np.append(own.get(name, []), values) for name, values in columns.items()}

    def take_arrived(self, end: int, explain: Callable[[str], None]) -> None:
        """Every sound value before the step `end`, also one that was late for an earlier gate."""
        problems = Problems()
        for file, columns in self._columns.items():
            path, own = self._path(file), self._taken.setdefault(file, {})
            found = read_arrived(path, end, problems, columns, file == "weather")
            for name in columns:
                earlier = _padded(own.get(name, np.empty(0)), end)
                own[name] = np.where(
                    np.isnan(earlier), _padded(found.get(name, earlier), len(earlier)), earlier
                )
        for text in map(str, problems.found):
            if text not in self._explained:
                self._explained.add(text)
                explain(f"no gate waits for this to be put right: {text}")

    def _read(self, file: str, steps: range, problems: Problems) -> dict[str, Array]:
        path = self._path(file)
        found = read_steps(path, steps, problems, self._columns[file], file == "weather")
        if found == {}:
            problems.add(path, "has no column but `step`")
        for name in sorted(found.keys() ^ self._taken.get(file, found).keys()) if found else ():
            problems.add(path, "the columns must stay those of the first gate", field=name)
        return found or {}

    def _path(self, file: str) -> Path:
        return self._folder / f"{file}.csv"

    def snapshot(self) -> Snapshot:
        taken = self._taken.items()
        return {f"{_PREFIX}{file}/{name}": one for file, own in taken for name, one in own.items()}

    def restore(self, snapshot: Snapshot) -> None:
        for key, values in snapshot.items():
            if key.startswith(_PREFIX):
                _, file, name = key.split("/", 2)
                self._taken.setdefault(file, {})[name] = values.astype(float)


def _padded(values: Array, steps: int) -> Array:
    return np.pad(values, (0, max(steps - len(values), 0)), constant_values=np.nan)
