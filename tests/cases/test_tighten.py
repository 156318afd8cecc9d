"""`tighten` and `init --loading`, against flows worked by hand and by pandapower."""

import numpy as np
import pandapower
import pandapower.networks
import pytest
from pytest import approx
from tiny_case import column, read_csv, scheduled_case
from typer.testing import CliRunner

from agent_kit.inputs.problems import Problems
from flexmarket.case.checks import check_case
from flexmarket.casebuild.tighten import tighten
from flexmarket.cli import app
from operator_agent.day_ahead import under_forecast
from operator_agent.grid import Grid
from operator_agent.plan import read_plan
from protocol.errors import InputError

BRANCHES = "operator/power/branches.csv"


def forked(folder, **line):
    """Bus 2 draws 100 kW. A line on to bus 3 serves a hub that peaks at 100 kW and can shed 20."""
    buses = [{"bus": 1, "kv": 10}, {"bus": 2, "kv": 10, "p_kw": 1}, {"bus": 3, "kv": 10}]
    lines = [{"from_bus": a, "to_bus": a + 1, "r_ohm": 0, "x_ohm": 0.01} | line for a in (1, 2)]
    hub = {"hub": "shop", "bus": 3, "node": 2, "connection_kw": 200, "connection_m3h": 50}
    return scheduled_case(
        folder,
        3,
        forecast={"load": 100},
        hubs={"shop": {"power": [70, 100, 70], "power_shift": {"share": 0.2}}},
        tables={"power/buses": buses, "power/branches": lines, "hubs": [hub | {"power_factor": 1}]},
    )


def test_the_line_that_the_hub_relieves_most_is_rated(tmp_path):
    notes = tighten(forked(tmp_path), 1.2)
    assert read_csv(tmp_path / BRANCHES)[0]["rating_kva"] == ""
    assert column(tmp_path / BRANCHES, "rating_kva", to_bus=3) == approx([100 / 1.2], rel=1e-4)
    assert "in 10 of seeds 0 to 9." in notes[1]
    check_case(tmp_path)


def test_a_loading_beyond_the_hubs_means_is_said(tmp_path):
    # It can shift 14 kW into each other step, but shed only 20: 100 / 80.
    notes = tighten(forked(tmp_path), 1.5)
    assert "in 0 of seeds 0 to 9, and in all of them up to a loading of 125%" in notes[1]


def test_no_rating_is_raised(tmp_path):
    before = (forked(tmp_path, rating_kva=105) / BRANCHES).read_bytes()
    with pytest.raises(InputError, match="is loaded below 90%"):
        tighten(tmp_path, 0.9)
    assert (tmp_path / BRANCHES).read_bytes() == before


@pytest.mark.parametrize("flags", ["110", "0", "nan", "1.1 --hub residential"])
def test_a_loading_that_makes_no_sense_is_refused(tmp_path, flags):
    done = CliRunner().invoke(app, ["init", str(tmp_path / "new"), "--loading", *flags.split()])
    assert done.exit_code == 2
    assert "--loading" in done.output
    assert not (tmp_path / "new").exists()


@pytest.mark.extended
@pytest.mark.parametrize("meshed", [False, True])
def test_pandapower_finds_the_loading_that_was_asked_for(tmp_path, meshed):
    net, file, case = pandapower.networks.case33bw(), tmp_path / "net.json", tmp_path / "case"
    net.line["in_service"] |= meshed
    pandapower.to_json(net, str(file))
    words = ["init", str(case), "--power", str(file), "--hubs", "2", "--loading", "1.15"]
    assert CliRunner().invoke(app, words).exit_code == 0
    assert "loads it to 115%" in (case / "README.md").read_text()

    data = check_case(case).operator
    model, x = under_forecast(data, read_plan(case / "operator", data, Problems()))
    rating_kva = np.array([branch.rating_kva for branch in data.power.branches], dtype=float)
    net.load = net.load.iloc[:0]
    pandapower.create_loads(net, net.bus.index, p_mw=0)
    worst = 0
    for kva in Grid(model, 0).withdrawal(x):
        net.load["p_mw"], net.load["q_mvar"] = kva.reshape(2, -1) / 1000
        pandapower.runpp(net, numba=False)
        flow = net.res_line
        ends = np.hypot([flow.p_from_mw, flow.p_to_mw], [flow.q_from_mvar, flow.q_to_mvar])
        worst = max(worst, np.nanmax(1000 * ends / rating_kva))
    assert worst == approx(1.15, abs=1e-3)
