"""A power network as sparse matrices, in p.u. on a base of 1 kVA, so that powers are in kVA."""

import cmath

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from operator_agent.power.network import PowerNetwork
from operator_agent.topology import groups


def _selection(columns: np.ndarray, width: int) -> sparse.csr_array:
    rows = np.arange(len(columns))
    return sparse.csr_array((np.ones(len(columns)), (rows, columns)), shape=(len(columns), width))


class Admittance:
    """Buses that closed switches join are one node. The first `fed` nodes hold the infeeds."""

    def __init__(self, network: PowerNetwork) -> None:
        buses, branches = network.buses, network.branches
        infeeds = network.all_infeeds
        closed = [one.in_service and one.is_switch for one in branches]
        self.switches = np.flatnonzero(closed)
        ties = [(branches[at].from_bus, branches[at].to_bus) for at in self.switches]
        node = groups([*(one.bus for one in infeeds), *network.index], ties)
        self.node_of_bus = np.array([node[bus.bus] for bus in buses])
        self.node_count = int(self.node_of_bus.max()) + 1
        self.bus_to_node = _selection(self.node_of_bus, self.node_count)
        feeding = {node[one.bus]: one for one in reversed(infeeds)}
        self.fed = len(feeding)
        self.infeed_voltage = np.array(
            [cmath.rect(one.v_pu, np.radians(one.angle_deg)) for _, one in sorted(feeding.items())]
        )
        holding = {node[b.bus]: b for b in buses if b.v_set_pu and node[b.bus] not in feeding}
        self.held = np.array(list(holding), dtype=int)
        """The nodes at which a generator holds the voltage."""
        self.held_pu = np.array([bus.v_set_pu for bus in holding.values()], dtype=float)

        from_bus = np.array([network.index[one.from_bus] for one in branches], dtype=int)
        to_bus = np.array([network.index[one.to_bus] for one in branches], dtype=int)
        self.from_node, self.to_node = self.node_of_bus[from_bus], self.node_of_bus[to_bus]
        live = np.array([one.in_service and not one.is_switch for one in branches], dtype=bool)
        base_ohm = 1e3 * np.array([bus.kv for bus in buses])[to_bus] ** 2
        ohm = np.array([complex(one.r_ohm, one.x_ohm) for one in branches])
        series = live * base_ohm / np.where(live, ohm, 1)
        charging = live * base_ohm * 0.5e-6 * [complex(one.g_us, one.b_us) for one in branches]
        turns = np.array(
            [one.tap_ratio * np.exp(1j * np.radians(one.shift_deg)) for one in branches]
        )

        at_from = _selection(self.from_node, self.node_count)
        at_to = _selection(self.to_node, self.node_count)
        self.from_current = (
            at_from * ((series + charging) / abs(turns) ** 2)[:, None]
            - at_to * (series / turns.conj())[:, None]
        ).tocsr()
        self.to_current = (
            at_to * (series + charging)[:, None] - at_from * (series / turns)[:, None]
        ).tocsr()
        self._shunt_kva = np.array([complex(bus.shunt_kw, bus.shunt_kvar) for bus in buses])
        shunts = sparse.diags_array(self.bus_to_node.T @ self._shunt_kva.conj())
        self.nodal = (at_from.T @ self.from_current + at_to.T @ self.to_current + shunts).tocsr()

        self._from_bus = _selection(from_bus, len(buses))
        self._to_bus = _selection(to_bus, len(buses))
        roots = np.unique(self.node_of_bus, return_index=True)[1]
        # A root takes up what its node lacks.
        roots[list(holding)] = [network.index[bus.bus] for bus in holding.values()]
        roots[list(feeding)] = [network.index[one.bus] for one in feeding.values()]
        self._switched = np.setdiff1d(np.arange(len(buses)), roots)
        if self._switched.size:
            self._incidence = (self._to_bus - self._from_bus)[self.switches][:, self._switched]
            self._sharing = splu((self._incidence.T @ self._incidence).tocsc().astype(complex))

    def end_powers(self, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The kVA that enter each branch at its two ends, from node voltages [node, step]."""
        return (
            voltage[self.from_node] * (self.from_current @ voltage).conj(),
            voltage[self.to_node] * (self.to_current @ voltage).conj(),
        )

    def branch_kva(self, voltage: np.ndarray, bus_kva: np.ndarray) -> np.ndarray:
        """The larger end's apparent power. Switches in a ring share as equal impedances would."""
        at_from, at_to = self.end_powers(voltage)
        kva = np.maximum(abs(at_from), abs(at_to))
        if self._switched.size:
            drawn = bus_kva + self._from_bus.T @ at_from + self._to_bus.T @ at_to
            drawn += self._shunt_kva[:, None] * abs(voltage[self.node_of_bus]) ** 2
            kva[self.switches] = abs(self._incidence @ self._sharing.solve(drawn[self._switched]))
        return kva
