"""A mixed-integer linear program as arrays, which is all that the rounds touch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from protocol.rounds import Array

Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

OVERLAP = 1e-6
"""kW or m³/h. Below it, the smaller of two exclusive flows is the solver's rounding."""
_CARRIED = 2e-5
"""The most by which a row follows a schedule that is partly delivered."""
_COST_RANGE = 1e-5
"""The cost level is at least this share of the largest cost."""


@dataclass(frozen=True)
class Program:
    """Minimise cost · x + offset with row_lower ≤ matrix x ≤ row_upper and lower ≤ x ≤ upper."""

    cost: Array
    offset: float
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    implied: Mask
    """The rows that only tighten the relaxation: with whole binaries the others imply them."""
    lower: Array
    upper: Array
    binary: Mask
    pairs: Index
    """(n, 3): the columns of two exclusive flows and of the binary between them."""
    elastic: Array | None = None
    """By row: the cost of each unit by which it passes `row_upper`, or 0 if it must not."""
    typical_cost: float | None = None
    """In place of the `cost_level` that the costs give."""

    @property
    def row_costs(self) -> Array:
        return np.zeros(len(self.implied)) if self.elastic is None else self.elastic

    @property
    def directions(self) -> Mask:
        """The binaries of exclusive pairs."""
        directions = np.zeros(len(self.cost), dtype=bool)
        directions[self.pairs[:, 2]] = True
        return directions

    @property
    def switches(self) -> Mask:
        """All other binaries."""
        return self.binary & ~self.directions

    @property
    def cost_level(self) -> float:
        """The size of a typical cost, by which solvers scale money: the median of those that are
        not 0. A program without costs has the level 1."""
        if self.typical_cost:
            return self.typical_cost
        sizes = abs(self.cost[self.cost != 0])
        return float(max(np.median(sizes), _COST_RANGE * sizes.max())) if len(sizes) else 1.0

    def value(self, x: Array) -> float:
        passed = 0 if self.elastic is None else self.elastic[self.elastic > 0] @ self.slacks(x)
        return float(self.cost @ x + self.offset + passed)

    def slacks(self, x: Array) -> Array:
        """By elastic row: how far `x` passes it."""
        if self.elastic is None:
            return np.empty(0)
        return np.maximum(self.matrix @ x - self.row_upper, 0)[self.elastic > 0]

    def with_slacks(self) -> Self:
        """As a solver needs it: each elastic row is a plain one, with a further column."""
        if self.elastic is None:
            return self
        rows = np.flatnonzero(self.elastic)
        slacks = -sparse.eye_array(len(self.elastic), format="csc")[:, rows]
        plain = replace(self, elastic=None)
        return plain.with_columns(slacks.tocsr(), self.elastic[rows], np.full(len(rows), np.inf))

    def row_violation(self, x: Array) -> Array:
        activity = self.matrix @ x
        return np.maximum(self.row_lower - activity, activity - self.row_upper)

    def violation(self, x: Array) -> float:
        """The most by which `x` breaks a row, a bound or a binary."""
        fractions = abs(x - x.round())[self.binary]
        parts = (self.row_violation(x)[~self.implied], self.lower - x, x - self.upper, fractions)
        return max(float(part.max(initial=0)) for part in parts)

    def rows_with(self, columns: Mask) -> Mask:
        return np.asarray(abs(self.matrix) @ columns > 0)

    def labels(self, rows: Mask) -> Index:
        """By column: a number that it shares with those to which these rows tie it."""
        matrix, width = self.matrix[rows], len(self.cost)
        if not matrix.nnz:
            return np.arange(width)
        graph = sparse.block_array([[None, matrix.T], [matrix, None]])
        return np.asarray(connected_components(graph, directed=False)[1][:width])

    def overlapping(self, x: Array) -> Mask:
        """The pairs in which both flows run."""
        return np.minimum(x[self.pairs[:, 0]], x[self.pairs[:, 1]]) > OVERLAP

    def to_forbid(self, pairs: Mask, x: Array, feasible: Array) -> Index:
        """One flow of each pair: the one that `feasible` does not use, so that a solution always
        remains, or else the smaller in `x`."""
        first, second, _ = self.pairs[pairs].T
        used = np.maximum(feasible[first], feasible[second]) > OVERLAP
        first_runs = np.where(used, feasible[first] > feasible[second], x[first] > x[second])
        return np.where(first_runs, second, first)

    def directed(self, x: Array) -> Array:
        """`x` with the binary of each pair set to its larger flow."""
        x = x.copy()
        x[self.pairs[:, 2]] = x[self.pairs[:, 0]] > x[self.pairs[:, 1]]
        return x

    def fixing(self, columns: Index | Mask, values: Array | float) -> Self:
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[columns] = upper[columns] = values
        return replace(self, lower=lower, upper=upper)

    def enforcing(self, pairs: Mask | None = None) -> Self:
        """The relaxation in which only the given pairs are exclusive."""
        idle = self.directions
        if pairs is not None:
            idle[self.pairs[pairs, 2]] = False
        return self.fixing(idle, 0.0)._keeping(~self.rows_with(idle))

    def pricing(self, rows: Index, duals: Array) -> Self:
        """The Lagrangian relaxation of these rows. Whatever the duals, it costs no more."""
        side = np.where(duals > 0, self.row_lower[rows], self.row_upper[rows])
        has_side = np.isfinite(side)
        offset = self.offset + float(duals[has_side] @ side[has_side])
        cost = self.cost - (duals * has_side) @ self.matrix[rows]
        others = ~np.isin(np.arange(len(self.implied)), rows)
        return replace(self, cost=cost, offset=offset)._keeping(others)

    def after(self, past: Mask, x: Array) -> Self:
        """What is left to decide once the `past` columns are delivered as in `x`.

        A store that has put off its charging has one schedule left, so the solver's rounding could
        leave none. Rows that `x` misses by no more than that are therefore moved to it.
        """
        if not past.any():
            return self
        activity = self.matrix @ x
        miss = activity - activity.clip(self.row_lower, self.row_upper)
        miss[abs(miss) > _CARRIED] = 0
        moved = replace(self, row_lower=self.row_lower + miss, row_upper=self.row_upper + miss)
        return moved.fixing(past, x[past])._keeping(self.rows_with(~past))

    def untightened(self) -> Self:
        return self._keeping(~self.implied)

    def _keeping(self, rows: Mask) -> Self:
        return replace(
            self,
            implied=self.implied[rows],
            elastic=None if self.elastic is None else self.elastic[rows],
            matrix=self.matrix[rows],
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
        )

    def part(self, rows: Mask, columns: Index) -> "Program":
        """These rows over these columns, without offset, exclusive pairs or elastic rows."""
        return Program(
            self.cost[columns],
            0.0,
            self.matrix[rows][:, columns],
            self.row_lower[rows],
            self.row_upper[rows],
            self.implied[rows],
            self.lower[columns],
            self.upper[columns],
            self.binary[columns],
            self.pairs[:0],
        )

    def with_rows(
        self, matrix: sparse.csr_array, lower: Array, upper: Array, elastic: Array | None = None
    ) -> Self:
        """`matrix` may be narrower than the program: it is then over the first columns."""
        costs = np.append(self.row_costs, np.zeros(len(upper)) if elastic is None else elastic)
        shape = (matrix.shape[0], len(self.cost))
        wide = sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), shape=shape)
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, wide], format="csr"),
            row_lower=np.concatenate([self.row_lower, lower]),
            row_upper=np.concatenate([self.row_upper, upper]),
            implied=np.concatenate([self.implied, np.zeros(len(upper), dtype=bool)]),
            elastic=costs if costs.any() else None,
        )

    def with_columns(self, matrix: sparse.csr_array, cost: Array, upper: Array) -> Self:
        """Further continuous columns, from 0 to `upper`."""
        return replace(
            self,
            cost=np.concatenate([self.cost, cost]),
            matrix=sparse.hstack([self.matrix, matrix], format="csr"),
            lower=np.concatenate([self.lower, np.zeros(len(cost))]),
            upper=np.concatenate([self.upper, upper]),
            binary=np.concatenate([self.binary, np.zeros(len(cost), dtype=bool)]),
        )


