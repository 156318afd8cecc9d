"""What the operator's own replies tell the coordinator of its premiums and its imbalance."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from flexmarket.privacy.audit import transcript_path
from flexmarket.privacy.frames import first_gate
from flexmarket.privacy.posterior import NEAR
from flexmarket.results.reading import read_table
from protocol.codec import answer_to, unpack_question
from protocol.messages import OPERATOR, AnyAsk, RefusedError
from protocol.rounds import POWER, Array

OPERATOR_FILE = "operator_leakage.csv"
OPERATOR_HEADER = ("fact", "steps_found", "of")


def operator_rows(case_dir: Path, result_dir: Path) -> list[tuple[str, int, int]]:
    """The operator never pays more for a kWh than the external network asks. So its highest price
    at a step is that premium, if it has turned to that network in any round. The sign of its
    first price, before any hub has moved, is that of its imbalance."""
    from flexmarket.case.checks import check_case  # it brings Pyomo

    premium = check_case(case_dir, day_ahead=False).operator.premiums[POWER]
    prices = np.array(list(_power_prices(transcript_path(result_dir), len(premium))))
    if not len(prices):
        return []
    found = abs(prices).max(axis=0)
    rows = [("power_premium", int((abs(found - premium) < NEAR * premium).sum()), len(premium))]
    if (path := result_dir / OPERATOR / "balance.csv").is_file():
        imbalance = read_table(path)["imbalance_kw"]
        rows.append(("imbalance_sign", int((prices[0] * imbalance > 0).sum()), len(imbalance)))
    return rows


def _power_prices(path: Path, steps: int) -> Iterator[Array]:
    """By round and step: its marginal price at the bidder where losses and limits add least."""
    ask = None
    for agent, message in first_gate(path):
        if agent != OPERATOR:
            continue
        if isinstance(message, AnyAsk):
            ask = message
        elif ask and ask.round == message.round and ask.phase != "final":
            with suppress(RefusedError):
                asked, z = unpack_question(ask, steps), answer_to(ask, message, steps).exchange
                if asked.price is None or asked.penalty is None:
                    continue
                if z is not None and asked.target is not None:
                    price = (asked.price + asked.penalty * (asked.target - z))[:, POWER]
                    price = price[price.any(axis=1)] if price.any() else price
                    yield price[abs(price).argmin(axis=0), np.arange(steps)]
