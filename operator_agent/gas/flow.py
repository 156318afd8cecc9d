"""Exact steady gas flow for many steps at once, with its limits and their gradients.

The unknowns are squared absolute pressures π. A link obeys gain·π_from + held − π_to =
R·flow·|flow|. A level pipe has gain 1 (b2), and a compressor has gain ratio² and R = 0 (c6). A
regulator has only `held`, its set point squared; a further source is a regulator from the first.

A spanning tree gives flows and pressures directly. Newton's method finds the flow in each link
outside the tree, one for each loop. π may fall below zero, so too much demand shows as a broken
limit that still has a gradient.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.sparse.linalg import splu

from operator_agent.gas.network import GasNetwork
from operator_agent.limits import FlowError, Limit

_TOLERANCE = 1e-12
"""The share of a pressure drop by which a loop may fail to close."""
_NEWTON_STEPS = 100
"""After so many, a step has no flow."""
_HALVINGS = 30
"""How often a Newton step that does not help is halved."""
_STILL_M3H = 1e-7
"""A smaller flow counts as none: see `_still_m3h`."""
_DENSE_LOOPS = 40
"""Up to so many loops, dense matrices are faster than sparse ones."""


@dataclass(frozen=True)
class GasState:
    """Arrays are [step], [step, node], [step, pipe], [step, compressor] or [step, regulator]."""

    pressure_bar: np.ndarray
    """Absolute. 0 where the network cannot deliver the demand at any pressure."""
    pipe_m3h: np.ndarray
    compressor_m3h: np.ndarray
    regulator_m3h: np.ndarray
    """Flows are positive from `from_node` to `to_node`."""
    import_m3h: np.ndarray
    squared_bar2: np.ndarray
    link_m3h: np.ndarray
    """These two are [node or link, step], and for `GasFlow` alone."""


class GasFlow:
    def __init__(self, network: GasNetwork) -> None:
        self.network = network
        self._live = np.flatnonzero([pipe.in_service for pipe in network.pipes])
        pipes, source = [network.pipes[at] for at in self._live], network.settings.source_node
        links = [
            *((p.from_node, p.to_node, network.gain(p), 0, network.resistance(p)) for p in pipes),
            *((c.from_node, c.to_node, c.ratio**2, 0, 0) for c in network.compressors),
            *((r.from_node, r.to_node, 0, r.pressure_bar_abs**2, 0) for r in network.regulators),
            *((source, s.node, 0, s.pressure_bar_abs**2, 0) for s in network.sources),
        ]
        ends = [[network.index[node] for node in link[:2]] for link in links]
        gain, held, resistance = np.reshape([link[2:] for link in links], (-1, 3)).astype(float).T
        self._resistance = resistance[:, None]
        first, last = np.array(ends, dtype=int).reshape(-1, 2).T
        self._build_tree(first, last, gain, held)

        placed = _placed_limits(network, len(pipes), set(self._circuits.indices.tolist()))
        self.limits = [limit for limit, _ in placed]
        self._element = np.array([position for _, position in placed], dtype=int)
        self._is_pressure = np.array([one.kind == "pressure" for one in self.limits], dtype=bool)
        self._bound = np.array([limit.bound**2 for limit in self.limits])
        demand_m3h = max(sum(abs(node.gas_m3h) for node in network.nodes), 1.0)
        self._per_unit = np.array(
            [
                (1 if one.upper else -1)
                / (2 * one.bound**2 if one.kind == "pressure" else demand_m3h)
                for one in self.limits
            ]
        )

    def _build_tree(
        self, first: np.ndarray, last: np.ndarray, gain: np.ndarray, held: np.ndarray
    ) -> None:
        """The tree passes a regulator forward only: its outlet says nothing of its inlet."""
        network = self.network
        source, shape = network.index[network.settings.source_node], (len(gain), len(network.nodes))
        rows = np.arange(len(gain))
        at_from = sparse.csr_array((np.ones(len(gain)), (rows, first)), shape=shape)
        at_to = sparse.csr_array((np.ones(len(gain)), (rows, last)), shape=shape)
        link_of = {ends: at for at, ends in enumerate(zip(first, last, strict=True))}
        link_of |= {(last[at], first[at]): at for at in np.flatnonzero(gain)}
        starts, ends = np.array(list(link_of), dtype=np.int32).reshape(-1, 2).T
        graph = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(shape[1],) * 2)
        order, parent = breadth_first_order(graph, source)
        self._nodes = order[1:]
        self._tree = np.array([link_of[parent[node], node] for node in self._nodes], dtype=int)
        self._chords = np.setdiff1d(rows, self._tree)

        balance = (at_to - at_from).tocsr()[:, self._nodes]
        fall = (at_from * gain[:, None] - at_to).tocsr()
        inner = fall[:, self._nodes]
        self._balance = splu(balance[self._tree].T.tocsc())
        self._fall = splu(inner[self._tree].tocsc())
        self._idle = np.zeros(shape[1])
        self._idle[source] = network.settings.source_pressure_bar_abs**2
        self._idle[self._nodes] = self._fall.solve(-(fall @ self._idle + held)[self._tree])

        # A loop's flow adds its row of `_circuits` to the links' flows. Its pressures close when
        # its row of `_closures` times the links' drops equals its `_drive`, from set pressures.
        circuits, closures = [sparse.csr_array((0, shape[0]))], [sparse.csr_array((0, shape[0]))]
        for chord in self._chords:
            for found, along_tree in (
                (circuits, self._balance.solve(balance[[chord]].toarray()[0])),
                (closures, self._fall.solve(inner[[chord]].toarray()[0], trans="T")),
            ):
                row = np.zeros((1, shape[0]))
                row[0, chord], row[0, self._tree] = 1, -_without_rounding(along_tree, 1)
                found.append(sparse.csr_array(row))
        self._circuits = sparse.vstack(circuits, format="csr")
        self._closures = sparse.vstack(closures, format="csr")
        drive = (fall @ self._idle + held)[self._chords]
        self._drive = _without_rounding(drive, self._idle.max())[:, None]
        positive = self._resistance[self._resistance > 0]
        self._least_slope = 2 * _STILL_M3H * (positive.min() if positive.size else 1.0)

    def solve(self, withdrawal: np.ndarray, start: GasState | None = None) -> GasState:
        """The flow at `withdrawal` [step, node], in m³/h."""
        broken = ~np.isfinite(withdrawal).all(axis=1)
        if broken.any():
            raise FlowError("a gas withdrawal is not a number", np.flatnonzero(broken))
        flow = np.zeros((len(self._resistance), len(withdrawal)))
        flow[self._tree] = self._balance.solve(withdrawal.T[self._nodes].astype(float))
        if self._chords.size:
            if start is not None and start.link_m3h.shape == flow.shape:
                flow += self._circuits.T @ start.link_m3h[self._chords]
            self._close_loops(flow)
        squared = np.repeat(self._idle[:, None], len(withdrawal), axis=1)
        squared[self._nodes] += self._fall.solve(self._drop(flow)[self._tree])
        pipe_m3h = np.zeros((len(withdrawal), len(self.network.pipes)))
        pipe_m3h[:, self._live] = flow[: len(self._live)].T
        counts = len(self._live), len(self.network.compressors), len(self.network.regulators)
        _, compressor_m3h, regulator_m3h, _ = np.split(flow.T, np.cumsum(counts), axis=1)
        return GasState(
            pressure_bar=np.sqrt(np.maximum(squared.T, 0)),
            pipe_m3h=pipe_m3h,
            compressor_m3h=compressor_m3h,
            regulator_m3h=regulator_m3h,
            import_m3h=withdrawal.sum(axis=1),
            squared_bar2=squared,
            link_m3h=flow,
        )

    def values(self, state: GasState) -> np.ndarray:
        """[step, limit]: the limited quantity, in the limit's unit."""
        return self._limited(state.pressure_bar.T, state.link_m3h)

    def excess(self, state: GasState) -> np.ndarray:
        """[step, limit]: the violation as a fraction. At most 0 is within the limit.

        For a pressure it is ±(p² − limit²) / (2·limit²). For a compressor or a regulator it is
        the reversed flow over the network's base demand.
        """
        return (self._limited(state.squared_bar2, state.link_m3h) - self._bound) * self._per_unit

    def import_gradient(self, state: GasState) -> np.ndarray:
        """[step, node]: d import_m3h / d withdrawal. No gas is lost."""
        return np.ones_like(state.pressure_bar)

    def excess_gradient(self, state: GasState, steps: ArrayLike, limits: ArrayLike) -> np.ndarray:
        """[pair, node]: d excess / d withdrawal for pairs of a step and a limit's position."""
        steps, limits = np.asarray(steps, dtype=int), np.asarray(limits, dtype=int)
        pressure, element = self._is_pressure[limits], self._element[limits]
        slope = self._slope(state.link_m3h)[:, steps]
        by_node = np.zeros((len(self._idle), len(steps)))
        by_node[element[pressure], np.flatnonzero(pressure)] = 1
        by_link = np.zeros_like(slope)
        by_link[self._tree] = slope[self._tree] * self._fall.solve(by_node[self._nodes], trans="T")
        by_link[element[~pressure], np.flatnonzero(~pressure)] = 1
        if self._chords.size and steps.size:
            by_loop = _solve_loops(self._circuits, slope, self._closures, self._circuits @ by_link)
            by_link -= slope * (self._closures.T @ by_loop)
        gradient = np.zeros((len(steps), len(self._idle)))
        gradient[:, self._nodes] = self._balance.solve(by_link[self._tree], trans="T").T
        return gradient * self._per_unit[limits, None]

    def _limited(self, at_nodes: np.ndarray, at_links: np.ndarray) -> np.ndarray:
        pressure = self._is_pressure
        return np.vstack([at_nodes[self._element[pressure]], at_links[self._element[~pressure]]]).T

    def _drop(self, flow: np.ndarray) -> np.ndarray:
        return self._resistance * flow * abs(flow)

    def _slope(self, flow: np.ndarray) -> np.ndarray:
        moving = np.maximum(abs(flow), _still_m3h(flow))
        return np.maximum(2 * self._resistance * moving, self._least_slope)

    def _close_loops(self, all_flows: np.ndarray) -> None:
        """Damped Newton on the loops' flows, in place."""
        steps = np.arange(all_flows.shape[1])
        for attempt in range(_NEWTON_STEPS):
            flow = all_flows[:, steps]
            drop = self._drop(flow)
            gap = self._closures @ drop - self._drive
            noise = _TOLERANCE * abs(drop) + self._drop(2 * _still_m3h(flow))
            allowed = (abs(self._closures) @ noise).max(axis=0)
            worst = abs(gap).max(axis=0)
            open_ = ~(worst <= allowed)
            if not open_.any():
                return
            steps, flow, gap, worst = steps[open_], flow[:, open_], gap[:, open_], worst[open_]
            slope = self._slope(flow)
            if attempt == 0:
                # A link at rest has no slope; the flow that would close the gap gives it one.
                slope = np.maximum(slope, np.sqrt(self._resistance * worst))
            change = self._circuits.T @ _solve_loops(self._closures, slope, self._circuits, -gap)
            for _ in range(_HALVINGS):
                left = self._closures @ self._drop(flow + change) - self._drive
                overshot = abs(left).max(axis=0) > 2 * worst
                if not overshot.any():
                    break
                change[:, overshot] /= 2
            all_flows[:, steps] = flow + change
        raise FlowError("the gas flow finds no pressures that close every loop", steps)


