"""Readings that fit a hub's schedule far better with the other sign, or at other times.

Such readings are more likely misread than true. But they may be true, so none is ever corrected.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from flexmarket.settlement.checks import CARRIERS
from flexmarket.settlement.meter_layout import MeterFile
from flexmarket.settlement.orders import LEAST_ORDER
from flexmarket.settlement.period import Period
from flexmarket.settlement.rules import RESOLUTION
from protocol.rounds import GAS, POWER, Array

TIMES_AS = {one: f"with each time as the {one} of its interval" for one in ("start", "end")}
_BETTER, _BETTER_NEGATED = 0.5, 0.25
"""The most that may remain of the squared error."""
_CHANCE = 1e-3
"""The largest likelihood ratio, for normal errors. So a few steps must fit almost exactly."""


class Doubt(NamedTuple):
    finding: str
    question: str
    """Empty if the file's layout has answered it."""


class _Misfit(NamedTuple):
    remaining: float
    """The share of the squared error that the other reading leaves."""
    carrier: int
    is_negated: bool
    moved: str
    """The key of that reading among the `others`; empty if the times are as read."""


def find_doubt(
    file: MeterFile, period: Period, hub: str, read: Array, by_times: dict[str, Array]
) -> Doubt | None:
    """`by_times` has an export's readings under `TIMES_AS`, and is empty for a table of steps."""
    ask_times = f'State times = "end" {file.where} if ' + (
        'the times are the ends of their intervals, or else times = "start". If they are of'
        " another zone, state that as file_tz."
        if by_times
        else 'the steps count from 1, or times = "start" if they are right.'
    )
    as_ends = by_times.get(TIMES_AS["end"], read)[POWER]
    if not file.layout.times and np.isnan(read[POWER, 0]) and not np.isnan(as_ends[[0, -1]]).any():
        return Doubt("it lacks the first interval, and has one past the last", ask_times)
    others = dict(by_times)
    for steps in sorted({1, *(round(hours / period.step_h) for hours in (1, 2))} - {0}):
        for sign, way in ((-1, "earlier"), (1, "later")):
            others[f"{steps} step{'s' * (steps > 1)} {way}"] = _shifted(read, sign * steps)
    if not (misfit := _best_fit(read, others, *_expected(period, hub))):
        return None
    is_gas, questions = misfit.carrier == GAS, []
    if misfit.is_negated and not file.layout.positive:
        questions.append(
            f'Gas drawn must be positive. If it is, state positive = "import" {file.where}.'
            if is_gas
            else f'State positive = "export" {file.where} if feeding in counts as positive, or'
            ' positive = "import" if the readings are right.'
        )
    if misfit.moved and not file.layout.times:
        questions.append(ask_times)
    how = " and ".join(filter(None, ["with the other sign" * misfit.is_negated, misfit.moved]))
    finding = f"the {CARRIERS[misfit.carrier]} readings of {hub} fit its schedule far better {how}"
    return Doubt(finding, " ".join(questions))


def _expected(period: Period, hub: str) -> tuple[Array, Array]:
    """What the meter shows without delivery, and with it."""
    ends = np.full((2, 2, period.steps), np.nan)
    for day, cleared in period.traded:
        if hub in cleared.hubs:
            own = cleared.orders.of_hub(row := cleared.hubs.index(hub))
            ends[:, :, day.span] = np.array([own.nomination, own.position])
            ends[:, :, day.span] -= cleared.last_resort[row]
    return ends[0], ends[1]


def _shifted(read: Array, steps: int) -> Array:
    """So many steps later."""
    padded = np.pad(read, ((0, 0), (abs(steps), abs(steps))), constant_values=np.nan)
    return padded[:, abs(steps) - steps :][:, : read.shape[1]]


def _best_fit(read: Array, others: dict[str, Array], idle: Array, due: Array) -> _Misfit | None:
    """`others` are the same readings at other times. Of equal fits, the first is named."""
    low, high = np.minimum(idle, due), np.maximum(idle, due)

    def errors(values: Array) -> Array:
        """Against any part of the orders, all of them, and none."""
        return np.asarray((values - np.array([np.clip(values, low, high), due, idle])) ** 2)

    found, as_read = [], errors(read)
    for (moved, other), sign in product(({"": read} | others).items(), (1, -1)):
        both = np.array([as_read, errors(sign * other)])
        for carrier in (POWER, GAS):
            own = both[:, :, carrier]
            own = own[..., ~np.isnan(own).any(axis=(0, 1))]
            if (count := own.shape[-1]) < (2 if moved else 1):
                continue
            old, new = own.mean(axis=-1).tolist()
            enough = min(_BETTER if sign > 0 else _BETTER_NEGATED, _CHANCE ** (2 / count))
            # The first pair takes readings that are a little late for partial delivery.
            for before, after in ((old[0], new[0]), (min(old[1:]), new[1])):
                after += RESOLUTION**2
                if before > LEAST_ORDER[carrier, 0] ** 2 and after < enough * before:
                    found.append(_Misfit(after / before, carrier, sign < 0, moved))
    best = min((one.remaining for one in found), default=0)
    return next((one for one in found if one.remaining <= 1.1 * best), None)
