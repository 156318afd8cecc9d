"""What a result has promised, read from the operator's and the coordinator's parts of it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from coordinator.interface import LEFT_OUT
from flexmarket.report.contents import Contents, Part, expecting_results, read_contents
from flexmarket.results import bill
from flexmarket.results.reading import COPY_AGAIN, Table, read_rows
from flexmarket.settlement.earlier_case import find_case, other_case, read_case, withdrawals
from flexmarket.settlement.orders import Orders
from operator_agent.metered_network import NETWORK_FILE, MeteredNetwork, read_network
from protocol.errors import InputError, Problem, SetupError
from protocol.result_format import SUMMARY_FILE
from protocol.rounds import EXCHANGE_COLUMNS, GAS, POWER, Array

_PRICES = ("p_price", "gas_price")
_TOLERANCE, _RELATIVE_TOLERANCE = 1e-3, 1e-6
"""By which a hub's payment may differ from the sum of its trades, as the tables are rounded."""


class NothingTradedError(SetupError):
    """The run gave no schedule that binds anybody."""


@dataclass(frozen=True)
class Cleared:
    """One day. Arrays are (hubs, 2, steps), in the order of `network.hubs`."""

    run: str | None
    currency: str
    network: MeteredNetwork
    withdrawals: dict[int, Array]
    orders: Orders
    last_resort: Array
    """What the operator shed at each hub's connection, less what it curtailed."""
    earlier_gates: Array
    """By hub: the part of its payment that cannot be traced to a step."""
    claims: dict[str, float]
    """The make-whole of each hub that has handed one in."""
    trades: Table | None
    """Those of the gates, if the coordinator knew them by hub."""
    dropped: list[str]
    left_out: list[str]
    """Those of the dropped whose nomination was refused. Their usual load stands in for it."""

    @property
    def hubs(self) -> list[str]:
        return [one.hub for one in self.network.hubs]


def read_cleared(folder: Path, case: Path | None) -> Cleared:
    with expecting_results(folder):
        contents = read_contents(folder)
        coordinator, operator = _binding_parts(contents)
        steps, step_h = contents.day.steps, contents.day.step_h
        network, from_case = read_network(operator.folder), None
        if network and case is None:
            nomination = _pair(operator, [f"day_ahead_{name}" for name in EXCHANGE_COLUMNS])
        else:
            stored, from_case = network, find_case(contents, case)
            network, nomination = read_case(from_case, operator)
            if stored and stored.plain() != network.plain():
                raise other_case(from_case, operator, f"it differs from {NETWORK_FILE}")
        hubs, taken = [one.hub for one in network.hubs], withdrawals(operator)
        if hubs != operator.table("hubs")["hub"].tolist() or (GAS in taken) != bool(network.gas):
            raise SetupError(operator.folder / NETWORK_FILE, f"is of another run; {COPY_AGAIN}")

        is_rolling = bool(coordinator.summary["options"].get("rolling"))
        trades = coordinator.table("trades") if is_rolling else None
        is_sealed = trades is not None and bool(np.isnan(trades["p_kw"]).any())
        if trades is not None and not is_sealed:
            gates = (trades.where(gate=gate) for gate in np.unique(trades["gate"]))
            clearings = [_clearing(one, hubs, steps) for one in gates]
        else:
            own = operator.table_if_any("exchanges") or coordinator.table("exchanges")
            clearings = [_clearing(own, hubs, steps)]
        orders = Orders.of_trades(step_h, nomination, clearings)

        rest = operator.table("hubs")["payment"] - orders.promised.sum(axis=(1, 2))
        allowed = _TOLERANCE + _RELATIVE_TOLERANCE * abs(orders.promised).sum(axis=(1, 2))
        for row in np.flatnonzero(~(abs(rest) <= allowed)) if not is_sealed else ():
            fault = f"the trades of {hubs[row]} do not add up to its payment"
            if from_case:
                raise other_case(from_case, operator, fault)
            path = operator.folder / "hubs.csv"
            raise InputError([Problem(path, f"{fault}; {COPY_AGAIN}", int(row) + 2, "payment")])
        reasons = coordinator.summary.get("drop_reasons", {})
        return Cleared(
            coordinator.summary.get("run"),
            contents.currency,
            network,
            taken,
            orders,
            _last_resort(operator, hubs, steps),
            rest * is_sealed,
            dict(_claims(contents)),
            None if is_sealed else trades,
            coordinator.summary["hubs_dropped"],
            [hub for hub, why in reasons.items() if why == LEFT_OUT],
        )


