"""Levels, outages and ratings that an owner reports between gates."""

import numpy as np
import pytest
from command_line import call
from pytest import approx
from rolling_case import BATTERY, Disturbed, battery_case
from tiny_case import CHP, busy_case, column, read_csv, write_csv

from agent_kit.inputs.settings import update_settings
from agent_kit.runtime.journal import pack_snapshot, unpack_snapshot
from protocol.result_format import read_explanation, read_summary

pytestmark = pytest.mark.slow

SHORT = {"measured": {"load": [100, 100, 130, 100]}, "premium": [0.05, 0.05, 0.08, 0.02]}
"""From gate 3 the battery gives 10 kW in step 2, and takes them back in step 3."""
CAR = {"ev": "Car", "arrival_h": 2, "departure_h": 4, "arrival_kwh": 10, "departure_kwh": 20}
CAR |= {"capacity_kwh": 40, "charge_kw": 11, "charge_efficiency": 1}


def day(folder, changes, hub=None, study_case=5, away=None, **given):
    """`changes` maps a gate's first step to the rows of state.csv, or to an edit of the folder."""
    hubs = {"store": hub or {"battery": BATTERY}}
    case = battery_case(folder / "case", hubs=hubs, **SHORT | given)
    own = case / "hubs/store"

    def action(change):
        if callable(change):
            return lambda: change(own)
        return lambda: write_csv(own / "state.csv", change)

    before = {first: action(change) for first, change in changes.items()}
    agents = Disturbed(case, folder / "out", before, away and {"store": away})
    summary = agents.clear(rolling=60, study_case=study_case)
    assert summary["status"] == "converged", summary["reason"]
    return summary, folder / "out/hubs/store"


@pytest.fixture(autouse=True)
def no_wait_for_writers(monkeypatch):
    monkeypatch.setattr("agent_kit.runtime.debounce._UNCHANGED_S", 0)


def battery(step, **fields):
    return {"step": step, "device": "battery"} | fields


def test_a_lower_level_is_bought_back(tmp_path):
    summary, out = day(tmp_path, {2: [battery(2, level_kwh=6)]})
    assert column(out / "storage.csv", "energy_kwh") == approx([10, 6, 0, 10], abs=0.01)
    assert column(out / "exchange.csv", "p_kw") == approx([0, 0, -6, 10], abs=0.01)
    assert not summary["hubs_short"] and summary["model_violation"] < 1e-4


def test_a_level_from_within_a_step_is_carried_forward_by_the_setpoints(tmp_path):
    """Half-way through step 2 it holds 8 kWh and not 5, so it ends that step with 3."""
    _, out = day(tmp_path, {3: [battery(2.5, level_kwh=8)]})
    assert column(out / "storage.csv", "energy_kwh") == approx([10, 10, 3, 10], abs=0.01)
    assert column(out / "exchange.csv", "p_kw") == approx([0, 0, -10, 7], abs=0.01)


def test_a_level_counts_once_and_not_before_its_step(tmp_path):
    _, out = day(tmp_path, {0: [battery(3, level_kwh=2)]})
    assert column(out / "exchange.csv", "p_kw") == approx([0, 0, -10, 8], abs=0.01)


def lower_discharge(folder):
    update_settings(folder / "hub.toml", {"discharge_kw": 4}, "battery")


@pytest.mark.parametrize(
    "change", [[battery(1, discharge_kw=4)], [battery(2, available=0.4)], lower_discharge]
)
def test_a_derated_battery_trades_what_it_still_can(tmp_path, change):
    summary, out = day(tmp_path, {1: change})
    assert column(out / "exchange.csv", "p_kw") == approx([0, 0, -4, 4], abs=0.01)
    assert not any(gate["hubs_missing"] for gate in summary["gates"]) and not summary["hubs_short"]


def test_a_store_that_is_out_for_good_need_not_reach_its_final_level(tmp_path):
    summary, out = day(tmp_path, {3: [battery(3, available=0)]})
    assert column(out / "storage.csv", "energy_kwh") == approx([10, 10, 0, 0], abs=0.01)
    bought_back = read_csv(out.parents[1] / "coordinator/trades.csv", gate=4)[0]
    assert float(bought_back["up_kw"]) == approx(10, abs=0.01) and not summary["hubs_short"]


