"""The curvature of the losses in the units' kvar, as segments that a linear program can hold."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from agent_kit.solvers.program import Index, Program
from protocol.rounds import Array

_ENDS = np.append(0, 3.0 ** np.arange(-4, 1))
"""Of the segments to either side of the point, as shares of the reactive range."""


class ReactiveSegments:
    """`program` is the given one with further columns: the segments, which cost nothing yet."""

    def __init__(self, program: Program, kvar: Index) -> None:
        span = (program.upper - program.lower)[kvar]
        self._kvar, span = kvar[span > 0], span[span > 0]
        ends = span[:, None] * _ENDS
        self._middle = np.tile(ends[:, 1:] + ends[:, :-1], 2) / 2
        count, each = self._middle.shape
        self._segments = len(program.cost) + np.arange(count * each).reshape(count, each)
        empty = sparse.csr_array((program.matrix.shape[0], count * each))
        widths = np.tile(np.diff(ends), 2).ravel()
        self.program = program.with_columns(empty, np.zeros(count * each), widths)
        entries = np.tile(np.append(1, np.repeat([-1.0, 1.0], each // 2)), count)
        columns = np.column_stack([self._kvar, self._segments]).ravel()
        self._links = sparse.csr_array(
            (entries, columns, (each + 1) * np.arange(count + 1)),
            shape=(count, len(self.program.cost)),
        )

    def added_to(self, program: Program, weight: Array, point: Array) -> Program:
        """With the chords of weight/2 · (kvar − point)² in its cost."""
        cost, centre = program.cost.copy(), point[self._kvar]
        cost[self._segments] = weight[self._kvar, None] * self._middle
        return replace(program, cost=cost).with_rows(self._links, centre, centre)