def _placed_limits(
    network: GasNetwork, first_compressor: int, in_loops: set[int]
) -> list[tuple[Limit, int]]:
    """Every limit, with the position of its node or link. Pressures come first.

    A regulator that shares its supply would close rather than reverse, so that is no limit.
    """
    placed, sources = [], {one.node for one in network.all_sources}
    for position, node in enumerate(network.nodes):
        if node.node in sources:
            continue
        for bound, upper in ((node.pressure_min_bar_abs, False), (node.pressure_max_bar_abs, True)):
            if bound is not None:
                limit = Limit("pressure", f"node {node.node}", bound, upper, "bar abs")
                placed.append((limit, position))
    for regulator in network.regulators:
        name = f"inlet of regulator {regulator.from_node}-{regulator.to_node}"
        limit = Limit("pressure", name, regulator.pressure_bar_abs, False, "bar abs")
        placed.append((limit, network.index[regulator.from_node]))
    for position, one in enumerate(network.compressors, first_compressor):
        name = f"compressor {one.from_node}-{one.to_node}"
        placed.append((Limit("compressor", name, 0.0, False, "m³/h"), position))
    first_regulator = first_compressor + len(network.compressors)
    for position, regulator in enumerate(network.regulators, first_regulator):
        if position not in in_loops:
            name = f"regulator {regulator.from_node}-{regulator.to_node}"
            placed.append((Limit("regulator", name, 0.0, False, "m³/h"), position))
    return placed


