"""The coordinator's tables of a rolling market, which grow gate by gate."""

from collections.abc import Iterator

import numpy as np

from coordinator.gates import Gate
from coordinator.interface import Market
from coordinator.results import Progress, ResultWriter, by_zone
from protocol.rounds import Array

_GATES_HEADER = (
    *("gate", "first_step", "steps", "status", "first_round", "rounds", "final_round"),
    *("residual", "payment", "seconds", "hubs_missing", "reason"),
)
_TRADES_HEADER = (
    *("gate", "step", "hub", "p_kw", "gas_m3h", "up_kw", "up_m3h"),
    *("p_price", "gas_price", "payment"),
)


def start_gate_tables(results: ResultWriter) -> None:
    results.start("gates.csv", _GATES_HEADER)
    results.start("trades.csv", _TRADES_HEADER)


def add_gate(results: ResultWriter, market: Market, gate: Gate, is_sealed: bool) -> Progress:
    outcome, paid, final_round = gate.outcome, 0.0, None
    if outcome.is_traded:
        assert outcome.exchange is not None and outcome.price is not None
        up, final_round = gate.before - outcome.exchange, outcome.final_round
        payment = market.step_minutes / 60 * (outcome.price * up).sum(1, keepdims=True)
        cells = np.concatenate([outcome.exchange, up, outcome.price, payment], axis=1)
        rows = _zone_trades(market, gate, up) if is_sealed else _trades(market, gate, cells)
        results.append("trades.csv", rows)
        paid = float(payment.sum())
    row = (
        *(gate.number, gate.first, gate.end - gate.first, outcome.status, gate.first_round),
        *(outcome.rounds - gate.first_round + 1, final_round, outcome.residual, paid),
        round(results.seconds_since_checkpoint, 3),
        " ".join(hub for hub in market.hubs if hub in outcome.dropped),
        outcome.reason,
    )
    results.append("gates.csv", [row])
    return results.checkpoint()


def _trades(market: Market, gate: Gate, cells: Array) -> Iterator[tuple[object, ...]]:
    for step, by_hub in enumerate(cells.transpose(2, 0, 1).tolist(), gate.first):
        for hub, own in zip(market.hubs, by_hub, strict=True):
            if hub not in gate.outcome.dropped:
                yield gate.number, step, hub, *own


def _zone_trades(market: Market, gate: Gate, up: Array) -> Iterator[tuple[object, ...]]:
    """A sealed market knows only how far each zone has moved."""
    zones = by_zone(market, gate.outcome, up)
    for at in range(up.shape[2]):
        for zone, own in zones:
            cells = own[:, at].tolist()
            paid = market.step_minutes / 60 * float(own[:2, at] @ own[2:, at])
            yield gate.number, gate.first + at, f"zone {zone}", None, None, *cells, paid
