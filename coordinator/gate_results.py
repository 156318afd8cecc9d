"""The coordinator's result files of a rolling market. They grow gate by gate, and a resumed run
cuts them back to its last gate."""

import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.admm.gates import Gate
from coordinator.admm.interface import Market
from coordinator.results import TRAFFIC_HEADER, ResultWriter, TrafficRow, merged, totals
from protocol.files import GrowingFile, table_text
from protocol.rounds import Array

_GATES_HEADER = (
    *("gate", "first_step", "steps", "status", "first_round", "rounds", "final_round"),
    *("residual", "payment", "seconds", "hubs_missing", "reason"),
)
_TRADES_HEADER = (
    *("gate", "step", "hub", "p_kw", "gas_m3h", "up_kw", "up_m3h"),
    *("p_price", "gas_price", "payment"),
)

Progress = dict[str, Any]
"""The files' sizes and the run's totals at the end of a gate."""


def lost_file(folder: Path, progress: Progress) -> str:
    """The name of one that no longer holds all that it had."""
    for name, size in progress["sizes"].items():
        if not (folder / name).is_file() or (folder / name).stat().st_size < size:
            return str(name)
    return ""


class GateResultWriter(ResultWriter):
    def __init__(
        self, folder: Path, market: Market, traffic: list[TrafficRow], progress: Progress | None
    ) -> None:
        self._progress = progress or {"sizes": {}, "traffic": [0, 0], "rounds": 0, "seconds": 0.0}
        self._files: dict[str, GrowingFile] = {}
        super().__init__(folder, market, traffic)
        self.rounds, self.rounds_s = self._progress["rounds"], self._progress["seconds"]
        self._start("gates.csv", _GATES_HEADER)
        self._start("trades.csv", _TRADES_HEADER)
        self._start("traffic.csv", TRAFFIC_HEADER)

    def _start(self, name: str, header: Sequence[str]) -> GrowingFile:
        if size := self._progress["sizes"].get(name):
            os.truncate(self._folder / name, size)
            self._files[name] = GrowingFile(self._folder / name)
        else:
            self._files[name] = super()._start(name, header)
        return self._files[name]

    def add_gate(self, gate: Gate) -> Progress:
        outcome, paid, final_round = gate.outcome, 0.0, None
        if outcome.status == "converged":
            assert outcome.exchange is not None and outcome.price is not None
            up, final_round = gate.before - outcome.exchange, outcome.final_round
            payment = self._market.step_minutes / 60 * (outcome.price * up).sum(1, keepdims=True)
            cells = np.concatenate([outcome.exchange, up, outcome.price, payment], axis=1)
            self._append("trades.csv", self._trades(gate, cells))
            paid = float(payment.sum())
        row = (
            *(gate.number, gate.first, gate.end - gate.first, outcome.status, gate.first_round),
            *(outcome.rounds - gate.first_round + 1, final_round, outcome.residual, paid),
            round(self.rounds_s - self._progress["seconds"], 3),
            " ".join(hub for hub in self._market.hubs if hub in outcome.dropped),
            outcome.reason,
        )
        self._append("gates.csv", [row])
        traffic = list(self._write_traffic())
        self.traffic = []
        for file in self._files.values():
            file.append(b"", sync=True)
        self._progress = {
            "sizes": {name: (self._folder / name).stat().st_size for name in self._files},
            "traffic": traffic,
            "rounds": self.rounds,
            "seconds": self.rounds_s,
        }
        return self._progress

    def _trades(self, gate: Gate, cells: Array) -> Iterator[tuple[object, ...]]:
        for step, by_hub in enumerate(cells.transpose(2, 0, 1).tolist(), gate.first):
            for hub, own in zip(self._market.hubs, by_hub, strict=True):
                if hub not in gate.outcome.dropped:
                    yield gate.number, step, hub, *own

    def _write_traffic(self) -> tuple[int, int]:
        self._append("traffic.csv", merged(self.traffic))
        earlier, (messages, size) = self._progress["traffic"], totals(self.traffic)
        return earlier[0] + messages, earlier[1] + size

    def _append(self, name: str, rows: Iterable[Sequence[object]]) -> None:
        self._files[name].append(table_text((), rows).removeprefix("\n").encode())

    def close(self) -> None:
        for file in self._files.values():
            file.close()
