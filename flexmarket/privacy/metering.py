"""What rounding the schedules to a meter's resolution would hide from the operator, and cost."""

from dataclasses import replace

import numpy as np

from flexmarket.casebuild.templates import LHV_KWH_M3
from flexmarket.privacy.estimates import Subject
from flexmarket.privacy.leakage import leakage_of
from flexmarket.privacy.observers import Recording
from flexmarket.privacy.scores import HEADER, Row, score
from protocol.messages import OPERATOR
from protocol.rounds import Array

ROUNDING_HEADER = ("resolution_kw", *HEADER[2:], "imbalance_cost")
_RESOLUTIONS_KW = (0.0, 0.1, 1.0, 4.0, 20.0)
"""4 kW is a meter that counts whole kWh in each quarter of an hour."""


def rounding_rows(recording: Recording, premiums: Array) -> list[Row]:
    """No market is run. The cost is that of the total rounding error at each step, if the operator
    makes it up from the external networks at its `premiums`, which are (2, steps)."""
    rows, exact = [], recording.subjects[OPERATOR]
    for kw in _RESOLUTIONS_KW:
        rounded = {hub: _rounded(one, kw) for hub, one in exact.items()}
        error = np.sum([rounded[hub].seen.final - one.seen.final for hub, one in exact.items()], 0)
        cost = recording.grid.step_h * float((premiums * abs(error)).sum())
        leakage = leakage_of(replace(recording, subjects={OPERATOR: rounded}), OPERATOR)
        rows.append((kw, *score(leakage, "final_prices"), cost))
    return rows


def _rounded(hub: Subject, kw: float) -> Subject:
    unit, seen = np.array([[kw], [kw / LHV_KWH_M3]]), hub.seen

    def metered(exchange: Array) -> Array:
        return np.rint(exchange / unit) * unit if kw else exchange

    day_ahead, final = metered(seen.day_ahead), metered(seen.final)
    schedules = tuple(replace(one, exchange=metered(one.exchange)) for one in seen.schedules)
    shown = np.array([day_ahead, final])
    seen = type(seen)(day_ahead, final, shown, None, schedules)
    return replace(hub, seen=seen, resolution_kw=kw)
