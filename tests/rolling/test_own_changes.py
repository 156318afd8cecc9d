"""An owner changes a hub's loads and vehicles between gates."""

import pytest
from pytest import approx
from rolling_case import Disturbed, battery_case
from tiny_case import LOSSLESS, column, write_csv, write_steps

from agent_kit.runtime import debounce
from agent_kit.runtime.journal import pack_snapshot, unpack_snapshot
from protocol.result_format import read_explanation, read_summary

CAR = LOSSLESS | {"ev": "car", "arrival_kwh": 10, "departure_kwh": 20, "capacity_kwh": 40}
CAR |= {"charge_kw": 10, "arrival_h": 2, "departure_h": 4}
PARKED = CAR | {"arrival_h": 0, "departure_kwh": 40}
SHORT = {"measured": {"load": 160}, "price": [0.1, 0.11, 0.12, 0.13]}
"""The operator is short all day, so each price is the premium: 0.05, 0.04, 0.03 and 0.02. With
the day-ahead price every step then costs 0.15."""


@pytest.fixture(autouse=True)
def quick_writers(monkeypatch):
    monkeypatch.setattr(debounce, "_UNCHANGED_S", 0.01)


@pytest.fixture
def day(tmp_path):
    """Clear hourly gates. `edit` gets the hub's folder before the gate at step 2."""

    def clear(edit, evs, agents=Disturbed, **given):
        hubs = {"home": {"power": 5, "evs": evs}}
        case = battery_case(tmp_path / "case", hubs=hubs, **SHORT | given)
        before = {2: lambda: edit(case / "hubs/home")}
        summary = agents(case, tmp_path / "out", before).clear(rolling=60)
        assert summary["status"] == "converged" and summary["physics"]["passed"]
        own = tmp_path / "out/hubs/home"
        return summary, column(own / "exchange.csv", "p_kw"), own

    return clear


def vehicles(*stays):
    def edit(folder):
        write_csv(folder / "evs.csv", stays) if stays else (folder / "evs.csv").unlink()

    return edit


def test_a_car_that_does_not_come_is_sold_back(day):
    """It was to draw 10 kWh in step 2, for 1.20. The hub saves that and is paid 0.03 a kWh."""
    summary, drawn, own = day(vehicles(), [CAR], premium=[0.05, 0.04, 0.03, 0.03])
    assert drawn == approx([5, 5, 5, 5], abs=0.01)
    figures = read_summary(own)
    assert figures["payment"] == approx(0.3, abs=2e-3)
    assert figures["cost_increase"] == approx(-1.2, abs=2e-3)
    assert figures["own_change_cost"] == approx(-1.5, abs=2e-3)
    assert figures["profit"] == approx(0, abs=2e-3)
    assert summary["system_cost"] == approx(60 * 0.15 - 0.3 - 1.2, abs=2e-3)


@pytest.mark.slow
def test_a_new_load_counts_from_the_gate_on_and_is_no_loss_of_the_market(day):
    def more_load(folder):
        write_steps(folder / "series.csv", 4, power_load_kw=[50, 50, 15, 5])

    summary, drawn, own = day(more_load, [])
    assert drawn == approx([5, 5, 15, 5], abs=0.01)
    assert column(own / "exchange.csv", "power_load_kw") == approx([5, 5, 15, 5])
    assert summary["hub_receipts"] == approx(-0.3, abs=2e-3)
    assert summary["own_change_cost"] == approx(1.5, abs=2e-3)
    assert summary["make_whole"] == approx(0, abs=2e-3) and not summary["hubs_worse_off"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "after", "drawn"),
    [
        ([PARKED], [], [15, 15, 5, 5]),
        ([PARKED], [PARKED | {"departure_kwh": 30}], [15, 15, 5, 5]),
        ([], [CAR | {"arrival_h": 0.5, "departure_kwh": 30}], [5, 5, 15, 15]),
        ([CAR], [CAR | {"arrival_h": 3}], [5, 5, 5, 15]),
        (
            [PARKED | {"departure_h": 2, "departure_kwh": 30}],
            [PARKED | {"departure_h": 3}],
            [15, 15, 15, 5],
        ),
    ],
    ids=["leaves early", "needs less", "came unannounced", "is late", "stays longer"],
)
def test_a_stay_changes_from_the_gate_on(day, before, after, drawn):
    summary, found, _ = day(vehicles(*after), before, premium=0.05)
    assert found == approx(drawn, abs=0.01)
    assert not any(gate["hubs_missing"] for gate in summary["gates"])


def other_connection(folder):
    path = folder / "hub.toml"
    path.write_text(path.read_text().replace("connection_kw = 200", "connection_kw = 100"))


@pytest.mark.parametrize(
    ("edit", "told"),
    [
        (
            vehicles(PARKED, CAR | {"ev": "van", "departure_kwh": 35}),
            "EV van must hold 35 kWh by its end and is 5 kWh",
        ),
        (vehicles(PARKED | {"capacity_kwh": 50}), "evs.csv, row 2, capacity_kwh"),
        (vehicles(PARKED | {"charge_kw": "ten"}), "evs.csv, row 2"),
        (other_connection, "hub.toml has changed"),
    ],
)
def test_a_change_that_cannot_be_taken_is_explained_and_the_position_stands(day, edit, told):
    summary, drawn, own = day(edit, [PARKED], premium=0.05)
    assert [gate["hubs_missing"] for gate in summary["gates"]] == [[], [], ["home"], ["home"]]
    assert drawn == approx([15, 15, 15, 5], abs=0.01)
    assert told in read_explanation(own) and "From step 2" in read_explanation(own)


class Restarting(Disturbed):
    """The hub is a new one, on its folder as it is then, in every round but a relaxed one."""

    def answer(self, name, question):
        if name == "home" and question.phase != "relax":
            snapshot = pack_snapshot(self.hubs[name].snapshot())
            self.hubs[name] = self.members[name].build(True)
            self.hubs[name].restore(unpack_snapshot(snapshot))
        return super().answer(name, question)


def test_a_restarted_hub_still_knows_what_it_delivered(day):
    van = CAR | {"ev": "a van", "arrival_h": 3}
    summary, drawn, own = day(vehicles(van), [PARKED], Restarting, premium=0.05)
    assert drawn == approx([15, 15, 5, 15], abs=0.01)
    assert column(own / "storage.csv", "energy_kwh", device="car") == approx([20, 30], abs=0.01)
    assert summary["own_change_cost"] == approx(10 * (0.13 - 0.12), abs=2e-3)
