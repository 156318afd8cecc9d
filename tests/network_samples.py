"""Seeded networks for the tests of flows and importers."""

from dataclasses import replace

import numpy as np

from operator_agent.gas.network import (
    Compressor,
    GasNetwork,
    GasSettings,
    Node,
    Pipe,
    Regulator,
    Source,
)
from operator_agent.power.network import Branch, Bus, Infeed, PowerNetwork, PowerSettings


def feeder(size=14, loops=0, seed=0):
    """110 kV slack bus 500, a tapped transformer with a phase shift, then a 20 kV grid."""
    rng = np.random.default_rng(seed)
    ids = [int(one) for one in rng.permutation(size) * 3 + 1000]
    share = 14 / size
    buses = [
        Bus(
            bus=one,
            kv=20,
            p_kw=share * rng.uniform(100, 900),
            q_kvar=share * rng.uniform(0, 300),
            angle_max_deg=10,
            shunt_kw=5.0 * (at == 4),
            shunt_kvar=-300.0 * (at == 4),
        )
        for at, one in enumerate(ids)
    ]
    buses.insert(2, Bus(bus=500, kv=110, p_kw=40, q_kvar=10))
    ends = [(ids[rng.integers(max(0, at - 4), at)], ids[at]) for at in range(1, size)]
    ends += [rng.choice(ids, 2, replace=False).tolist() for _ in range(loops + 1)]
    lines = [
        Branch(
            from_bus=pair[at % 2],
            to_bus=pair[1 - at % 2],
            r_ohm=share * rng.uniform(0.2, 1),
            x_ohm=share * rng.uniform(0.2, 1),
            b_us=share * 80,
            rating_kva=6000 if at % 3 else None,
            in_service=at < len(ends) - 1,
        )
        for at, pair in enumerate(ends)
    ]
    lines[5] = Branch(from_bus=ends[5][0], to_bus=ends[5][1], r_ohm=0, x_ohm=0)
    transformer = Branch(
        from_bus=500, to_bus=ids[0], r_ohm=0.08, x_ohm=1.9, tap_ratio=0.97, shift_deg=150,
        rating_kva=25000,
    )  # fmt: skip
    return PowerNetwork(PowerSettings(slack_bus=500, slack_v_pu=1.02), buses, [transformer, *lines])


def gas_grid(size=14, loops=0, seed=0, ratio=None):
    rng = np.random.default_rng(seed)
    ids = [int(one) for one in rng.permutation(size) * 2 + 7]
    nodes = [
        Node(node=one, gas_m3h=rng.uniform(700, 3000) / size, pressure_min_bar_abs=2,
             pressure_max_bar_abs=7)
        for one in ids
    ]  # fmt: skip
    ends = [(ids[rng.integers(max(0, at - 3), at)], ids[at]) for at in range(1, size)]
    ends += [rng.choice(ids, 2, replace=False).tolist() for _ in range(loops + 1)]
    pipes = [
        Pipe(
            from_node=pair[at % 2],
            to_node=pair[1 - at % 2],
            length_km=rng.uniform(7, 30) / size,
            diameter_mm=rng.choice([100, 150, 200]),
            in_service=at < len(ends) - 1,
        )
        for at, pair in enumerate(ends)
    ]
    compressors = []
    if ratio is not None:
        del pipes[3]
        compressors = [Compressor(from_node=ends[3][0], to_node=ends[3][1], ratio=ratio)]
    settings = GasSettings(source_node=ids[0], source_pressure_bar_abs=5)
    return GasNetwork(settings, nodes[::-1], pipes, compressors)


def base_load(network, scales=(1.0,)):
    if isinstance(network, GasNetwork):
        return np.outer(scales, [node.gas_m3h - node.feed_in_m3h for node in network.nodes])
    buses = network.buses
    return np.outer(scales, [bus.p_kw for bus in buses] + [bus.q_kvar for bus in buses])


def controlled_feeder(loops=0):
    """`feeder` with a second infeed and two generators that hold a voltage, one at a switch."""
    network = feeder(loops=loops)
    numbers = [bus.bus for bus in network.buses]
    held = {network.branches[6].to_bus: 1.03, numbers[9]: 1.025}
    buses = [bus.model_copy(update={"v_set_pu": held.get(bus.bus)}) for bus in network.buses]
    return replace(
        network, buses=buses, infeeds=[Infeed(bus=numbers[-1], v_pu=1.03, angle_deg=-151)]
    )


def two_pressure_levels():
    """`gas_grid` on hills, with a second source, and a ring that two regulators feed from it."""
    high = gas_grid(loops=2)
    nodes = [node.model_copy(update={"height_m": 9.0 * at}) for at, node in enumerate(high.nodes)]
    nodes += [Node(node=at, gas_m3h=40, height_m=at - 90) for at in range(100, 105)]
    ring = [(100, 101), (101, 102), (102, 103), (103, 100)]
    pipes = [Pipe(from_node=a, to_node=b, length_km=0.5, diameter_mm=80) for a, b in ring]
    ends = [(nodes[2].node, 100, 1.5), (nodes[5].node, 102, 1.499), (101, 104, 1.05)]
    regulators = [Regulator(from_node=a, to_node=b, pressure_bar_abs=bar) for a, b, bar in ends]
    sources = [Source(node=nodes[0].node, pressure_bar_abs=4.95)]
    return GasNetwork(high.settings, nodes, high.pipes + pipes, [], regulators, sources)
