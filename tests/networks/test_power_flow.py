from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from network_samples import base_load, controlled_feeder, feeder

from operator_agent.limits import FlowError
from operator_agent.power.flow import PowerFlow
from operator_agent.power.network import Branch, Bus, PowerNetwork, PowerSettings


def two_buses():
    """10 Ω at 10 kV: v·(1 − v) = kW / 10,000, so at most 2,500 kW arrive."""
    buses = [Bus(bus=7, kv=10), Bus(bus=-3, kv=10, p_kw=1)]
    line = Branch(from_bus=7, to_bus=-3, r_ohm=10, x_ohm=0, rating_kva=800)
    return PowerNetwork(PowerSettings(slack_bus=7), buses, [line])


def in_pandapower(network, scale):
    net = pp.create_empty_network()
    for bus in network.buses:
        pp.create_bus(net, bus.kv, index=bus.bus)
        pp.create_load(net, bus.bus, scale * bus.p_kw / 1e3, scale * bus.q_kvar / 1e3)
        if bus.v_set_pu:
            pp.create_gen(net, bus.bus, 0, bus.v_set_pu)
        if bus.shunt_kvar:
            pp.create_shunt(net, bus.bus, bus.shunt_kvar / 1e3, bus.shunt_kw / 1e3)
    pp.create_ext_grid(net, 500, 1.02)
    for one in network.infeeds:
        pp.create_ext_grid(net, one.bus, one.v_pu, one.angle_deg)
    transformer, *lines = network.branches
    pp.create_transformer_from_parameters(
        net, 500, transformer.to_bus, 25, 110, 20, 0.5, np.hypot(0.5, 11.875), 0, 0,
        shift_degree=150, tap_side="hv", tap_neutral=0, tap_pos=-2, tap_step_percent=1.5,
        tap_changer_type="Ratio",
    )  # fmt: skip
    for at, one in enumerate(lines, 1):
        if one.is_switch:
            pp.create_switch(net, one.from_bus, one.to_bus, "b")
        else:
            pp.create_line_from_parameters(
                net, one.from_bus, one.to_bus, 1, one.r_ohm, one.x_ohm, one.b_us / (0.1 * np.pi),
                1, index=at, in_service=one.in_service,
            )  # fmt: skip
    pp.runpp(net, numba=False, tolerance_mva=1e-11)
    return net


@pytest.mark.parametrize("make", [feeder, controlled_feeder])
@pytest.mark.parametrize("loops", [0, 4], ids=["radial", "meshed"])
def test_agrees_with_pandapower_in_both_directions(loops, make):
    network, scales = make(loops=loops), [1.3, 0, -1]
    state = PowerFlow(network).solve(base_load(network, scales))
    assert state.import_kw[0] > 0 > state.import_kw[2]
    for step, scale in enumerate(scales):
        net = in_pandapower(network, scale)
        buses, lines = net.res_bus.loc[list(network.index)], net.res_line
        assert state.v_pu[step] == pytest.approx(buses.vm_pu.values, abs=1e-9)
        assert np.degrees(state.angle_rad[step]) == pytest.approx(buses.va_degree.values, abs=1e-7)
        assert state.import_kw[step] == pytest.approx(1e3 * net.res_ext_grid.p_mw.sum(), abs=1e-5)
        assert state.import_kvar[step] == pytest.approx(
            1e3 * net.res_ext_grid.q_mvar.sum(), abs=1e-5
        )
        lost = lines.pl_mw.sum() + net.res_trafo.pl_mw.sum() + net.res_shunt.p_mw.sum()
        assert state.losses_kw[step] == pytest.approx(1e3 * lost, abs=1e-5)
        mva = np.maximum(
            np.hypot(lines.p_from_mw, lines.q_from_mvar), np.hypot(lines.p_to_mw, lines.q_to_mvar)
        )
        assert state.branch_kva[step, lines.index] == pytest.approx(1e3 * mva.values, abs=1e-5)