def test_what_a_device_could_not_do_is_not_called_delivered(tmp_path):
    """The outage is reported after the step. The battery is then still full, and rests."""
    summary, out = day(tmp_path, {3: [battery(2, available=0), battery(3, available=1)]})
    assert column(out / "devices.csv", "power_kw") == approx([0] * 4, abs=0.01)
    assert column(out / "exchange.csv", "p_kw") == approx([0] * 4, abs=0.01)
    (row,) = read_csv(out / "undelivered.csv")
    assert [float(row[key]) for key in ("step", "position_p_kw", "p_kw")] == approx(
        [2, -10, 0], abs=0.01
    )
    short = read_summary(out)["undelivered"]
    assert (short["kwh"], short["payment"]) == approx((10, 10 * 0.08), abs=0.01)
    assert summary["hubs_short"] == ["store"]


def test_nor_is_it_if_the_hub_misses_the_gate_at_which_it_would_trade_the_difference(tmp_path):
    summary, out = day(tmp_path, {3: [battery(3, charge_kw=4)]}, away=[3])
    assert column(out / "exchange.csv", "p_kw") == approx([0, 0, -10, 4], abs=0.01)
    assert summary["hubs_short"] == ["store"]


def test_a_change_that_no_gate_can_trade_leaves_its_steps_in_doubt(tmp_path):
    def shrink(folder):
        update_settings(folder / "hub.toml", {"capacity_kwh": 12}, "battery")

    summary, out = day(tmp_path, {3: shrink})
    assert [(row["step"], row["p_kw"]) for row in read_csv(out / "undelivered.csv")] == [("3", "")]
    assert read_summary(out)["undelivered"]["kwh"] is None
    assert summary["hubs_short"] == ["store"]


@pytest.mark.parametrize(("available", "power_kw"), [(0, 0), (0.5, 50)])
def test_a_unit_stops_or_is_turned_down_whatever_its_minimum_time_and_ramp(
    tmp_path, available, power_kw
):
    unit = CHP | {"min_up_h": 4, "ramp_kw_h": 100, "initial_kw": 0}
    hub = {"chp": unit, "boiler": {"heat_kw": 100}, "power": 100, "heat": 20}
    report = [{"step": 2, "device": "CHP", "available": available}]
    summary, out = day(tmp_path, {2: report}, hub, price=0.3)
    made = column(out / "devices.csv", "power_kw", device="chp")
    assert made[0] > 90 and made[2:] == approx([power_kw] * 2, abs=0.01)
    assert not summary["hubs_short"]


def test_a_load_that_an_outage_leaves_unserved_is_shown_and_the_hub_goes_on(tmp_path):
    hub = {"battery": BATTERY, "boiler": {"heat_kw": 50}, "heat": 20, "heat_shift": {"share": 0.1}}
    summary, out = day(tmp_path, {1: [{"step": 2, "device": "boiler", "available": 0.1}]}, hub)
    assert not any(gate["hubs_missing"] for gate in summary["gates"])
    assert column(out / "setpoints.csv", "heat_kw", device="boiler")[2:] == approx([5, 5], abs=1e-3)
    unserved = column(out / "devices.csv", "heat_kw", device="(unserved heat)")
    assert unserved.sum() == approx(2 * 15 - 2, abs=1e-3)  # step 1 takes on 2 kWh
    assert column(out / "exchange.csv", "p_kw") == approx([0, 0, -10, 10], abs=0.01)


@pytest.mark.parametrize("text", ["", "step,device,availble\n1,battery,0\n", None])
def test_a_file_that_becomes_unreadable_lifts_no_outage(tmp_path, text):
    def spoil(folder):
        (folder / "state.csv").unlink() if text is None else (folder / "state.csv").write_text(text)

    _, out = day(tmp_path, {1: [battery(1, available=0)], 2: spoil})
    assert column(out / "setpoints.csv", "power_kw", device="battery") == approx([0] * 4, abs=0.01)


def test_a_rating_in_the_settings_lifts_none_that_was_reported(tmp_path):
    def lower_charge(folder):
        update_settings(folder / "hub.toml", {"charge_kw": 8}, "battery")

    _, out = day(tmp_path, {0: [battery(0, discharge_kw=4)], 1: lower_charge})
    assert column(out / "exchange.csv", "p_kw") == approx([0, 0, -4, 4], abs=0.01)


def test_a_vehicle_that_comes_emptier_is_charged_more(tmp_path):
    report = [{"step": 2, "device": "car", "level_kwh": 4}]
    _, out = day(tmp_path, {2: report}, {"evs": [CAR]})
    assert column(out / "exchange.csv", "p_kw").sum() == approx(16, abs=0.01)


