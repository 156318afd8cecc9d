from pathlib import Path

import numpy as np
import pandapipes as pipes
import pytest
from network_samples import base_load

from flexmarket.importers.networks import import_gas
from operator_agent.gas.flow import GasFlow
from protocol.errors import InputError

FILES = Path(pipes.__file__).parent / "networks" / "network_files"
STANET = {file.stem: file for file in sorted(FILES.glob("stanet_test_networks/gas_cases/*/*.json"))}
WITH_PUMPS = ["pump_N", "pumps_N", "versatility_PC"]


def gauge_bar(network):
    return GasFlow(network).solve(base_load(network)).pressure_bar[0] - 1.01325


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
    assert found.network.settings.source_pressure_bar_abs == pytest.approx(2.01325)
    assert gauge_bar(found.network) == pytest.approx(net.res_junction.p_bar.values, abs=3e-4)
    kg_s = found.figures["demand_m3h"] * found.network.settings.density_kg_m3 / 3600
    assert kg_s == pytest.approx(net.sink.mdot_kg_per_s.sum())


@pytest.mark.parametrize("model", ["nikuradse", "colebrook", "swamee-jain"])
@pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning:pandapipes")
def test_valves_sources_and_a_compressor_agree_with_pandapipes(tmp_path, model):
    net = town()
    pipes.set_user_pf_options(net, friction_model=model)
    found = imported(net, tmp_path)
    pipes.pipeflow(net, max_iter_hyd=100, use_numba=False)
    assert gauge_bar(found.network) == pytest.approx(net.res_junction.p_bar.values[:7], abs=1e-3)
    assert any("(junction 17, sink 2)" in note for note in found.notes)


@pytest.mark.parametrize("name", sorted(STANET.keys() - set(WITH_PUMPS)))
def test_is_near_stanet(tmp_path, name):
    """STANET's pressures are printed to 0.1 mbar; `square` has heights, worth 0.6 mbar."""
    net = pipes.from_json(str(STANET[name]))
    pipes.set_user_pf_options(net, friction_model="colebrook" if "_PC" in name else "nikuradse")
    network = imported(net, tmp_path).network
    expected = net.junction.p_stanet.loc[list(network.index)].values.astype(float)
    drop = np.nanmax(expected) - np.nanmin(expected)
    error = np.nanmax(abs(gauge_bar(network) - expected))
    print(f"{name}: {1e3 * error:.2f} mbar of {1e3 * drop:.1f}")
    assert error <= 0.005 * drop + (7e-4 if name.startswith("square") else 1.5e-4)


@pytest.mark.parametrize("name", WITH_PUMPS)
def test_a_pump_is_refused_by_name(name):
    with pytest.raises(InputError, match="pump 0"):
        import_gas(STANET[name])


def test_a_second_pressure_and_water_are_refused(tmp_path):
    net = town()
    pipes.create_ext_grid(net, 16, 2.5, 288.15)
    with pytest.raises(InputError, match="ext_grid 1: a further infeed"):
        imported(net, tmp_path)
    with pytest.raises(InputError, match="not a gas"):
        imported(pipes.create_empty_network(fluid="water"), tmp_path)