def test_limits_worked_by_hand():
    flow = PowerFlow(two_buses())
    state = flow.solve(base_load(flow.network, [900]))
    assert [(one.kind, one.element, one.upper) for one in flow.limits] == [
        ("voltage", "bus -3", False),
        ("voltage", "bus -3", True),
        ("line", "branch 7--3", True),
    ]
    assert flow.values(state)[0] == pytest.approx([0.9, 0.9, 1000])
    assert flow.excess(state)[0] == pytest.approx([0, -0.2 / 1.1, 0.25], abs=1e-9)
    assert state.branch_loading[0] == pytest.approx([1.25])


def test_a_step_at_the_edge_of_collapse_has_its_flow_and_gradient():
    flow = PowerFlow(two_buses())
    state = flow.solve(base_load(flow.network, [900, 2499]))
    assert state.v_pu[:, 1] == pytest.approx([0.9, 0.51], abs=1e-8)
    assert flow.import_gradient(state)[:, 1] == pytest.approx([1 / 0.8, 1 / 0.02], rel=1e-6)


def test_collapse_names_the_steps_and_the_bus():
    flow = PowerFlow(two_buses())
    with pytest.raises(FlowError, match=r"steps 1, 3: .* bus -3"):
        flow.solve(base_load(flow.network, [900, 2501, 0, 1e9]))
    with pytest.raises(FlowError, match=r"step 1: .* not a number"):
        flow.solve(base_load(flow.network, [1, np.nan]))


@pytest.mark.parametrize("make", [feeder, controlled_feeder])
@pytest.mark.parametrize("loops", [0, 4], ids=["radial", "meshed"])
def test_gradients_match_finite_differences(loops, make):
    flow = PowerFlow(make(loops=loops))
    load = base_load(flow.network, [1.2, -0.7])
    state = flow.solve(load)
    steps, limits = np.indices((2, len(flow.limits))).reshape(2, -1)
    by_limit, by_import = flow.excess_gradient(state, steps, limits), flow.import_gradient(state)
    assert {one.kind for one in flow.limits} == {"voltage", "angle", "line"}
    for column, nudge in enumerate(0.25 * np.eye(load.shape[1])):
        up, down = flow.solve(load + nudge, state), flow.solve(load - nudge, state)
        expected = (flow.excess(up) - flow.excess(down)).ravel() / 0.5
        assert by_limit[:, column] == pytest.approx(expected, rel=1e-5, abs=1e-9)
        expected = (up.import_kw - down.import_kw) / 0.5
        assert by_import[:, column] == pytest.approx(expected, abs=1e-6)


def test_an_angle_limit_ignores_the_transformers_phase_shift():
    flow = PowerFlow(feeder())
    values = flow.values(flow.solve(base_load(flow.network, [0, 1])))
    angles = values[:, [one.kind == "angle" for one in flow.limits]]
    assert angles[0] == pytest.approx(0, abs=1e-8)
    assert ((angles[1] < -1) & (angles[1] > -10)).all()


@pytest.mark.parametrize("make", [feeder, controlled_feeder])
def test_a_switch_carries_what_a_very_short_line_would(make):
    network = make(loops=3)
    short = [b.model_copy(update={"r_ohm": 1e-5}) if b.is_switch else b for b in network.branches]
    exact, near = (
        PowerFlow(one).solve(base_load(network))
        for one in (network, replace(network, branches=short))
    )
    assert exact.branch_kva[0, 6] > 100
    assert exact.branch_kva == pytest.approx(near.branch_kva, abs=0.1)


def test_a_single_bus_imports_its_load():
    flow = PowerFlow(PowerNetwork(PowerSettings(slack_bus=1), [Bus(bus=1, kv=0.4)], []))
    state = flow.solve(np.array([[5.0, 2.0]]))
    assert (state.import_kw[0], state.import_kvar[0], state.losses_kw[0]) == (5, 2, 0)
    assert flow.import_gradient(state).tolist() == [[1, 0]]
    assert flow.excess(state).shape == (1, 0)
