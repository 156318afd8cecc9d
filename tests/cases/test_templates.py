from collections import Counter

import numpy as np
import pytest

from agent_kit.inputs.problems import Problems
from flexmarket.case.checks import check_case
from flexmarket.casebuild.draft import write_case
from flexmarket.casebuild.extremes import gas_extremes, power_extremes
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.casebuild.reference import like_reference
from flexmarket.casebuild.small import small_case
from flexmarket.casebuild.templates import DEVICES, KINDS, make_hub
from hub_agent.data import read_hub
from hub_agent.day_ahead import plan
from hub_agent.model import build_hub
from operator_agent.gas.flow import GasFlow
from operator_agent.power.flow import PowerFlow


def test_a_profile_is_the_mean_over_each_step_and_repeats_daily():
    quarters = TimeGrid().profile("household")
    hours = quarters.reshape(24, 4).mean(axis=1)
    assert TimeGrid(48, 60).profile("household") == pytest.approx(np.tile(hours, 2), abs=1e-5)
    assert TimeGrid().profile("household", later_h=0.5) == pytest.approx(np.roll(quarters, 2))


@pytest.mark.parametrize("seed", range(24))
def test_a_hub_of_any_size_grid_and_devices_can_meet_its_loads(seed, tmp_path):
    rng = np.random.default_rng(seed)
    steps, minutes = [(24, 60), (25, 60), (6, 30), (12, 240), (2, 720)][seed % 5]
    devices = {name for name in DEVICES if rng.random() < 0.5}
    case = small_case(minutes, steps)
    peak_kw = 2 * 10 ** rng.uniform(0, 3.5)
    case.hubs["res01"] = make_hub(KINDS[seed % 3], peak_kw, case.grid, rng, devices, evs=2)
    write_case(tmp_path, case)
    problems = Problems()
    data = read_hub(tmp_path / "hubs" / "res01", problems)
    problems.raise_any()
    assert data.devices.keys() - data.evs.keys() == devices - {"evs"}
    model = build_hub(data)
    assert model.compiled.program.violation(plan(model)) < 1e-5


def test_a_misspelt_device_is_refused():
    with pytest.raises(ValueError, match="batery"):
        small_case(devices=["batery"])


def test_small_takes_other_prices(tmp_path):
    prices = np.array([np.linspace(-0.1, 0.2, 48), np.full(48, 0.7)])
    write_case(tmp_path, small_case(30, prices=prices))
    case = check_case(tmp_path, day_ahead=False)
    for data in (case.operator, *case.hubs.values()):
        assert data.prices == pytest.approx(prices)


@pytest.mark.parametrize(("hubs", "districts"), [(1, 1), (44, 2)])
def test_a_generated_case_has_the_hubs_asked_for(hubs, districts, tmp_path):
    write_case(tmp_path, like_reference(hubs, seed=3))
    case = check_case(tmp_path, day_ahead=False)
    assert len(case.hubs) == hubs
    assert len(case.operator.power.buses) == 1 + 117 * districts
    assert len(case.operator.gas.nodes) == 1 + 64 * districts


def test_ten_districts_are_as_loaded_as_one_and_differ_from_each_other():
    one, ten = like_reference(43, 0), like_reference(430, 0)
    kinds = Counter(hub.settings.kind for hub in ten.hubs.values())
    assert kinds == {"residential": 180, "commercial": 140, "industrial": 110}
    assert len({hub.settings for hub in ten.hubs.values()}) == 430
    power = [PowerFlow(case.power).solve(power_extremes(case)) for case in (one, ten)]
    assert power[1].import_kw[0] == pytest.approx(10 * power[0].import_kw[0], rel=0.02)
    assert power[1].v_pu.min() == pytest.approx(power[0].v_pu.min(), abs=0.01)
    gas = [GasFlow(case.gas).solve(gas_extremes(case)) for case in (one, ten)]
    assert gas[1].pressure_bar[1].min() == pytest.approx(gas[0].pressure_bar[1].min())
