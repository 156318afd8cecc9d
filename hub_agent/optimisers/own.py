"""An owner's class as a hub's optimiser. This keeps the state, so that the class needs none."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agent_kit.inputs.schedule import DAY_AHEAD_FILE, REMAKE
from agent_kit.inputs.tables import write_series
from agent_kit.runtime.errors import CannotAnswerError
from agent_kit.runtime.journal import part_of, prefixed
from agent_kit.runtime.setpoints import Schedules
from hub_agent import results
from hub_agent.data import HubData
from hub_agent.devices.base import CONVERTERS_FROM
from hub_agent.optimisers.checked_calls import (
    COLUMNS,
    TOLERANCE,
    CheckedCalls,
    Table,
    as_schedule,
    beyond_connection,
    exchange_of,
)
from hub_agent.optimisers.interface import Response, RoundTerms
from hub_agent.own_optimiser import Terms
from hub_agent.rolling import changes
from hub_agent.rolling.folder import HubFolder
from protocol.rounds import GAS, POWER, Array, Snapshot

_NAME = "optimiser"
"""Of the whole hub as one device: in devices.csv, and for the noise on its costs."""
_BOUND_ROUNDING = 1e-4
"""A bound may pass a schedule's value by this share of the money in that schedule."""


@dataclass(frozen=True)
class OwnPlan:
    data: HubData
    table: Table

    @property
    def exchange(self) -> Array:
        return exchange_of(self.table)

    @property
    def cost(self) -> float:
        energy = self.data.site.step_h * (self.data.prices * self.exchange).sum()
        return float(self.table["cost"].sum() + energy)


def plan_day_ahead(data: HubData) -> Table:
    none = np.zeros_like(data.prices)
    return CheckedCalls(data).schedule("day_ahead", Terms(data.prices.copy(), none, none.copy()))


