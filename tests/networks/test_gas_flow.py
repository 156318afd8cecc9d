from dataclasses import replace

import numpy as np
import pandapipes as pipes
import pytest
from network_samples import base_load, gas_grid, two_pressure_levels

from operator_agent.gas.flow import GasFlow
from operator_agent.gas.network import Compressor, GasNetwork, GasSettings, Node, Pipe

GRIDS = {
    "radial": gas_grid(),
    "meshed": gas_grid(loops=4),
    "radial with compressor": gas_grid(ratio=1.2),
    "compressor in a loop": gas_grid(loops=4, ratio=1.1),
}
SETTINGS = GasSettings(source_node=0, source_pressure_bar_abs=5)


def pipe(first, last, km=1.0):
    return Pipe(from_node=first, to_node=last, length_km=km, diameter_mm=100, friction=0.02)


def small(links, compressors=()):
    count = 1 + max(max(one.from_node, one.to_node) for one in [*links, *compressors])
    nodes = [Node(node=at, pressure_min_bar_abs=4) for at in range(count)]
    return GasFlow(GasNetwork(SETTINGS, nodes, links, list(compressors)))


def in_pandapipes(network, scale):
    """With next to no viscosity, pandapipes' friction is constant and follows from roughness."""
    fluid = pipes.create_constant_fluid(
        "gas", "gas", density=0.8, viscosity=1e-15, compressibility=1, der_compressibility=0,
        heat_capacity=2000, molar_mass=18,
    )  # fmt: skip
    net = pipes.create_empty_network(fluid=fluid)
    for node in network.nodes:
        pipes.create_junction(net, 4, 283.15, index=node.node)
        pipes.create_sink(net, node.node, scale * node.gas_m3h * 0.8 / 3600)
    pipes.create_ext_grid(net, network.settings.source_node, 5 - 1.01325, 283.15)
    for one in network.pipes:
        weymouth = 0.009407 / (one.diameter_mm / 1e3) ** (1 / 3)
        k_mm = one.diameter_mm / 10 ** ((weymouth**-0.5 - 1.14) / 2)
        pipes.create_pipe_from_parameters(
            net, one.from_node, one.to_node, one.length_km, one.diameter_mm, k_mm=k_mm,
            in_service=one.in_service,
        )  # fmt: skip
    for one in network.compressors:
        pipes.create_compressor(net, one.from_node, one.to_node, one.ratio)
    pipes.pipeflow(net, max_iter_hyd=200, tol_p=1e-9, tol_m=1e-9, use_numba=False)
    return net


@pytest.mark.parametrize("name", GRIDS)
def test_agrees_with_pandapipes(name):
    network = GRIDS[name]
    scales = [1.5] if network.compressors else [1.5, -0.6]
    state = GasFlow(network).solve(base_load(network, scales))
    assert np.ptp(state.pressure_bar[0]) > 0.1
    for step, scale in enumerate(scales):
        net = in_pandapipes(network, scale)
        gauge = net.res_junction.p_bar.loc[list(network.index)].values
        assert state.pressure_bar[step] == pytest.approx(gauge + 1.01325, abs=1e-7)
        m3h = net.res_pipe.mdot_from_kg_per_s.fillna(0).values * 3600 / 0.8
        assert state.pipe_m3h[step] == pytest.approx(m3h, abs=1e-4)
        if network.compressors:
            m3h = net.res_compressor.mdot_from_kg_per_s.values * 3600 / 0.8
            assert state.compressor_m3h[step] == pytest.approx(m3h, abs=1e-4)


