from functools import partial
from pathlib import Path

import numpy as np
import pandapipes as pipes
import pytest
from network_samples import base_load
from pandapipes.component_models.component_toolbox import p_correction_height_air

from flexmarket.importers.networks import import_gas
from operator_agent.gas.flow import GasFlow
from protocol.errors import InputError

FILES = Path(pipes.__file__).parent / "networks" / "network_files"
STANET = {file.stem: file for file in sorted(FILES.glob("stanet_test_networks/gas_cases/*/*.json"))}
WITH_PUMPS = ["pump_N", "pumps_N", "versatility_PC"]


def gauge_bar(network):
    ambient = p_correction_height_air(np.array([node.height_m for node in network.nodes]))
    return GasFlow(network).solve(base_load(network)).pressure_bar[0] - ambient


def imported(net, folder):
    pipes.to_json(net, str(folder / "net.json"))
    return import_gas(folder / "net.json")


def town():
    net = pipes.create_empty_network(fluid="lgas")
    pipes.create_junctions(net, 8, 3, 288.15, index=range(10, 18))
    pipes.create_ext_grid(net, 10, 3, 288.15)
    for first, last in ((10, 11), (12, 13), (13, 14), (12, 14), (15, 16), (13, 16)):
        pipes.create_pipe_from_parameters(net, first, last, 1.5, 100, k_mm=0.1, loss_coefficient=8)
    pipes.create_compressor(net, 11, 12, 1.2)
    pipes.create_valve(net, 14, 15, "ju", 50, loss_coefficient=6)
    pipes.create_valve(net, 16, 17, "ju", 50, opened=False)
    pipes.create_valve(net, 13, 5, "pi", 100, opened=False)
    pipes.create_sinks(net, [13, 16, 17], [0.1, 0.2, 0.3], scaling=0.8)
    pipes.create_source(net, 14, 0.02)
    return net


def test_whole_schutterwald_agrees_with_pandapipes():
    file = FILES / "gas_net_schutterwald_1bar.json"
    found, net = import_gas(file), pipes.from_json(str(file))
    pipes.pipeflow(net, use_numba=False)
    assert found.figures["nodes"] == 2559
    assert gauge_bar(found.network) == pytest.approx(net.res_junction.p_bar.values, abs=1e-4)
    kg_s = found.figures["demand_m3h"] * found.network.settings.density_kg_m3 / 3600
    assert kg_s == pytest.approx(net.sink.mdot_kg_per_s.sum())


@pytest.mark.parametrize("model", ["nikuradse", "colebrook", "swamee-jain"])
@pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning:pandapipes")
def test_valves_sources_and_a_compressor_agree_with_pandapipes(tmp_path, model):
    net = town()
    pipes.set_user_pf_options(net, friction_model=model)
    found = imported(net, tmp_path)
    pipes.pipeflow(net, max_iter_hyd=100, use_numba=False)
    assert gauge_bar(found.network) == pytest.approx(net.res_junction.p_bar.values[:7], abs=1e-4)
    assert any("(junction 17, sink 2)" in note for note in found.notes)


@pytest.mark.parametrize("name", sorted(STANET.keys() - set(WITH_PUMPS)))
def test_is_near_stanet(tmp_path, name):
    """STANET's pressures are printed to 0.1 mbar. On `square` it differs from pandapipes too."""
    net = pipes.from_json(str(STANET[name]))
    pipes.set_user_pf_options(net, friction_model="colebrook" if "_PC" in name else "nikuradse")
    network = imported(net, tmp_path).network
    expected = net.junction.p_stanet.loc[list(network.index)].values.astype(float)
    drop = np.nanmax(expected) - np.nanmin(expected)
    error = np.nanmax(abs(gauge_bar(network) - expected))
    print(f"{name}: {1e3 * error:.2f} mbar of {1e3 * drop:.1f}")
    assert error <= 0.005 * drop + (4e-4 if name.startswith("square") else 1.5e-4)


@pytest.mark.parametrize("name", WITH_PUMPS)
def test_a_pump_is_refused_by_name(name):
    with pytest.raises(InputError, match="pump 0"):
        import_gas(STANET[name])


