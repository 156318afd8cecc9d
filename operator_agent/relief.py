"""Who relieved each overload, and what the operator paid for it.

At a step with an overload, a provider's effect is its move times the limit's sensitivity to it.
The overload that went is shared among those who helped, by these effects. Moves also serve the
imbalance, so if they did more than the limit needed, only the needed part of each counts, and of
its payment. A move that relieves several limits is split among them, so the costs add up.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from operator_agent.congestion import Overload
from operator_agent.model import OperatorModel
from operator_agent.physics import LIMIT_TOLERANCE
from operator_agent.pivotal import pivotal_hubs
from protocol.files import write_table
from protocol.rounds import GAS, POWER, Array

TABLE = "relief.csv"
_LEAST_SENSITIVITY = 0.05
"""Of the best placed provider's. A move with less is not taken for relief."""
_LEAST_SHARE, _LEAST_COST = 1e-4, 1e-7
_TRACED = 100
"""Relief is traced for so many limits. Each needs a gradient at each of its steps."""
_NAMED = 5
"""Providers of one limit in the summary. The table has all."""
_COLUMNS = ("provider", "provider_kind", "share", "kwh", "m3", "cost")


class _Provider(NamedTuple):
    name: str
    kind: str


@dataclass(frozen=True)
class _Moves:
    """How the providers in one network left their day-ahead schedules."""

    providers: list[_Provider]
    places: list[int]
    """By port: its column of the network's withdrawal."""
    drawn: Array
    """(steps, ports): the change in what is withdrawn there."""
    owner: Array
    """(ports, providers): 1 where the port is the provider's."""
    amount: Array
    paid: Array
    """Both (steps, providers): the kWh or m³ moved either way, and the payment or premium. A
    hub's payment for the day is spread over the moves that earned it, so what it paid the operator
    at other steps lowers the cost of those."""
    accounts: list[tuple[_Provider, int]]
    """By provider. A hub is paid in each network, but a gas unit's premium is the same in both."""


def write_relief(
    out_dir: Path,
    model: OperatorModel,
    overloads: Sequence[Overload],
    x: Array,
    day_ahead: Array,
    price: Array,
    paid: Array,
) -> dict[str, Any]:
    """Returns the summary's `congestion` for the final schedule `x`. `paid` is by hub."""
    change = x - day_ahead
    change[model.last_resort] = model.last_resort_in(x)
    moves = [_moves(model, carrier, change, price, paid) for carrier in (POWER, GAS)]
    traced = overloads[:_TRACED]
    shares = [_shares(one, moves[one.grid.carrier]) for one in traced]
    parts = [(moves[one.grid.carrier], own[1]) for one, own in zip(traced, shares, strict=True)]
    rows = []
    limits: list[dict[str, Any]] = []
    for overload, (share, needed), cost in zip(traced, shares, _costs(parts), strict=True):
        carrier, limit = overload.grid.carrier, overload.limit
        own = moves[carrier]
        amount = (needed * own.amount).sum(axis=0)
        found = [
            (
                *own.providers[at],
                share[at],
                *np.where(np.eye(2)[carrier], amount[at], 0.0),
                cost[at],
            )
            for at in np.argsort(-share, kind="stable")
            if share[at] >= _LEAST_SHARE or cost[at] >= _LEAST_COST
        ]
        rows += [(limit.kind, limit.element, limit.bound, *row) for row in found]
        named = [dict(zip(_COLUMNS, row, strict=True)) for row in found[:_NAMED]]
        relief = {"cost": float(sum(row[-1] for row in found)), "relieved_by": named}
        relief["pivotal"] = pivotal_hubs(model, overload, day_ahead)
        limits.append(overload.figures() | relief)
    write_table(out_dir / TABLE, ["kind", "element", "limit", *_COLUMNS], rows)
    total = float(sum(one["cost"] for one in limits))
    for one in overloads[_TRACED:]:
        limits.append(one.figures() | {"cost": None, "relieved_by": [], "pivotal": []})
    return {"cost": total, "limits": limits}


