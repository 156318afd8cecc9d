"""What the readings show beside money: gaps, nominations that were wrong, and broken limits."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flexmarket.settlement.account import Account
from flexmarket.settlement.period import Day, Period
from operator_agent.assets import Connection
from operator_agent.physics import LIMIT_TOLERANCE
from protocol.rounds import GAS, POWER, Array

CARRIERS = ("power", "gas")
NET_ERROR, ABSOLUTE_ERROR = 0.1, 0.2
"""The most that a nomination's mean error may be, as shares of the connection: FMR-SBM."""
_IDLE_M3H = 1e-3

Accounts = list[tuple[Day, Account]]
"""One hub's."""


def is_metered(account: Account) -> Array:
    """(2, 1): a hub that was to draw no gas all day needs no gas meter."""
    orders = account.orders
    has_gas = np.abs([orders.nomination[GAS], orders.position[GAS]]).max() > _IDLE_M3H
    return np.array([[True], [has_gas]])


class Gap(NamedTuple):
    hub: str
    item: str
    first_step: int
    steps: int
    steps_traded: int


def find_gaps(hub: str, accounts: Accounts) -> Iterator[Gap]:
    """Each run of steps without a reading."""
    for carrier, item in enumerate(CARRIERS):
        gap = None
        for day, account in accounts:
            is_traded = account.orders.ordered[carrier] > 0
            lacking = np.isnan(account.reading) & is_metered(account)
            for step in np.flatnonzero(lacking[carrier]).tolist():
                if gap and gap.first_step + gap.steps != day.first_step + step:
                    yield gap
                    gap = None
                gap = gap or Gap(hub, item, day.first_step + step, 0, 0)
                traded = gap.steps_traded + int(is_traded[step])
                gap = gap._replace(steps=gap.steps + 1, steps_traded=traded)
        if gap:
            yield gap


class Audit(NamedTuple):
    hub: str
    item: str
    steps: int
    """Those with a reading and without a trade."""
    connection: float
    net_error: float | None
    """Positive if the hub nominated more than it drew."""
    absolute_error: float | None
    status: str


def audit(connection: Connection, accounts: Accounts) -> Iterator[Audit]:
    """At a step without a trade, a hub should draw what it nominated. Where it was left out, the
    power that was planned for it is the operator's estimate, which it does not answer for."""
    by_day, is_out = [], []
    for day, one in accounts:
        error = np.where(one.orders.ordered > 0, np.nan, one.orders.nomination - one.drawn)
        is_out.append(bool(day.cleared and connection.hub in day.cleared.left_out))
        if is_out[-1]:
            error[POWER] = np.nan
        by_day.append(error)
    errors = np.hstack(by_day)
    uses_gas = any(is_metered(account)[GAS].item() for _, account in accounts)
    for carrier, size in ((POWER, connection.connection_kw), (GAS, connection.connection_m3h)):
        own = errors[carrier][~np.isnan(errors[carrier])]
        key = connection.hub, CARRIERS[carrier], len(own), float(size)
        if size and len(own):
            net, absolute = float(own.mean() / size), float(abs(own).mean() / size)
            has_failed = round(abs(net), 9) > NET_ERROR or round(absolute, 9) > ABSOLUTE_ERROR
            yield Audit(*key, net, absolute, "failed" if has_failed else "passed")
        elif carrier == POWER and all(is_out):
            yield Audit(*key, None, None, "left out")
        elif carrier == POWER or uses_gas:
            yield Audit(*key, None, None, "not audited")


class Breach(NamedTuple):
    step: int
    kind: str
    element: str
    limit: float
    unit: str
    scheduled: float
    metered: float
    excess: float
    """The metered value's, as a fraction of the limit."""
    readings_missing: int
    """At that step, in that network."""


@dataclass(frozen=True)
class Replay:
    breaches: list[Breach]
    without_flow: list[int]
    """Steps at which a network cannot carry what the meters show."""
    unproven: list[int]
    """Steps that lack a reading, for which the schedule stood in."""


def replay(period: Period, accounts: dict[str, Accounts]) -> Replay:
    """The exact flows of the cleared day, with each hub's reading in place of its schedule."""
    breaches, without_flow, unproven = [], set(), set()
    by_day = {hub: {day.number: one for day, one in own} for hub, own in accounts.items()}
    for day, cleared in period.traded:
        own, network = [by_day[hub][day.number] for hub in cleared.hubs], cleared.network
        beyond = np.array([one.drawn - one.orders.position for one in own])
        missing = (np.isnan(beyond) & [is_metered(one) for one in own]).sum(axis=0)
        for carrier, scheduled in cleared.withdrawals.items():
            metered = scheduled + network.drawn(carrier, np.nan_to_num(beyond[:, carrier]))
            planned, found = (network.loading(carrier, one) for one in (scheduled, metered))
            without_flow |= {day.first_step + step for step in found.without_flow}
            unproven |= set((day.first_step + np.flatnonzero(missing[carrier])).tolist())
            for step, at in np.argwhere(found.excess > LIMIT_TOLERANCE).tolist():
                limit = found.limits[at]
                named = day.first_step + step, limit.kind, limit.element, limit.bound, limit.unit
                figures = planned.values[step, at], found.values[step, at], found.excess[step, at]
                before, after, excess = map(float, figures)
                breaches.append(Breach(*named, before, after, excess, int(missing[carrier, step])))
    return Replay(sorted(breaches), sorted(without_flow), sorted(unproven))