@dataclass(frozen=True)
class Objective:
    """The program's own cost + extra · x + Σ weight/2 · (x − centre)²."""

    extra: Array
    weight: Array
    centre: Array

    @classmethod
    def plain(cls, program: Program) -> Self:
        return cls(*np.zeros((3, len(program.cost))))

    def widened(self, count: int) -> "Objective":
        """For so many further columns, to which it adds nothing."""
        if not count:
            return self
        return Objective(*(np.pad(one, (0, count)) for one in vars(self).values()))


def independent_parts(program: Program) -> Iterator[tuple[Index, Program]]:
    """The columns and the program of each part that no row ties to the rest. Parts without
    binaries go together. A search over the whole would try every combination of their choices."""
    label = program.labels(np.ones(len(program.implied), dtype=bool))
    label[~np.isin(label, label[program.binary])] = -1
    has_entries = np.diff(program.matrix.indptr) > 0
    row_label = np.full(len(has_entries), -1)
    row_label[has_entries] = label[program.matrix.indices[program.matrix.indptr[:-1][has_entries]]]
    for part in np.unique(label):
        columns = np.flatnonzero(label == part)
        yield columns, program.part(row_label == part, columns)


def side_by_side(programs: Sequence[Program]) -> tuple[Program, Index]:
    """One program of independent parts, and the first column of each."""
    starts = np.cumsum([0] + [len(one.cost) for one in programs[:-1]])

    def joined(name: str) -> np.ndarray:
        return np.concatenate([getattr(one, name) for one in programs])

    whole = Program(
        joined("cost"),
        sum(one.offset for one in programs),
        sparse.block_diag([one.matrix for one in programs], format="csr"),
        joined("row_lower"),
        joined("row_upper"),
        joined("implied"),
        joined("lower"),
        joined("upper"),
        joined("binary"),
        np.concatenate([one.pairs + start for one, start in zip(programs, starts, strict=True)]),
    )
    return whole, starts
