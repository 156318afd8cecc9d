"""The operator's steps when it knows and moves only each zone's total."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from agent_kit.solvers.program import Index, Objective, Program
from operator_agent.dispatch import Dispatch
from operator_agent.model import OperatorModel
from protocol.rounds import Array


class Spread:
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
        self._offset[self._moved] = (disclosed - self.by_hub(self.totals(disclosed)))[moves]
        self._reach = self.totals(np.where(moves, program.upper[exchange], 0))

    def totals(self, by_hub: Array) -> Array:
        return np.tensordot(self.members, by_hub, 1)

    def by_hub(self, totals: Array) -> Array:
        """Each hub's share of them."""
        return np.asarray(self.share * totals[self.zone_of])

    def nodal(self, x: Array) -> Array:
        return np.asarray(self._matrix @ x + self._offset)

    def zonal(self, nodal: Array, exchange: Index) -> Array:
        x = nodal.copy()
        x[self._moved] = 0
        moves = self._reach > 0
        x[self.columns[moves]] = self.totals(nodal[exchange])[moves]
        return x

    def applied_to(self, program: Program) -> Program:
        known, moves = program.matrix @ self._offset, self._reach > 0
        lower, upper = program.lower.copy(), program.upper.copy()
        lower[self._moved] = upper[self._moved] = 0
        lower[self.columns[moves]], upper[self.columns[moves]] = (
            -self._reach[moves],
            self._reach[moves],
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


class ZoneDispatch(Dispatch):
    """`x` still goes by hub. Without a `spread` it is the open market's dispatch."""

    spread: Spread | None = None

    @property
    def x(self) -> Array:
        return self.spread.nodal(self.solver.x) if self.spread else self.solver.x

    def use_zones(self, zone_of: Index, disclosed: Array) -> None:
        """The zones' totals stay, and the networks' constants follow their new spread."""
        x, self.spread = self.x, Spread(self.model, self._program, zone_of, disclosed)
        self.solver.x = self.spread.zonal(x, self.model.exchange)
        self.follow(eager=True)
        self.solver.use(self._with_networks())

    def use_hubs(self) -> None:
        self.solver.x, self.spread = self.x, None
        self.solver.use(self._with_networks())

    def nodal_prices(self, price: Array, target: Array, penalty: Array) -> Array:
        """Given a zone's terms, the marginal prices of one relaxed step in which each hub moves by
        itself. At a zone's own price the operator's bound would gain from every difference among
        its members, without limit. The dispatch is left without zones, and otherwise as it was."""
        spread, exchange, step_h = self.spread, self.model.exchange, self.model.data.settings.step_h
        assert spread
        moves = spread.share > 0
        start = spread.disclosed + spread.by_hub(target - spread.totals(spread.disclosed))
        weight = moves * penalty[spread.zone_of] / np.where(moves, spread.share, 1)
        price = moves * price[spread.zone_of]
        self.use_hubs()
        self.note_prices()
        objective, before = Objective.plain(self._program), self.solver.snapshot()
        objective.extra[exchange] = -step_h * price
        objective.weight[exchange] = step_h * weight
        objective.centre[exchange] = start
        self.solver.relax(objective)
        nodal = price + weight * (start - self.x[exchange])
        self.solver.restore(before)
        return np.asarray(nodal)

    def snapshot(self) -> dict[str, NDArray[np.generic]]:
        spread = self.spread
        own = {"zone_of": spread.zone_of, "disclosed": spread.disclosed} if spread else {}
        return super().snapshot() | own

    def restore(self, snapshot: dict[str, NDArray[np.generic]]) -> None:
        if "zone_of" in snapshot:
            zone_of, disclosed = snapshot["zone_of"].astype(np.intp), snapshot["disclosed"]
            self.spread = Spread(self.model, self._program, zone_of, disclosed.astype(float))
        super().restore(snapshot)

    def _with_networks(self) -> Program:
        program = super()._with_networks()
        return self.spread.applied_to(program) if self.spread else program