@pytest.mark.parametrize(
    ("row", "told"),
    [
        (battery(1, level_kwh=600), "row 2, field level_kwh: 600 is above the 20 it holds"),
        (battery(1, level_kwh="abc"), "row 2, field level_kwh"),
        (battery(1, available=40), "row 2, field available"),
        (battery(9, available=0), "row 2, field step"),
        ({"step": 1, "device": "batery", "available": 0}, "did you mean 'battery'"),
    ],
)
def test_a_faulty_report_is_explained_once_and_the_others_count(tmp_path, row, told):
    _, out = day(tmp_path, {1: [row, battery(1, discharge_kw=4)]})
    assert read_explanation(out).count(told) == 1
    assert told in call("check", tmp_path / "case").stderr
    assert column(out / "exchange.csv", "p_kw")[2] == approx(-4, abs=0.01)


class Restarting(Disturbed):
    """Every agent is a new one at each gate, and when it certifies."""

    def answer(self, name, question):
        if question.phase in ("gate", "certify", "deliver") and question.round > 1:
            snapshot = unpack_snapshot(pack_snapshot(self.agent(name).snapshot()))
            new = self.members[name].build(True)
            new.restore(snapshot)
            if name == "operator":
                self.operator = new._operator
            else:
                self.hubs[name] = new
        return super().answer(name, question)


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(n, marks=pytest.mark.extended) for n in range(1, 12))]
)
def test_whatever_is_reported_no_result_has_a_device_do_more(tmp_path, seed):
    """Devices that no load depends on are derated at random, early or late, and levels drift."""
    case, rng = busy_case(tmp_path / "case"), np.random.default_rng(seed)
    devices = {"home": ["battery", "car", "pv"], "plant": ["chp", "heat_store", "cold_store"]}
    rated_kw = {
        "battery": 15,
        "car": 11,
        "pv": 10.8,
        "chp": 100,
        "heat_store": 15,
        "cold_store": 15,
    }
    reports = {hub: [] for hub in devices}

    def report(first):
        for hub, names in devices.items():
            name, share = rng.choice(names), rng.choice([0, 0.3])
            if not any(one["device"] == name and "available" in one for one in reports[hub]):
                reports[hub].append({"step": rng.integers(4), "device": name, "available": share})
            store = "battery" if hub == "home" else "heat_store"
            level = {"step": first * rng.random(), "level_kwh": rng.uniform(0, 40)}
            reports[hub].append({"device": store} | level)
            write_csv(case / "hubs" / hub / "state.csv", reports[hub])

    before = {first: lambda first=first: report(first) for first in range(4)}
    summary = Restarting(case, tmp_path / "out", before, seed=seed).clear(rolling=30, lead=30)
    assert not any(gate["hubs_missing"] for gate in summary["gates"])
    assert {gate["status"] for gate in summary["gates"]} == {"converged"}
    assert summary["model_violation"] < 1e-4 and summary["physics"]["import_mismatch_kw"] < 0.1
    for hub, rows in reports.items():
        own = tmp_path / "out/hubs" / hub
        for row in (one for one in rows if "available" in one):
            flow = row["device"].removesuffix("_store") if "_store" in row["device"] else "power"
            given = column(own / "devices.csv", f"{flow}_kw", device=row["device"])[row["step"] :]
            assert abs(given).max() <= row["available"] * rated_kw[row["device"]] + 1e-3
        supplied = column(own / "devices.csv", "power_kw").reshape(4, -1).sum(axis=1)
        drawn, load = (column(own / "exchange.csv", name) for name in ("p_kw", "power_load_kw"))
        assert drawn + supplied == approx(load, abs=1e-3)


def test_a_vehicle_that_is_added_is_charged_in_a_study_case_that_holds_vehicles(tmp_path):
    summary, out = day(tmp_path, {1: lambda own: write_csv(own / "evs.csv", [CAR])}, study_case=4)
    assert not any(gate["hubs_missing"] for gate in summary["gates"])
    assert column(out / "storage.csv", "energy_kwh", device="Car")[-1] == approx(20, abs=0.01)


@pytest.mark.parametrize("stays", [[], [CAR | {"departure_h": 3}]])
def test_a_stay_that_is_removed_or_cut_keeps_its_day_ahead_values(tmp_path, stays):
    def change(own):
        write_csv(own / "evs.csv", stays) if stays else (own / "evs.csv").unlink()

    _, out = day(tmp_path, {1: change}, {"evs": [CAR], "battery": BATTERY}, price=[4, 4, 4, 3])
    planned = column(out / "devices.csv", "day_ahead_power_kw").reshape(4, -1).sum(axis=1)
    assert planned == approx(-column(out / "exchange.csv", "day_ahead_p_kw"))
    assert np.sum(column(out / "devices.csv", "day_ahead_power_kw", device="Car")) == approx(-10)