def _binding_parts(contents: Contents) -> tuple[Part, Part]:
    coordinator, operator = contents.coordinator, contents.scheduled_operator
    if not coordinator or coordinator.folder == contents.folder:
        message = "is not a whole result; settling needs the folder with coordinator/ and operator/"
        raise SetupError(contents.folder, message)
    run = coordinator.summary
    if not run or (run.get("resumable") and not run["final_round"]):
        raise NothingTradedError(contents.folder, "its run has not ended; finish it with --resume")
    has_cleared = run["status"] in ("converged", "infeasible") or run["options"].get("rolling")
    if not (has_cleared and run["final_round"]):
        message = f"its run has the status {run['status']} and no schedule that binds the hubs"
        raise NothingTradedError(contents.folder, message)
    if not operator:
        message = "lacks the operator's results of the run's final round"
        raise SetupError(contents.folder / "operator", f"{message}; {COPY_AGAIN}")
    return coordinator, operator


def _pair(operator: Part, columns: list[str]) -> Array:
    return np.stack([operator.by_step("exchanges", one, operator.steps) for one in columns], axis=1)


def _clearing(table: Table, hubs: list[str], steps: int) -> tuple[Array, Array]:
    """The positions and the prices, with NaN where the table has no row."""
    found = np.full((len(hubs), 4, steps), np.nan)
    row_of = {hub: row for row, hub in enumerate(hubs)}
    rows = [row_of[hub] for hub in table["hub"].tolist()]
    for at, column in enumerate((*EXCHANGE_COLUMNS, *_PRICES)):
        found[rows, at, table["step"]] = table[column]
    return found[:, :2], found[:, 2:]


def _last_resort(operator: Part, hubs: list[str], steps: int) -> Array:
    found = np.zeros((len(hubs), 2, steps))
    row_of = {f"hub {hub}": row for row, hub in enumerate(hubs)}
    is_used = operator.summary["expense"].get("last_resort") is not None
    for use in operator.table("last_resort").rows() if is_used else ():
        if (row := row_of.get(use["element"])) is not None:
            sign = 1 if use["action"] == "shedding" else -1
            found[row, [POWER, GAS], use["step"]] += sign * use["p_kw"], sign * use["gas_m3h"]
    return found


def _claims(contents: Contents) -> Iterator[tuple[str, float]]:
    """From the bill, and from a summary that an owner has handed in since it was drawn up."""
    path = contents.folder / bill.TABLE
    for row in read_rows(path):
        if row["item"] == "hub" and not math.isnan(row["make_whole"]):
            yield row["hub"], _checked(row["make_whole"], path)
    for hub, part in contents.hubs.items():
        own = part.summary
        if own.get("make_whole") is not None and not part.is_stale:
            if own.get("hub") != hub:
                message = f"this is not the summary of {hub}"
                raise InputError([Problem(part.folder / SUMMARY_FILE, message, field="hub")])
            yield hub, _checked(own["make_whole"], part.folder / SUMMARY_FILE)


def _checked(claim: Any, path: Path) -> float:
    if isinstance(claim, bool) or not isinstance(claim, int | float) or not 0 <= claim < math.inf:
        raise InputError([Problem(path, "needs a number from 0 up", field="make_whole")])
    return float(claim)
