"""What the bundled cases' READMEs claim, as far as it needs no run."""

import filecmp
from collections import Counter
from functools import cache

import numpy as np
import pytest
from case_flows import broken_limits

from agent_kit.inputs.problems import Problems
from flexmarket.case.checks import check_case
from flexmarket.case.public import BUNDLED, BUNDLED_NAMES
from flexmarket.casebuild.congested import congested_case
from flexmarket.casebuild.draft import write_case
from flexmarket.casebuild.reference import like_reference
from flexmarket.casebuild.small import small_case
from flexmarket.casebuild.templates import DEVICES
from operator_agent.conditions import forecast, outturn
from operator_agent.plan import read_plan
from operator_agent.power.flow import PowerFlow

both = pytest.mark.parametrize("name", ["reference", "small"])


@cache
def bundled(name):
    return check_case(BUNDLED / name)


@cache
def held(name):
    """The operator's data, and what hubs and stores draw day-ahead."""
    data = bundled(name).operator
    plan = read_plan(BUNDLED / name / "operator", data, Problems())
    hubs = [{hub.hub: plan.hubs[n, c] for n, hub in enumerate(data.hubs)} for c in (0, 1)]
    stores = [
        {s.name: plan.own[f"{s.name}.charge"] - plan.own[f"{s.name}.discharge"] for s in table}
        for table in (data.stores, data.gas_stores)
    ]
    return data, *hubs, *stores


def devices_of(hub):
    return frozenset(name for name in hub.devices if name in DEVICES)


def test_reference_has_the_papers_counts():
    case = bundled("reference")
    data, hubs = case.operator, case.hubs.values()
    assert (len(data.power.buses), len(data.gas.nodes), case.market.steps) == (118, 65, 96)
    tables = data.gas_units, data.wind, data.pv, data.stores, data.gas_stores, data.gas.compressors
    assert [len(table) for table in tables] == [3, 3, 16, 19, 4, 2]
    kinds = Counter(hub.settings.kind for hub in hubs)
    assert kinds == {"residential": 18, "commercial": 14, "industrial": 11}
    assert sum(len(hub.evs) for hub in hubs) == 448


def test_reference_hubs_differ():
    hubs = bundled("reference").hubs.values()
    assert len({devices_of(hub) for hub in hubs}) >= 35
    loads = np.array([hub.site.load_kw["power"] for hub in hubs])
    assert len(np.unique(loads / loads.max(axis=1, keepdims=True), axis=0)) == 43
    assert all(hub.site.load_kw["heat"].any() and hub.site.load_kw["cold"].any() for hub in hubs)


def test_reference_at_full_load_is_zhangs_network():
    power = bundled("reference").operator.power
    full = np.array([[b.p_kw for b in power.buses] + [b.q_kvar for b in power.buses]]) / 0.65
    published = type(power)(
        power.settings.model_copy(update={"slack_v_pu": 1}), power.buses, power.branches
    )
    state = PowerFlow(published).solve(full)
    assert state.losses_kw[0] == pytest.approx(1298.09, abs=0.01)
    assert state.v_pu.min() == pytest.approx(0.8688, abs=1e-4)


@both
def test_every_device_is_there_and_residents_stay_overnight(name):
    hubs = bundled(name).hubs.values()
    assert set().union(*map(devices_of, hubs)) == set(DEVICES) - {"evs"}
    for hub in hubs:
        for ev in hub.evs.values():
            crossings = [(stay.arrival_h < 0, stay.departure_h > 24) for stay in ev.stays]
            overnight = hub.settings.kind == "residential"
            assert crossings == ([(True, False), (False, True)] if overnight else [(False, False)])


@both
def test_own_assets_differ_in_premium_and_undercut_the_external_networks(name):
    data = bundled(name).operator
    for carrier, assets in enumerate(([*data.gas_units, *data.stores], data.gas_stores)):
        premiums = [asset.premium for asset in assets]
        assert len(set(premiums)) == len(premiums)
        assert max(premiums) < data.premiums[carrier].min()


@both
def test_imbalances_go_both_ways_in_both_carriers(name):
    data = bundled(name).operator
    expected, buses = forecast(data), len(data.power.buses)
    for seed in range(5):
        actual = outturn(data, seed)
        for change in ((actual.power - expected.power)[:, :buses], actual.gas - expected.gas):
            assert 10 <= (change.sum(axis=1) > 0).sum() <= 86


@both
def test_the_peaker_holds_the_voltage_and_pressure_caps_the_engine(name):
    broken = broken_limits(*held(name), running=["engine"], seed=None)
    assert {(limit.kind, limit.upper) for limit in broken} == {
        ("voltage", False),
        ("pressure", False),
    }


@both
def test_study_case_1_is_feasible_for_30_seeds(name):
    """In each step the peaker alone, off or in full, keeps every limit."""
    for seed in range(30):
        faulty = np.zeros((2, 96), dtype=bool)
        for row, running in zip(faulty, ([], ["peaker"]), strict=True):
            for excess in broken_limits(*held(name), running, seed).values():
                row |= excess > 0
        assert not faulty.all(axis=0).any(), seed


@pytest.mark.parametrize("name", BUNDLED_NAMES)
def test_the_templates_still_give_the_committed_files(name, tmp_path):
    builders = {"small": small_case, "congested": congested_case}
    write_case(tmp_path, builders[name]() if name in builders else like_reference(43, 0))
    files = [file.relative_to(tmp_path) for file in tmp_path.rglob("*") if file.is_file()]
    same, different, missing = filecmp.cmpfiles(tmp_path, BUNDLED / name, files, shallow=False)
    assert same
    assert not different + missing, "run scripts/build_cases.py"
