"""Exact AC power flow for many steps at once, with its limits and their gradients.

With the infeeds taken out, the voltages V at withdrawals S solve Y·(V − V_idle) = −conj(S/V).
One sparse LU of Y iterates this for all steps together. A step that does not settle that way
goes to Newton's method. Gradients solve the adjoint equation with the LU of Yᵀ, as SuperLU's own
transposed solve takes twice as long.

Where generators hold voltages, each iteration first finds the kvar that do so, and a gradient
includes how those kvar respond.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from operator_agent.limits import FlowError, Limit
from operator_agent.power.admittance import Admittance
from operator_agent.power.network import PowerNetwork
from operator_agent.power.newton import newton

_TOLERANCE = 1e-11
"""The relative change of the voltages at which the iteration has converged."""
_SWEEPS = 40
"""Fixed-point iterations, after which a step is left to a slower and safer method."""


@dataclass(frozen=True)
class PowerState:
    """Arrays are [step], [step, bus] or [step, branch], in the network's order."""

    v_pu: np.ndarray
    angle_rad: np.ndarray
    import_kw: np.ndarray
    import_kvar: np.ndarray
    losses_kw: np.ndarray
    """Import less withdrawals: it includes what shunts draw."""
    branch_kva: np.ndarray
    branch_loading: np.ndarray
    """A fraction of the rating; nan where there is none."""
    node_voltage: np.ndarray
    node_kva: np.ndarray
    """These two are complex, [node, step], and for `PowerFlow` alone."""