def _shares(overload: Overload, moves: _Moves) -> tuple[Array, Array]:
    """By provider, its share of the day's relief. By step and provider, the part of its move that
    counts."""
    _, before, after = overload.excess
    removed = before - np.maximum(after, 0)
    steps = np.flatnonzero((before > LIMIT_TOLERANCE) & (removed > 0))
    share, needed = np.zeros(len(moves.providers)), np.zeros_like(moves.paid)
    if not len(steps) or not moves.places:
        return share, needed
    limits = np.full(len(steps), overload.position)
    slope = overload.grid.excess_gradient(overload.before, steps, limits)[:, moves.places]
    slope[abs(slope) < _LEAST_SENSITIVITY * abs(slope).max(axis=1, keepdims=True)] = 0
    effect = -(slope * moves.drawn[steps]) @ moves.owner
    helpful, removed = np.maximum(effect, 0), removed[steps]
    # Those who helped also had to make up for those who added to the overload.
    wanted, given = removed - np.minimum(effect, 0).sum(axis=1), helpful.sum(axis=1)
    given = np.where(given > 0, given, np.inf)
    needed[steps] = (helpful > 0) * np.minimum(wanted / given, 1)[:, None]
    return removed / given @ helpful / removed.sum(), needed


def _moves(
    model: OperatorModel, carrier: int, change: Array, price: Array, by_hub: Array
) -> _Moves:
    data, columns, step_h = model.data, model.compiled.columns, model.data.settings.step_h
    kinds = {unit.name: "gas_unit" for unit in data.gas_units}
    kinds |= {store.name: "store" for store in data.stores}
    kinds |= {store.name: "gas_store" for store in data.gas_stores}

    def provider_of(var: Any) -> _Provider:
        block = var.parent_block()
        if block.parent_component().local_name == "last_resort":
            measure = model.measures[block.index()]
            return _Provider(f"{measure.action} at {measure.element}", measure.action)
        is_hub = block.parent_component().local_name == "hub"
        return _Provider(block.index(), "hub" if is_hub else kinds[block.index()])

    paid: dict[_Provider, Array] = defaultdict(lambda: np.zeros(data.settings.steps))
    earned = np.maximum(-price * change[model.exchange], 0)
    for hub, own, in_all in zip(data.hubs, earned, by_hub.clip(0), strict=True):
        paid[_Provider(hub.hub, "hub")] = in_all * own[carrier] / (own.sum() or 1)
    for measure, block in zip(
        model.measures, model.compiled.model.last_resort.values(), strict=True
    ):
        if measure.carrier == carrier:
            paid[provider_of(block.amount)] = step_h * measure.cost * change[columns(block.amount)]
    for offer in model.offers[2:]:
        paid[provider_of(offer.var)] += step_h * offer.premium * abs(change[columns(offer.var)])

    idle = {
        id(block.amount)
        for block in model.compiled.model.last_resort.values()
        if not change[columns(block.amount)].any()
    }
    ports = [port for port in model.ports if port.carrier == carrier and id(port.var) not in idle]
    owners = [provider_of(port.var) for port in ports]
    providers = {provider: at for at, provider in enumerate(dict.fromkeys(owners))}
    owner = np.eye(len(providers))[[providers[one] for one in owners]]

    def by_step(series: list[Array]) -> Array:
        return np.array(series).reshape(-1, data.settings.steps).T

    drawn = by_step([port.factor * change[columns(port.var)] for port in ports])
    is_energy = [carrier == GAS or port.place < len(data.power.buses) for port in ports]
    amount = step_h * abs((drawn * is_energy) @ owner)
    places = [port.place for port in ports]
    accounts = [(one, carrier if one.kind != "gas_unit" else POWER) for one in providers]
    costs = by_step([paid[one] for one in providers])
    return _Moves(list(providers), places, drawn, owner, amount, costs, accounts)


def _costs(parts: list[tuple[_Moves, Array]]) -> list[Array]:
    """By limit and provider, given the part of each move that each limit needed. The largest part
    counts, and is split among the limits in proportion to theirs."""
    needs = defaultdict(list)
    for moves, needed in parts:
        for account, own in zip(moves.accounts, needed.T, strict=True):
            needs[account].append(own)
    split = {
        account: np.max(own, axis=0) / np.maximum(np.sum(own, axis=0), 1e-12)
        for account, own in needs.items()
    }
    costs = []
    for moves, needed in parts:
        factor = np.reshape([split[one] for one in moves.accounts], needed.T.shape).T
        costs.append((factor * needed * moves.paid).sum(axis=0))
    return costs