@pytest.mark.parametrize(
    "network",
    [*GRIDS.values(), gas_grid(50, loops=45, ratio=1.02), two_pressure_levels()],
    ids=[*GRIDS, "many loops", "two pressure levels"],
)
def test_gradients_match_finite_differences(network):
    flow, load = GasFlow(network), base_load(network, [6, -0.7])
    state = flow.solve(load)
    steps, limits = np.indices((2, len(flow.limits))).reshape(2, -1)
    gradient = flow.excess_gradient(state, steps, limits)
    for column, nudge in enumerate(1e-3 * np.eye(load.shape[1])):
        up, down = (flow.excess(flow.solve(load + way * nudge, state)) for way in (1, -1))
        assert gradient[:, column] == pytest.approx((up - down).ravel() / 2e-3, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_every_pipe_and_node_balances_at_any_size_of_flow(seed):
    network = gas_grid(30, loops=3 * seed, seed=seed, ratio=[None, 1.3][seed % 2])
    rng = np.random.default_rng(seed)
    load = base_load(network, [0, 1e-9, 1e-3, 1, 1, 1e3]) * rng.choice([-1, 0, 0, 1], (6, 30))
    state = GasFlow(network).solve(load)
    arrives, squared = np.zeros_like(load), state.squared_bar2
    arrives[:, network.index[network.settings.source_node]] = state.import_m3h
    flows = np.hstack([state.pipe_m3h, state.compressor_m3h]).T
    for link, m3h in zip([*network.pipes, *network.compressors], flows, strict=True):
        first, last = network.index[link.from_node], network.index[link.to_node]
        arrives[:, first] -= m3h
        arrives[:, last] += m3h
        if isinstance(link, Compressor):
            assert squared[last] == pytest.approx(link.ratio**2 * squared[first])
        elif link.in_service:
            drop = link.resistance(network.settings) * m3h * abs(m3h)
            assert squared[first] - squared[last] == pytest.approx(drop, abs=1e-8)
    assert arrives == pytest.approx(load, abs=1e-7)


def test_parallel_pipes_share_by_the_root_of_their_lengths():
    flow = small([pipe(0, 1), pipe(1, 0, km=4)])
    state = flow.solve(np.array([[0, 300.0], [0, 0]]))
    assert state.pipe_m3h == pytest.approx(np.array([[200, -100], [0, 0]]))
    assert np.isfinite(flow.excess_gradient(state, [1], [0])).all()


def test_a_ring_of_valves_loses_no_pressure():
    flow = small([pipe(0, 1, 0), pipe(1, 2, 0), pipe(2, 0, 0), pipe(2, 3), pipe(1, 3)])
    state = flow.solve(np.array([[0, 10, 20, 400.0]]))
    assert state.pressure_bar[0, :3] == pytest.approx(5)
    assert state.pipe_m3h[0, 3:] == pytest.approx(200)


def test_excess_is_the_relative_violation_and_grows_past_zero_pressure():
    flow = small([pipe(0, 1)])
    squared = np.array([3.996**2, 0, -50])
    m3h = np.sqrt((25 - squared) / pipe(0, 1).resistance(SETTINGS))
    state = flow.solve(np.c_[0 * m3h, m3h])
    assert flow.excess(state)[:, 0] == pytest.approx([0.001, 0.5, 66 / 32], rel=1e-3)
    assert flow.values(state)[:, 0] == pytest.approx([3.996, 0, 0], abs=1e-6)


def test_reversed_flow_through_a_compressor_breaks_a_limit():
    flow = small([], [Compressor(from_node=0, to_node=1, ratio=1.5)])
    state = flow.solve(np.array([[0, 30.0], [0, -30]]))
    assert flow.limits[-1].element == "compressor 0-1"
    assert state.pressure_bar[:, 1] == pytest.approx(7.5)
    assert np.sign(flow.excess(state)[:, -1]).tolist() == [-1, 1]


def test_a_single_node_imports_its_demand():
    flow = GasFlow(replace(GRIDS["radial"], settings=SETTINGS, nodes=[Node(node=0)], pipes=[]))
    state = flow.solve(np.array([[12.0]]))
    assert (state.import_m3h[0], state.pressure_bar[0, 0]) == (12, 5)
    assert flow.import_gradient(state).tolist() == [[1]]
    assert flow.excess(state).shape == (1, 0)


def test_a_regulator_needs_pressure_at_its_inlet_and_a_lone_one_cannot_reverse():
    flow = GasFlow(two_pressure_levels())
    state = flow.solve(base_load(flow.network, [1, -1, 12]))
    broken = [
        {limit.element for limit, excess in zip(flow.limits, row, strict=True) if excess > 0}
        for row in flow.excess(state)
    ]
    assert broken[0] == set()
    assert broken[1] == {"regulator 101-104"}
    assert "inlet of regulator 29-102" in broken[2]
    assert state.pressure_bar[:, -1] == pytest.approx(1.05)
    assert state.regulator_m3h[0, :2].sum() == pytest.approx(200)
