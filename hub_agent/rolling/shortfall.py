"""Where a hub has said that it could not follow its position."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocol.files import write_table
from protocol.rounds import EXCHANGE_COLUMNS, GAS, POWER, Array

TABLE = "undelivered.csv"
_SAME = 0.01
"""kW or m³/h."""


class Shortfall:
    """`is_unknown` marks the steps for which the hub found no schedule with its changed input."""

    def __init__(self, position: Array, delivered: Array, is_unknown: NDArray[np.bool_]) -> None:
        self._position, self._delivered, self._is_unknown = position, delivered, is_unknown
        self._more = np.where(abs(delivered - position) > _SAME, delivered - position, 0)
        self.steps: list[int] = np.flatnonzero(self._more.any(axis=0) | is_unknown).tolist()

    def write(self, out_dir: Path) -> None:
        if not self.steps:
            (out_dir / TABLE).unlink(missing_ok=True)
            return
        delivered = np.where(self._is_unknown, np.array(None), self._delivered)
        header = ["step", *(f"position_{name}" for name in EXCHANGE_COLUMNS), *EXCHANGE_COLUMNS]
        rows = ((t, *self._position[:, t], *delivered[:, t]) for t in self.steps)
        write_table(out_dir / TABLE, header, rows)

    def figures(self, price: Array, step_h: float) -> dict[str, Any] | None:
        if not self.steps:
            return None
        if self._is_unknown.any():
            return {"steps": self.steps} | dict.fromkeys(("kwh", "m3", "payment"))
        energy = step_h * abs(self._more).sum(axis=1)
        return {
            "steps": self.steps,
            "kwh": energy[POWER],
            "m3": energy[GAS],
            "payment": step_h * float(np.maximum(price * self._more, 0).sum()),
        }