def low_pressure(height_m=0, sections=1, loss=0):
    net = pipes.create_empty_network(fluid="lgas")
    pipes.create_junctions(net, 2, 0.05, 283.15, height_m=height_m)
    pipes.create_ext_grid(net, 0, 0.05, 283.15)
    pipes.create_pipe_from_parameters(net, 0, 1, 0.8, 80, sections=sections, loss_coefficient=loss)
    pipes.create_sink(net, 1, 0.02)
    return net


def behind_a_regulator():
    """4 bar down to 100 mbar."""
    net = pipes.create_empty_network(fluid="lgas")
    pipes.create_junctions(net, 4, [4, 4, 0.1, 0.1], 283.15)
    pipes.create_ext_grid(net, 0, 4, 283.15)
    pipes.create_pipes_from_parameters(net, [0, 2], [1, 3], 0.5, 100)
    pipes.create_pressure_control(net, 1, 2, 2, 0.1)
    pipes.create_sink(net, 3, 0.03)
    return net


def two_regulators_on_a_hill():
    net = behind_a_regulator()
    pipes.create_junctions(net, 2, [4, 0.1], 283.15, height_m=40)
    pipes.create_pipes_from_parameters(net, [1, 5], [4, 3], 0.7, 100)
    pipes.create_pressure_control(net, 4, 5, 5, 0.1)
    return net


def two_sources():
    net = town()
    pipes.create_ext_grid(net, 16, 3.2, 288.15)
    return net


@pytest.mark.parametrize(
    "make",
    [
        partial(low_pressure, height_m=500),
        partial(low_pressure, height_m=[300, 420]),
        partial(low_pressure, sections=4, loss=20),
        behind_a_regulator,
        two_regulators_on_a_hill,
        two_sources,
    ],
    ids=["at 500 m", "uphill", "sections", "regulator", "two regulators", "two sources"],
)
@pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning:pandapipes")
def test_heights_sections_regulators_and_sources_agree_with_pandapipes(tmp_path, make):
    net = make()
    found = imported(net, tmp_path)
    pipes.pipeflow(net, max_iter_hyd=100, use_numba=False, tol_p=1e-8, tol_m=1e-8)
    expected = net.res_junction.p_bar.dropna()
    print(f"{1e3 * abs(gauge_bar(found.network) - expected.values).max():.4f} mbar")
    assert gauge_bar(found.network) == pytest.approx(
        expected.values, abs=1e-5 * (1 + expected.max())
    )
    assert found.figures["pressure_min_bar_gauge"] == pytest.approx(expected.min(), abs=5e-5)


def test_the_least_pressure_goes_by_the_regulator_and_the_height(tmp_path):
    """The atmosphere has 1.00845 bar at 40 m."""
    nodes = imported(two_regulators_on_a_hill(), tmp_path).network.nodes
    least = [nodes[at].pressure_min_bar_abs for at in (1, 3, 5)]
    assert least == pytest.approx([1.01325 + 2, 1.01325 + 0.05, 1.00845 + 0.05], abs=1e-5)


def test_a_source_of_gas_does_not_follow_the_demand(tmp_path):
    network = imported(town(), tmp_path).network
    node = network.nodes[network.index[14]]
    assert node.gas_m3h == 0
    assert node.feed_in_m3h == pytest.approx(0.02 * 3600 / network.settings.density_kg_m3)


def test_a_remote_set_point_and_water_are_refused(tmp_path):
    net = behind_a_regulator()
    net.press_control["controlled_junction"] = 3
    with pytest.raises(InputError, match=r"press_control 0: .* at its own outlet only"):
        imported(net, tmp_path)
    with pytest.raises(InputError, match="not a gas"):
        imported(pipes.create_empty_network(fluid="water"), tmp_path)


def test_the_temperature_at_the_feed_in_counts(tmp_path):
    net = pipes.create_empty_network(fluid="lgas")
    pipes.create_junctions(net, 2, 3, 283.15)
    pipes.create_ext_grid(net, 0, 3, 343.15)
    pipes.create_pipe_from_parameters(net, 0, 1, 2, 100, k_mm=0.1)
    pipes.create_sink(net, 1, 0.2)
    found = imported(net, tmp_path)
    pipes.pipeflow(net, use_numba=False)
    assert found.network.settings.temperature_c == pytest.approx(40)
    assert gauge_bar(found.network) == pytest.approx(net.res_junction.p_bar.values, abs=1e-4)