class PowerFlow:
    def __init__(self, network: PowerNetwork) -> None:
        self.network = network
        self._grid = grid = Admittance(network)
        self._fed = fed = grid.fed
        self._inner = grid.nodal[fed:, fed:].tocsc()
        try:
            self._lu, self._transposed_lu = _factorised(self._inner), _factorised(self._inner.T)
        except RuntimeError:
            raise FlowError("the power network's impedances cancel each other out") from None
        feed = grid.nodal[fed:, :fed] @ grid.infeed_voltage
        self._idle = np.append(grid.infeed_voltage, self._lu.solve(-feed))
        self._held = grid.held - fed
        at_held = np.zeros((len(feed), len(self._held)), dtype=complex)
        at_held[self._held, np.arange(len(self._held))] = 1
        self._held_impedance = self._lu.solve(at_held) if at_held.size else at_held
        self._rating_kva = np.array([one.rating_kva or np.nan for one in network.branches])

        placed = _placed_limits(network)
        self.limits = [limit for limit, _ in placed]
        self._kind = np.array([limit.kind for limit in self.limits], dtype=str)
        self._element = np.array([position for _, position in placed], dtype=int)
        self._bound = np.array([limit.bound for limit in self.limits])
        self._per_unit = [1 if limit.upper else -1 for limit in self.limits] / abs(self._bound)

    def solve(self, withdrawal: np.ndarray, start: PowerState | None = None) -> PowerState:
        """The flow at `withdrawal` [step, 2·buses]: every bus's kW, then every bus's kvar."""
        broken = ~np.isfinite(withdrawal).all(axis=1)
        if broken.any():
            raise FlowError("a power withdrawal is not a number", np.flatnonzero(broken))
        grid, fed, count = self._grid, self._fed, len(self.network.buses)
        bus_kva = (withdrawal[:, :count] + 1j * withdrawal[:, count:]).T
        kva = self._grid.bus_to_node.T @ bus_kva
        voltage = np.repeat(self._idle[:, None], len(withdrawal), axis=1)
        if start is not None and start.node_voltage.shape == voltage.shape:
            voltage[fed:] = start.node_voltage[fed:]

        def sweep(guess: np.ndarray, steps: np.ndarray) -> np.ndarray:
            better = self._idle[fed:, None] - self._lu.solve((kva[fed:, steps] / guess).conj())
            return self._with_voltages_held(guess, better) if self._held.size else better

        failed = []
        for step in _settle(sweep, voltage[fed:]):
            found = newton(grid, self._idle, kva[:, step], 100 * _TOLERANCE)
            if found is None:
                failed.append(step)
            else:
                voltage[:, step] = found
        if failed:
            raise FlowError(
                "the AC power flow finds no solution: the network cannot carry this much power, "
                f"and is weakest at bus {self._weakest_bus(kva[fed:, failed[0]])}",
                failed,
            )

        imported = (voltage[:fed] * (grid.nodal[:fed] @ voltage).conj() + kva[:fed]).sum(axis=0)
        if self._held.size:
            drawn = -voltage[grid.held] * (grid.nodal[grid.held] @ voltage).conj()
            kva[grid.held] = kva[grid.held].real + 1j * drawn.imag
        branch_kva = self._grid.branch_kva(voltage, bus_kva).T
        at_bus = voltage[self._grid.node_of_bus].T
        return PowerState(
            v_pu=abs(at_bus),
            angle_rad=np.angle(at_bus),
            import_kw=imported.real,
            import_kvar=imported.imag,
            losses_kw=imported.real - kva.real.sum(axis=0),
            branch_kva=branch_kva,
            branch_loading=branch_kva / self._rating_kva,
            node_voltage=voltage,
            node_kva=kva,
        )

    def values(self, state: PowerState) -> np.ndarray:
        """[step, limit]: the limited quantity, in the limit's unit."""
        values = np.empty((len(state.v_pu), len(self.limits)))
        voltage, angle, line = (self._kind == kind for kind in ("voltage", "angle", "line"))
        values[:, voltage] = state.v_pu[:, self._element[voltage]]
        nodes = self._grid.node_of_bus[self._element[angle]]
        values[:, angle] = np.angle(state.node_voltage[nodes].T / self._idle[nodes], deg=True)
        values[:, line] = state.branch_kva[:, self._element[line]]
        return values

    def excess(self, state: PowerState) -> np.ndarray:
        """[step, limit]: the violation as a fraction of the limit. At most 0 is within it."""
        return (self.values(state) - self._bound) * self._per_unit

    def import_gradient(self, state: PowerState) -> np.ndarray:
        """[step, 2·buses]: d import_kw / d withdrawal."""
        steps = np.arange(len(state.v_pu))
        weight = self._grid.nodal[: self._fed].T @ self._grid.infeed_voltage.conj()
        gradient = self._gradient(state, steps, np.repeat(weight[:, None], len(steps), axis=1))
        gradient[:, np.flatnonzero(self._grid.node_of_bus < self._fed)] = 1
        return gradient

    def excess_gradient(self, state: PowerState, steps: ArrayLike, limits: ArrayLike) -> np.ndarray:
        """[pair, 2·buses]: d excess / d withdrawal for pairs of a step and a limit's position."""
        steps, limits = np.asarray(steps, dtype=int), np.asarray(limits, dtype=int)
        kind, element = self._kind[limits], self._element[limits]
        weight = np.zeros((self._grid.node_count, len(steps)), dtype=complex)

        pairs = np.flatnonzero(kind != "line")
        nodes = self._grid.node_of_bus[element[pairs]]
        voltage = state.node_voltage[nodes, steps[pairs]]
        scale = np.where(kind[pairs] == "voltage", abs(voltage), -1j * np.degrees(1))
        weight[nodes, pairs] = scale / voltage

        pairs = np.flatnonzero(kind == "line")
        if pairs.size:
            weight[:, pairs] = self._line_weight(state, steps[pairs], element[pairs])
        return self._gradient(state, steps, weight) * self._per_unit[limits, None]

    def _line_weight(self, state: PowerState, steps: np.ndarray, lines: np.ndarray) -> np.ndarray:
        """The w of d|S| = Re(wᵀ·dV), at each line's more loaded end."""
        grid, pairs = self._grid, np.arange(len(steps))
        at_from, at_to = (end[lines, steps] for end in grid.end_powers(state.node_voltage))
        from_end = abs(at_from) >= abs(at_to)
        kva = np.where(from_end, at_from, at_to)
        nodes = np.where(from_end, grid.from_node[lines], grid.to_node[lines])
        current = grid.from_current[lines] * from_end[:, None]
        current = current + grid.to_current[lines] * ~from_end[:, None]
        voltage = state.node_voltage[nodes, steps]
        weight = current.toarray().T * (np.exp(1j * np.angle(kva)) * voltage.conj())
        weight[nodes, pairs] += abs(kva) / voltage
        return weight

    def _with_voltages_held(self, guess: np.ndarray, voltage: np.ndarray) -> np.ndarray:
        """`voltage` after the kvar that bring held nodes to their set points along `guess`."""
        at_held, impedance = guess[self._held].T, self._held_impedance
        along, per_kvar = (at_held / abs(at_held)).conj(), 1j / at_held.conj()
        response = along[:, :, None] * impedance[self._held] * per_kvar[:, None, :]
        lacking = self._grid.held_pu - (along * voltage[self._held].T).real
        try:
            kvar = np.linalg.solve(response.real, lacking[:, :, None])[:, :, 0]
        except np.linalg.LinAlgError:
            return np.full_like(voltage, np.nan)
        return np.asarray(voltage + impedance @ (per_kvar * kvar).T)

    def _gradient(self, state: PowerState, steps: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """By withdrawal, of quantities that change by Re(weightᵀ·dV)."""
        grid, by_node = self._grid, self._adjoint(state, steps, weight)
        if grid.held.size and steps.size:
            distinct, which = np.unique(steps, return_inverse=True)
            at_steps, nodes = np.repeat(distinct, len(grid.held)), np.tile(grid.held, len(distinct))
            size = np.zeros((grid.node_count, len(nodes)), dtype=complex)
            size[nodes, np.arange(len(nodes))] = state.node_voltage[nodes, at_steps].conj()
            of_held = np.split(self._adjoint(state, at_steps, size), len(distinct), axis=1)
            for at, response in enumerate(of_held):
                own = by_node[:, which == at]
                by_voltage = np.linalg.solve(response[grid.held].imag, own[grid.held].imag)
                by_node[:, which == at] = own - response @ by_voltage
        by_bus = by_node[grid.node_of_bus].T
        return np.hstack([by_bus.real, by_bus.imag])

    def _adjoint(self, state: PowerState, steps: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """[node, pair]: the same at fixed kvar of the generators, as by kW + j · by kvar."""
        fed = self._fed
        voltage = state.node_voltage[fed:, steps]
        load = (state.node_kva[fed:] / state.node_voltage[fed:] ** 2)[:, steps]
        weight = weight[fed:]

        def sweep(guess: np.ndarray, pairs: np.ndarray) -> np.ndarray:
            return self._transposed_lu.solve(weight[:, pairs] + load[:, pairs] * guess.conj())

        adjoint = np.zeros_like(weight)
        unsettled = _settle(sweep, adjoint)
        for step in np.unique(steps[unsettled]):
            pairs = unsettled[steps[unsettled] == step]
            adjoint[:, pairs] = _solve_mixed(self._inner.T, load[:, pairs[0]], weight[:, pairs])
        return np.vstack([np.zeros((fed, len(steps))), -adjoint / voltage.conj()])

    def _weakest_bus(self, kva: np.ndarray) -> int:
        moved = abs(self._lu.solve((kva / self._idle[self._fed :]).conj()))
        by_node = np.append(np.zeros(self._fed), moved)
        return self.network.buses[by_node[self._grid.node_of_bus].argmax()].bus


def _factorised(matrix: sparse.sparray) -> SuperLU:
    """Without relaxed supernodes, which on a network near to a tree are mostly zeros."""
    return splu(matrix.tocsc(), permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=1)


def _placed_limits(network: PowerNetwork) -> list[tuple[Limit, int]]:
    """Every limit, with the position of its bus or branch."""
    placed, fed = [], {one.bus for one in network.all_infeeds}
    for position, bus in enumerate(network.buses):
        if bus.bus in fed:
            continue
        name = f"bus {bus.bus}"
        if bus.v_set_pu is None:
            placed.append((Limit("voltage", name, bus.v_min_pu, False, "p.u."), position))
            placed.append((Limit("voltage", name, bus.v_max_pu, True, "p.u."), position))
        if bus.angle_max_deg is not None:
            placed.append((Limit("angle", name, -bus.angle_max_deg, False, "deg"), position))
            placed.append((Limit("angle", name, bus.angle_max_deg, True, "deg"), position))
    for position, branch in enumerate(network.branches):
        if branch.in_service and branch.rating_kva is not None:
            name = f"branch {branch.from_bus}-{branch.to_bus}"
            placed.append((Limit("line", name, branch.rating_kva, True, "kVA"), position))
    return placed


def _settle(sweep: Callable[[np.ndarray, np.ndarray], np.ndarray], x: np.ndarray) -> np.ndarray:
    """Iterate x = sweep(x, columns) in place. Returns the columns that did not settle."""
    columns, guess = np.arange(x.shape[1] if x.size else 0), x
    with np.errstate(all="ignore"):
        for _ in range(_SWEEPS):
            if not columns.size:
                break
            better = sweep(guess, columns)
            size = abs(better).max(axis=0)
            done = np.isfinite(size) & (abs(better - guess).max(axis=0) <= _TOLERANCE * size)
            guess = better
            if done.any():
                x[:, columns[done]] = better[:, done]
                columns, guess = columns[~done], better[:, ~done]
    return columns


def _solve_mixed(matrix: sparse.sparray, diagonal: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The x of matrix·x − diagonal·conj(x) = right, as a real system of twice the size."""
    real, imag = sparse.diags_array(diagonal.real), sparse.diags_array(diagonal.imag)
    blocks = [[matrix.real - real, -matrix.imag - imag], [matrix.imag - imag, matrix.real + real]]
    x = splu(sparse.block_array(blocks, format="csc")).solve(np.r_[right.real, right.imag])
    return x[: len(diagonal)] + 1j * x[len(diagonal) :]
