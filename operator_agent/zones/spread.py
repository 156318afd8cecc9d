"""How the operator spreads a bidder's exchange over its hubs. A bidder is a zone, and in the open
market each hub is its own."""

from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy import sparse

from agent_kit.solvers.program import Index, Program
from operator_agent.model import OperatorModel
from protocol.rounds import Array, Snapshot


class Spread(Protocol):
    columns: Index
    """(bidders, 2, steps): the solver's column of each bidder's exchange."""

    def totals(self, by_hub: Array) -> Array: ...

    def nodal(self, x: Array) -> Array:
        """From the solver's columns to the model's."""

    def applied_to(self, program: Program) -> Program:
        """From the model's program to the solver's."""

    def snapshot(self) -> Snapshot: ...


class OneHubPerZone:
    def __init__(self, model: OperatorModel) -> None:
        self.columns = model.exchange

    def totals(self, by_hub: Array) -> Array:
        return by_hub

    def nodal(self, x: Array) -> Array:
        return x

    def applied_to(self, program: Program) -> Program:
        return program

    def snapshot(self) -> Snapshot:
        return {}


class ZoneSpread:
    """A member draws what it last disclosed, plus its share by connection size of the zone's change
    since. In the solver, one member's column stands for the zone and the others are fixed at 0."""

    def __init__(self, model: OperatorModel, program: Program, zone_of: Index, disclosed: Array):
        self.zone_of, self.disclosed = zone_of, disclosed
        exchange, width = model.exchange, len(program.cost)
        self.members = (zone_of == np.arange(zone_of.max() + 1)[:, None]).astype(float)
        """(zones, hubs)"""
        size = (zone_of >= 0)[:, None, None] * (program.upper - program.lower)[exchange]
        total = self.totals(size)
        self.share = size / np.where(total > 0, total, 1)[zone_of]
        largest = (self.members[:, :, None, None] * (size + 1)).argmax(axis=1)
        self.columns: Index = np.take_along_axis(exchange, largest, axis=0)
        """(zones, 2, steps)"""

        moves = self.share > 0
        self._moved = exchange[moves]
        others = np.setdiff1d(np.arange(width), self._moved)
        self._matrix = sparse.csr_array(
            (
                np.concatenate([self.share[moves], np.ones(len(others))]),
                (np.append(self._moved, others), np.append(self.columns[zone_of][moves], others)),
            ),
            shape=(width, width),
        )
        self._offset = np.zeros(width)
        self._offset[self._moved] = (disclosed - self._shares(self.totals(disclosed)))[moves]
        self._most = self.totals(np.where(moves, program.upper[exchange], 0))

    def totals(self, by_hub: Array) -> Array:
        return np.tensordot(self.members, by_hub, 1)

    def by_hub(self, totals: Array) -> Array:
        """What the hubs draw, if the zones draw this."""
        return np.asarray(self.disclosed + self._shares(totals - self.totals(self.disclosed)))

    def _shares(self, totals: Array) -> Array:
        return np.asarray(self.share * totals[self.zone_of])

    def nodal(self, x: Array) -> Array:
        return np.asarray(self._matrix @ x + self._offset)

    def zonal(self, nodal: Array, exchange: Index) -> Array:
        x = nodal.copy()
        x[self._moved] = 0
        moves = self._most > 0
        x[self.columns[moves]] = self.totals(nodal[exchange])[moves]
        return x

    def applied_to(self, program: Program) -> Program:
        known, moves = program.matrix @ self._offset, self._most > 0
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[self._moved] = upper[self._moved] = 0
        lower[self.columns[moves]], upper[self.columns[moves]] = (
            -self._most[moves],
            self._most[moves],
        )
        return replace(
            program,
            cost=program.cost @ self._matrix,
            offset=program.value(self._offset),
            matrix=sparse.csr_array(program.matrix @ self._matrix),
            row_lower=program.row_lower - known,
            row_upper=program.row_upper - known,
            lower=lower,
            upper=upper,
        )

    def snapshot(self) -> Snapshot:
        return {"zone_of": self.zone_of, "disclosed": self.disclosed}
