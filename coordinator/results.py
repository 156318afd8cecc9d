"""The coordinator's result files."""

from collections.abc import Sequence
from dataclasses import astuple, fields
from pathlib import Path
from typing import Any

from coordinator.admm.interface import Market, Outcome, RoundRecord
from protocol.files import GrowingFile, write_atomically, write_table
from protocol.result_format import write_summary
from protocol.rounds import GAS, POWER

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


class ResultWriter:
    def __init__(self, folder: Path, market: Market, traffic: list[TrafficRow]) -> None:
        self._folder = folder
        self._market = market
        self.traffic = list(traffic)
        self.rounds = 0
        self.rounds_s = 0.0
        self._rounds_file = self._start("rounds.csv", _ROUNDS_HEADER)

    def _start(self, name: str, header: Sequence[str]) -> GrowingFile:
        """Afresh: a resumed run writes its earlier rows again."""
        write_atomically(self._folder / name, _line(header))
        return GrowingFile(self._folder / name)

    def add_round(self, record: RoundRecord, traffic: list[TrafficRow], seconds: float) -> None:
        self.rounds = record.round
        self.rounds_s += seconds
        self._rounds_file.append(_line((*astuple(record), *totals(traffic), round(seconds, 6))))

    def write_exchanges(self, outcome: Outcome) -> None:
        exchange, price = outcome.exchange, outcome.price
        if exchange is None or price is None:
            return
        write_table(
            self._folder / "exchanges.csv",
            ("step", "hub", "p_kw", "gas_m3h", "p_price", "gas_price"),
            (
                (
                    step,
                    hub,
                    exchange[row, POWER, step],
                    exchange[row, GAS, step],
                    price[row, POWER, step],
                    price[row, GAS, step],
                )
                for step in range(self._market.steps)
                for row, hub in enumerate(self._market.hubs)
            ),
        )

    def write_summary(self, outcome: Outcome, extra: dict[str, Any]) -> dict[str, Any]:
        return write_run_summary(self._folder, self._market, outcome, self._write_traffic(), extra)

    def _write_traffic(self) -> tuple[int, int]:
        """Returns the run's messages and bytes."""
        write_table(self._folder / "traffic.csv", TRAFFIC_HEADER, merged(self.traffic))
        return totals(self.traffic)

    def close(self) -> None:
        self._rounds_file.close()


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


def merged(traffic: list[TrafficRow]) -> list[tuple[object, ...]]:
    """One row per round, agent and direction. The last round and a resumed one come in parts."""
    sums: dict[tuple[object, ...], list[int]] = {}
    for row in traffic:
        place = tuple(row[:3])
        sums[place] = [a + b for a, b in zip(sums.get(place, [0] * 4), row[3:], strict=True)]
    return [(*place, *counts) for place, counts in sorted(sums.items())]


def _line(cells: Sequence[object]) -> bytes:
    texts = (f"{c:.9g}" if isinstance(c, float) else "" if c is None else str(c) for c in cells)
    return f"{','.join(texts)}\n".encode()