class OwnOptimiser:
    def __init__(self, folder: HubFolder) -> None:
        self.folder = folder
        self._made: CheckedCalls | None = None

    def day_ahead(self) -> OwnPlan:
        self.folder.require_unchanged()
        table = self.folder.day_ahead_table
        if missing := [name for name in COLUMNS if name not in table]:
            text = f"{DAY_AHEAD_FILE} has no column {missing[0]}; {REMAKE}"
            raise CannotAnswerError("failed", text)
        return OwnPlan(self.folder.data, table)

    def replanned(
        self, agreed: OwnPlan, now: HubData, first: int, price: Array, study_case: int
    ) -> OwnPlan:
        data = changes.carried_on(agreed.data, now, first)
        if changes.pack(data) == changes.pack(agreed.data):
            return agreed
        changes.require_trading(study_case)
        self.open(replace(agreed, data=data), study_case, range(first, first))
        return OwnPlan(data, self._calls.schedule("commit", self._at_price(price[:, first:])))

    def setpoints(self, plan: OwnPlan) -> Schedules:
        return {_NAME: {name: one for name, one in plan.table.items() if name not in COLUMNS}}

    def delivered(self, plan: OwnPlan) -> OwnPlan:
        """It has no devices of which an owner could report."""
        return plan

    def open(self, own: OwnPlan, study_case: int, period: range) -> None:
        self._own, self._first, self._may_move = own, period.start, study_case >= CONVERTERS_FROM
        self._latest, self._committed = own.table, dict[str, Array]()
        self._is_choosing = False

    @property
    def _calls(self) -> CheckedCalls:
        """The owner's class is made anew whenever its input has changed."""
        if self._made is None or self._made.data is not self._own.data:
            self._made = CheckedCalls(self._own.data)
        return self._made

    def respond(self, terms: RoundTerms, is_relaxed: bool) -> Response:
        self._is_choosing = False
        if is_relaxed:
            self._committed = {}
        committed = as_schedule(self._committed) if self._committed else None
        return self._solve("respond", replace(self._terms(terms), committed=committed))

    def commit(self, terms: RoundTerms) -> Response:
        response = self._solve("commit", self._terms(terms))
        self._committed, is_repeated, self._is_choosing = self._latest, self._is_choosing, True
        return replace(response, is_steady=is_repeated)

    def latest_cost(self) -> float:
        return OwnPlan(self._own.data, self._latest).cost - self._own.cost

    def _solve(self, method: str, terms: Terms) -> Response:
        if self._may_move:
            self._latest = self._calls.schedule(method, terms)
        return Response(exchange_of(self._latest)[:, self._first :])

    def _terms(self, terms: RoundTerms) -> Terms:
        """A factor on the hub's costs has the optimum that its inverse on the rest has."""
        own, first = self._own, self._first
        factor = terms.cost_factor(_NAME) if terms.cost_factor else 1.0
        price, penalty = (np.pad(one, ((0, 0), (first, 0))) for one in (terms.price, terms.penalty))
        target = np.hstack([own.exchange[:, :first], terms.target])
        price = own.data.prices + price
        return Terms(price / factor, target, penalty / factor, first, as_schedule(own.table))

    def _at_price(self, price: Array) -> Terms:
        target = self._own.exchange[:, self._first :]
        return self._terms(RoundTerms(price, target, np.zeros_like(price)))

    def final_plan(self) -> OwnPlan:
        return OwnPlan(self._own.data, self._latest)

    def bound(self, price: Array, known: OwnPlan) -> float:
        terms = self._at_price(price)
        money = np.append(
            known.table["cost"], known.data.site.step_h * terms.price * known.exchange
        )
        reached = float(money.sum())
        bound = self._calls.bound(terms) if self._may_move else reached
        if bound > reached + _BOUND_ROUNDING * (1 + abs(money).sum()):
            text = f"gave {bound:.6g}, but its own schedule reaches {reached:.6g}"
            if self._calls.is_inherited("bound"):
                text = (
                    f"does not minimise its stated cost: with no penalty its schedule comes to"
                    f" {bound:.6g}, but an earlier one comes to {reached:.6g} at the same prices"
                )
            raise self._calls.mistake("bound", text)
        return min(bound, reached)

    def check(self, plan: OwnPlan) -> None:
        """The owner's model is unknown here, so only the connection can be checked."""
        if (excess := beyond_connection(plan.data, plan.exchange).max()) > TOLERANCE:
            raise CannotAnswerError("failed", f"the schedule breaks the connection by {excess:.4g}")

    def store(self, out_dir: Path, plan: OwnPlan, delivered: OwnPlan, price: Array) -> float:
        data, planned = delivered.data, self.folder.day_ahead_exchange
        assert data.optimiser

        def supply(exchange: Array) -> Array:
            """Whatever the network does not give."""
            drawn = {"power": exchange[POWER], "gas": exchange[GAS]}
            load = data.site.load_kw
            return np.array([load.get(c, 0) - drawn.get(c, 0.0) for c in data.site.carriers])

        label = data.optimiser.__name__
        whole = results.Supply(_NAME, _NAME, label, supply(plan.exchange), supply(planned))
        results.write_exchange(out_dir, data.site, plan.exchange, planned, price)
        results.write_devices(out_dir, data.site, [whole])
        results.write_storage(out_dir, [])
        write_series(out_dir / results.OWN_SCHEDULE, plan.table)
        return float(beyond_connection(data, plan.exchange).max())

    def pack(self, plan: OwnPlan) -> Snapshot:
        inputs = np.frombuffer(changes.pack(plan.data), np.uint8)
        return {"inputs": inputs} | prefixed("table", {**plan.table})

    def unpack(self, packed: Snapshot) -> OwnPlan:
        data = changes.unpack(self.folder.data, packed["inputs"].tobytes())
        return OwnPlan(data, _table(packed, "table"))

    def snapshot(self) -> Snapshot:
        tables = prefixed("latest", {**self._latest}) | prefixed("committed", {**self._committed})
        return tables | {"is_choosing": np.array([self._is_choosing])}

    def restore(self, snapshot: Snapshot) -> None:
        self._latest, self._committed = _table(snapshot, "latest"), _table(snapshot, "committed")
        self._is_choosing = bool(snapshot["is_choosing"].any())


def _table(snapshot: Snapshot, name: str) -> Table:
    return {key: values.astype(float) for key, values in part_of(snapshot, name).items()}
