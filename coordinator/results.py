"""The coordinator's result files."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.interface import Market, Outcome, RoundRecord
from protocol.files import GrowingFile, table_text, write_atomically, write_table
from protocol.result_format import write_summary
from protocol.rounds import GAS, POWER, Array

TrafficRow = tuple[int, str, str, int, int, int, int]
TRAFFIC_HEADER = (
    "round",
    "agent",
    "direction",
    "messages",
    "bytes",
    "heartbeats",
    "heartbeat_bytes",
)

_ROUNDS_HEADER = (*(field.name for field in fields(RoundRecord)), "messages", "bytes", "seconds")


Progress = dict[str, Any]
"""The growing files' sizes and the run's totals at the end of a gate."""


class ResultWriter:
    """A resumed run writes its rows again, from the start or from the `progress` of a gate."""

    def __init__(
        self,
        folder: Path,
        market: Market,
        traffic: list[TrafficRow],
        progress: Progress | None = None,
    ) -> None:
        self._folder, self._market, self.traffic = folder, market, list(traffic)
        self._progress = progress or {"sizes": {}, "traffic": [0, 0], "rounds": 0, "seconds": 0.0}
        self.rounds, self.rounds_s = self._progress["rounds"], self._progress["seconds"]
        self._files: dict[str, GrowingFile] = {}
        self.start("rounds.csv", _ROUNDS_HEADER)
        self.start("traffic.csv", TRAFFIC_HEADER)

    def start(self, name: str, header: Sequence[str]) -> None:
        """Open a table that grows."""
        if size := self._progress["sizes"].get(name):
            os.truncate(self._folder / name, size)
        else:
            write_atomically(self._folder / name, _line(header))
        self._files[name] = GrowingFile(self._folder / name)

    def append(self, name: str, rows: Iterable[Sequence[object]]) -> None:
        self._files[name].append(table_text((), rows).removeprefix("\n").encode())

    def add_round(self, record: RoundRecord, traffic: list[TrafficRow], seconds: float) -> None:
        self.rounds = record.round
        self.rounds_s += seconds
        cells = (*astuple(record), *totals(traffic), round(seconds, 6))
        self._files["rounds.csv"].append(_line(cells))

    @property
    def seconds_since_checkpoint(self) -> float:
        return float(self.rounds_s - self._progress["seconds"])

    def checkpoint(self) -> Progress:
        """Sync all that is written, so that a resumed run can go on from here."""
        traffic, self.traffic = list(self._write_traffic()), []
        for file in self._files.values():
            file.append(b"", sync=True)
        self._progress = {
            "sizes": {name: (self._folder / name).stat().st_size for name in self._files},
            "traffic": traffic,
            "rounds": self.rounds,
            "seconds": self.rounds_s,
        }
        return self._progress

    def write_exchanges(self, outcome: Outcome) -> None:
        exchange, price = outcome.exchange, outcome.price
        if exchange is None or price is None:
            return
        values = np.hstack([exchange, price]).transpose(2, 0, 1)
        rows = (
            (step, hub, *own)
            for step, by_hub in enumerate(
                np.where(np.isnan(values), np.array(None), values).tolist()
            )
            for hub, own in zip(self._market.hubs, by_hub, strict=True)
        )
        header = ("step", "hub", "p_kw", "gas_m3h", "p_price", "gas_price")
        write_table(self._folder / "exchanges.csv", header, rows)

    def write_zone_changes(self, outcome: Outcome) -> None:
        """In place of the exchanges, for a sealed market."""
        if outcome.exchange is not None and outcome.price is not None:
            zones = by_zone(self._market, outcome, -outcome.exchange)
            rows = ((t, zone, *own[:, t]) for t in range(self._market.steps) for zone, own in zones)
            header = ("step", "zone", "up_kw", "up_m3h", "p_price", "gas_price")
            write_table(self._folder / "zones.csv", header, rows)

    def write_summary(self, outcome: Outcome, extra: dict[str, Any]) -> dict[str, Any]:
        return write_run_summary(self._folder, self._market, outcome, self._write_traffic(), extra)

    def _write_traffic(self) -> tuple[int, int]:
        """Returns the run's messages and bytes."""
        self.append("traffic.csv", _merged(self.traffic))
        earlier, (messages, size) = self._progress["traffic"], totals(self.traffic)
        return earlier[0] + messages, earlier[1] + size

    def close(self) -> None:
        for file in self._files.values():
            file.close()


def by_zone(market: Market, outcome: Outcome, up: Array) -> list[tuple[str, Array]]:
    """Each zone, with the total of `up` and its prices: (4, steps)."""
    assert outcome.zoning and outcome.price is not None
    found = []
    for zone, members in outcome.zoning.zones.items():
        is_member = np.isin(market.hubs, members)
        connected = (is_member[:, None] * market.connection).argmax(axis=0)
        price = outcome.price[connected, (POWER, GAS)] * is_member[connected, None]
        found.append((zone, np.vstack([up[is_member].sum(axis=0), price])))
    return found


def lost_file(folder: Path, progress: Progress) -> str:
    """The name of one that no longer holds all that it had."""
    for name, size in progress["sizes"].items():
        if not (folder / name).is_file() or (folder / name).stat().st_size < size:
            return str(name)
    return ""


def write_run_summary(
    folder: Path, market: Market, outcome: Outcome, traffic: tuple[int, int], extra: dict[str, Any]
) -> dict[str, Any]:
    messages, size = traffic
    summary = {
        "status": outcome.status,
        "rounds": outcome.rounds,
        "final_round": outcome.final_round,
        "residual": outcome.residual,
        "hubs": list(market.hubs),
        "hubs_dropped": list(outcome.dropped),
        "hubs_short": list(outcome.short),
        "reason": outcome.reason,
        "zones": outcome.zoning.zones if outcome.zoning else None,
        "disclosed_in": outcome.zoning.disclosed_in if outcome.zoning else None,
        "messages": messages,
        "bytes": size,
        "steps": market.steps,
        "step_minutes": market.step_minutes,
        "start": market.start,
        "currency": market.currency,
        **extra,
    }
    return write_summary(folder, summary)


def totals(traffic: list[TrafficRow]) -> tuple[int, int]:
    """Messages and bytes, heartbeats aside."""
    return sum(row[3] for row in traffic), sum(row[4] for row in traffic)


def _merged(traffic: list[TrafficRow]) -> list[tuple[object, ...]]:
    """One row per round, agent and direction. The last round and a resumed one come in parts."""
    sums: dict[tuple[object, ...], list[int]] = {}
    for row in traffic:
        place = tuple(row[:3])
        sums[place] = [a + b for a, b in zip(sums.get(place, [0] * 4), row[3:], strict=True)]
    return [(*place, *counts) for place, counts in sorted(sums.items())]


def _line(cells: Sequence[object]) -> bytes:
    texts = (f"{c:.9g}" if isinstance(c, float) else "" if c is None else str(c) for c in cells)
    return f"{','.join(texts)}\n".encode()
