import copy
import json
from pathlib import Path

import pandapower as pp
import pandapower.networks as examples
import pytest
from network_samples import base_load

from flexmarket.importers.networks import import_gas, import_power
from operator_agent.power.flow import PowerFlow
from protocol.errors import InputError


@pytest.fixture(scope="module")
def original():
    """380 kV to 0.4 kV, with busbars, switches, a mesh, a shunt and a three-winding transformer."""
    return examples.example_multivoltage()


@pytest.fixture
def net(original):
    net = copy.deepcopy(original)
    net.xward["in_service"] = False
    return net


def imported(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return import_power(folder / "net.json")


def assert_same_flow(found, net):
    """With the plants at the file's output, which is their capacity times its `scaling`."""
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    network, own = found.network, found.assets
    drawn = [(one.bus, -complex(one.p_kw, one.q_kvar)) for one in own.generators]
    for one in own.pv + own.wind:
        kw = one.capacity_kw * net.sgen.scaling[int(one.name.removeprefix("sgen "))]
        drawn.append((one.bus, -kw * complex(1, one.kvar_per_kw)))
    for at, store in net.res_storage.iterrows():
        drawn.append((net.storage.bus[at], 1e3 * complex(store.p_mw, store.q_mvar)))
    load = base_load(network)
    for bus, kva in drawn:
        load[0, network.index[bus] :: len(network.buses)] += kva.real, kva.imag
    state, voltages = PowerFlow(network).solve(load), net.res_bus.vm_pu.dropna()
    assert found.figures["losses_kw"] == pytest.approx(state.losses_kw[0])
    at = [network.index[bus] for bus in voltages.index]
    assert len(network.buses) == len(at) + len(net.trafo3w)
    assert state.v_pu[0, at] == pytest.approx(voltages.values, abs=1e-8)
    grid = 1e3 * net.res_ext_grid.sum()
    assert state.import_kw[0] == pytest.approx(grid.p_mw, abs=1e-4)
    assert state.import_kvar[0] == pytest.approx(grid.q_mvar, abs=1e-4)


def tap(net, row, side, kind, percent, degree):
    net.trafo["tap_side"] = net.trafo.tap_side.astype(object)
    columns = ["side", "changer_type", "step_percent", "step_degree", "neutral", "pos"]
    net.trafo.loc[row, [f"tap_{name}" for name in columns]] = side, kind, percent, degree, 1, 3


def taps(net):
    tap(net, 0, "lv", "Ratio", 1.5, 20)
    tap(net, 1, "hv", "Ratio", -2.5, 0)
    net.trafo3w[["tap_side", "tap_pos", "pfe_kw", "i0_percent"]] = "mv", -3, 30, 0.5


def phase_shifter_in_a_loop(net):
    net.trafo.loc[2] = net.trafo.loc[0]
    tap(net, 2, "hv", "Ideal", 0, 2)


def other_elements(net):
    pp.create_storage(net, 38, 0.2, 1, q_mvar=0.05, scaling=0.5)
    pp.create_motor(net, 39, 0.3, 0.85, efficiency_percent=90, loading_percent=70)
    pp.create_ward(net, 40, 0.1, 0.05, 0.02, -0.2)
    pp.create_shunt(net, 40, -0.1, 0.001, vn_kv=11, step=2, max_step=3)
    pp.create_asymmetric_load(net, 39, 0.01, 0.02, 0.03, 0.01)
    net.load["scaling"] = 0.7
    net.line[["parallel", "g_us_per_km"]] = 2, 0.5
    net.trafo["parallel"] = 2


def switching(net):
    net.switch.loc[:3, "z_ohm"] = 2.0
    pp.create_switch(net, net.trafo.lv_bus[1], 1, "t", closed=False)
    net.trafo.loc[1, ["vn_hv_kv", "pfe_kw", "i0_percent"]] = 10.5, 2, 1
    net.bus.loc[43, "in_service"] = False


def a_second_infeed(net):
    pp.create_ext_grid(net, 38, 1.01, va_degree=-2)


@pytest.mark.parametrize(
    "change", [taps, phase_shifter_in_a_loop, other_elements, switching, a_second_infeed]
)
def test_agrees_with_pandapower(net, tmp_path, change):
    change(net)
    assert_same_flow(imported(net, tmp_path), net)


@pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")
def test_a_grid_with_two_substations_and_open_line_switches():
    file = Path(examples.__file__).parent / "mv_oberrhein.json"
    found = import_power(file)
    assert_same_flow(found, pp.from_json(str(file)))
    assert any("Further infeeds" in note for note in found.notes)


@pytest.mark.filterwarnings("ignore:tap_dependency_table is missing")
def test_a_grid_with_53_generators_that_hold_a_voltage(tmp_path):
    net = examples.case118()
    assert_same_flow(imported(net, tmp_path), net)


def test_ratings_and_voltage_limits_are_kept(net, tmp_path):
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.05
    net.line.loc[0, ["max_i_ka", "df", "parallel"]] = 0.5, 0.8, 2
    network = imported(net, tmp_path).network
    line = next(one for one in network.branches if not one.is_switch)
    assert line.rating_kva == pytest.approx(3**0.5 * 110 * 800)
    assert (network.buses[20].v_min_pu, network.buses[20].v_max_pu) == (0.95, 1.05)


def test_all_that_cannot_be_represented_is_named_at_once(original, tmp_path):
    net = copy.deepcopy(original)
    pp.create_dcline(net, 32, 33, 1, 0, 0, 1, 1)
    net.impedance["rtf_pu"] = 0.5
    with pytest.raises(InputError) as caught:
        imported(net, tmp_path)
    named = {problem.message.split(":")[0] for problem in caught.value.problems}
    assert named == {"xward 0, xward 1", "dcline 0", "impedance 0"}


def test_a_class_that_the_file_names_is_not_loaded(net, tmp_path, monkeypatch):
    (tmp_path / "plugin_of_the_file.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads(pp.to_json(net))
    content["_object"]["f_hz"] = {"_module": "plugin_of_the_file", "_class": "F", "_object": 50}
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert import_power(tmp_path / "net.json").figures["buses"] == 58


def test_a_damaged_or_mistaken_file_is_refused(net, tmp_path):
    file, text = tmp_path / "net.json", pp.to_json(net)
    file.write_text(text)
    with pytest.raises(InputError, match="use `flexmarket import power`"):
        import_gas(file)
    for content, words in ((text[:5000], "not valid JSON"), ("[1]", "not a network saved by")):
        file.write_text(content)
        with pytest.raises(InputError, match=words):
            import_power(file)
    net.line.loc[3, "length_km"] = float("nan")
    with pytest.raises(InputError, match="line 3: length_km is missing"):
        imported(net, tmp_path)


def test_a_plants_type_overrules_its_name_and_no_rating_is_dropped_in_silence(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.1, 0, 1)
    pp.create_switch(net, 1, 2, "b", in_ka=0.01)
    kinds = ("CHP", "Wind lane"), ("sync", "Bad Windsheim"), ("wye", "Swindon"), ("wye", "Windpark")
    for kind, name in kinds:
        pp.create_sgen(net, 2, 0.1, type=kind, name=name, sn_mva=0.2)
    pp.create_storage(net, 1, 0.5, 1, max_p_mw=0, min_p_mw=-0.4)
    pp.create_storage(net, 1, 0.2, 1, scaling=0)
    found = imported(net, tmp_path)
    assert [one.name for one in found.assets.generators] == ["sgen 0", "sgen 1", "sgen 2"]
    assert [one.name for one in found.assets.wind] == ["sgen 3"]
    assert [(one.charge_kw, one.discharge_kw) for one in found.assets.stores] == [(0, 400)]
    for remark in ("(in_ka) (switch 0)", "or scaling (storage 1)", "a plant's rating"):
        assert remark in " ".join(found.notes)
