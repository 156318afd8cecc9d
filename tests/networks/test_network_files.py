import math

import pytest
from network_samples import feeder, gas_grid

from agent_kit.inputs.problems import Problems
from operator_agent.gas.network import read_gas_network, write_gas_network
from operator_agent.power.network import read_power_network, write_power_network

POWER = {
    "network.toml": "slack_bus = 1",
    "buses.csv": "bus,kv,v_min_pu\n1,10,\n2,10,\n3,10,",
    "branches.csv": "from_bus,to_bus,r_ohm,x_ohm,in_service\n1,2,1,1,\n2,3,0,0,true",
}
GAS = {
    "network.toml": "source_node = 1\nsource_pressure_bar_abs = 2",
    "nodes.csv": "node,pressure_max_bar_abs\n1,\n2,\n3,",
    "pipes.csv": "from_node,to_node,length_km,diameter_mm\n1,2,1,100",
    "compressors.csv": "from_node,to_node,ratio\n2,3,1.2",
}


def read(folder, files):
    for name, text in files.items():
        (folder / name).write_text(text + "\n")
    problems = Problems()
    reader = read_power_network if "buses.csv" in files else read_gas_network
    return reader(folder, problems), problems.found


@pytest.mark.parametrize(
    ("network", "write", "reader", "tables"),
    [
        (feeder(loops=2), write_power_network, read_power_network, ["buses", "branches"]),
        (gas_grid(ratio=2), write_gas_network, read_gas_network, ["nodes", "pipes", "compressors"]),
        (gas_grid(), write_gas_network, read_gas_network, ["compressors"]),
    ],
)
def test_what_is_written_reads_back(tmp_path, network, write, reader, tables):
    write(tmp_path, network)
    back = reader(tmp_path, Problems())
    assert back.settings.model_dump() == network.settings.model_dump()
    for table in tables:
        for one, other in zip(getattr(back, table), getattr(network, table), strict=True):
            assert one.model_dump() == pytest.approx(other.model_dump(), abs=1e-9)


@pytest.mark.parametrize(
    ("files", "name", "old", "new", "place", "words"),
    [
        (POWER, "network.toml", "1", "9", ("network.toml", None, "slack_bus"), "bus 9"),
        (POWER, "buses.csv", "3,10", "2,10", ("buses.csv", 4, "bus"), "2"),
        (POWER, "buses.csv", "2,10,", "2,10,1.2", ("buses.csv", 3, "v_min_pu"), "not below"),
        (POWER, "buses.csv", "3,10", "3,20", ("branches.csv", 3, "x_ohm"), "10 kV to 20 kV"),
        (POWER, "branches.csv", "2,3", "2,4", ("branches.csv", 3, "to_bus"), "bus 4"),
        (POWER, "branches.csv", "2,3", "2,2", ("branches.csv", 3, "to_bus"), "begins and ends"),
        (POWER, "branches.csv", "1,1,", "1,1,false", ("buses.csv", 3, "bus"), "to bus 2, 3"),
        (GAS, "network.toml", "e = 1", "e = 9", ("network.toml", None, "source_node"), "node 9"),
        (GAS, "network.toml", "2", "0.1", ("network.toml", None, "source_pressure_bar_abs"),
         "gauge"),
        (GAS, "nodes.csv", "3,", "3,1", ("nodes.csv", 4, "pressure_min_bar_abs"), "not below"),
        (GAS, "pipes.csv", "1,2,", "5,2,", ("pipes.csv", 2, "from_node"), "node 5"),
        (GAS, "compressors.csv", "2,3", "1,2", ("nodes.csv", 4, "node"), "island"),
        (GAS, "pipes.csv", "100", "100\n3,2,0,50", ("compressors.csv", 2, "to_node"), "valve"),
    ],
)  # fmt: skip
def test_a_fault_is_named_by_file_row_and_field(tmp_path, files, name, old, new, place, words):
    assert read(tmp_path, files)[1] == []
    network, [problem] = read(tmp_path, files | {name: files[name].replace(old, new)})
    assert network is None
    assert (problem.file.name, problem.row, problem.field) == place
    assert words in problem.message


def test_one_gas_node_needs_no_pipes(tmp_path):
    network, _ = read(tmp_path, {"network.toml": GAS["network.toml"], "nodes.csv": "node\n1"})
    assert (network.index, network.pipes, network.import_max_m3h) == ({1: 0}, [], math.inf)
