"""What an agent's devices are to do, as its controllers read it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from protocol.files import write_table
from protocol.rounds import Array

SETPOINTS_FILE = "setpoints.csv"

Schedules = Mapping[str, Mapping[str, Array]]
"""By device and column, for the whole day. NaN is a step without such a value."""


@dataclass(frozen=True)
class Setpoints:
    schedules: Schedules
    final_steps: int
    """No later gate changes the steps before this one."""
    start: str
    step_minutes: float

    def write(self, out_dir: Path) -> None:
        """In one step, so that a reader never sees a part."""
        columns = list(dict.fromkeys(name for own in self.schedules.values() for name in own))
        header = ["step", "time", "final", "device", *columns]
        write_table(out_dir / SETPOINTS_FILE, header, self._rows(columns))

    def _rows(self, columns: list[str]) -> Iterator[tuple[object, ...]]:
        tables = []
        for own in self.schedules.values():
            blank = np.nan * next(iter(own.values()))
            tables.append([own.get(name, blank) for name in columns])
        values = np.array(tables, ndmin=3).transpose(2, 0, 1)
        for step, by_device in enumerate(np.where(np.isnan(values), np.array(None), values)):
            head = step, self._time_of(step), int(step < self.final_steps)
            for device, cells in zip(self.schedules, by_device.tolist(), strict=True):
                if any(cell is not None for cell in cells):
                    yield *head, device, *cells

    def _time_of(self, step: int) -> str:
        passed = timedelta(minutes=step * self.step_minutes)
        return (datetime.fromisoformat(self.start) + passed).isoformat() if self.start else ""