def _still_m3h(flow: np.ndarray) -> np.ndarray:
    """Below this flow a pipe's slope is held constant, which keeps a loop at rest solvable."""
    return np.maximum(_STILL_M3H, 1e-9 * abs(flow).max(axis=0, initial=0))


def _without_rounding(values: np.ndarray, scale: float) -> np.ndarray:
    return np.where(abs(values) < 1e-12 * scale, 0, values)


def _solve_loops(
    left: sparse.csr_array, slope: np.ndarray, right: sparse.csr_array, target: np.ndarray
) -> np.ndarray:
    """For each column, the x of left·diag(slope)·rightᵀ·x = target."""
    loops, columns = target.shape
    used = np.union1d(left.indices, right.indices)
    left, right, slope = left[:, used], right[:, used], slope[used]
    # Raising the diagonal in its last digits keeps a loop of valves from being singular.
    lift = 1e-14 * (abs(left * right) @ slope)
    if loops <= _DENSE_LOOPS:
        rows, others = left.toarray(), right.toarray().T
        matrices = np.array([(rows * one) @ others for one in slope.T])
        matrices[:, range(loops), range(loops)] += lift.T
        return np.linalg.solve(matrices, target.T[:, :, None])[:, :, 0].T
    x = np.empty_like(target)
    for at in range(columns):
        matrix = (left * slope[:, at]) @ right.T + sparse.diags_array(lift[:, at])
        x[:, at] = splu(matrix.tocsc()).solve(target[:, at])
    return x
