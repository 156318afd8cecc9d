"""Gates that open before their periods, and the setpoints that they leave."""

import shutil

import msgpack
import numpy as np
import pytest
from pytest import approx
from rolling_case import BATTERY, Disturbed, battery_case
from tiny_case import column, read_csv

import flexmarket
from coordinator.options import Options
from protocol.codec import decode
from protocol.messages import RefusedError

BANK = {"stores": [{"name": "bank", "bus": 2, "premium": 0.001} | BATTERY]}


class Watched(Disturbed):
    """Keeps each agent's setpoints as they are when a gate has closed."""

    def answer(self, name, question):
        answer = super().answer(name, question)
        if question.phase == "close":
            own = self.out / ("operator" if name == "operator" else f"hubs/{name}")
            shutil.copy(own / "setpoints.csv", self.out.parent / f"{name}-{question.first}.csv")
        return answer


def day(folder, load, lead=0, **given):
    case = battery_case(folder / "case", measured={"load": load}, **given)
    return Watched(case, folder / "out").clear(rolling=60, lead=lead)


def test_two_days_that_differ_only_within_a_period_give_the_same_setpoints_for_it(tmp_path):
    day(tmp_path / "a", [130, 130, 100, 100], tables=BANK)
    day(tmp_path / "b", [130, 70, 100, 100], tables=BANK)
    for agent in ("operator", "store"):
        same = [
            (tmp_path / f"a/{agent}-{step}.csv").read_bytes()
            == (tmp_path / f"b/{agent}-{step}.csv").read_bytes()
            for step in range(3)
        ]
        assert same == [True, True, False]


@pytest.mark.parametrize(("lead", "first_trade"), [(0, 1), (1, 2), (60, 2), (61, None)])
def test_a_gate_knows_only_the_steps_that_had_ended_when_it_opened(tmp_path, lead, first_trade):
    """The last step cannot be traded, as the battery must end where it began."""
    day(tmp_path, [130, 130, 130, 130], lead)
    moved = abs(column(tmp_path / "out/hubs/store/exchange.csv", "p_kw")) > 0.1
    assert (moved.argmax() if moved.any() else None) == first_trade


def test_the_external_networks_take_the_error_that_no_gate_could_know(tmp_path):
    """Step 0 is 30 kW short. Gate 2 expects 15 kW more in step 1, which does not come."""
    summary = day(tmp_path, [130, 100, 100, 100])
    battery = column(tmp_path / "out/hubs/store/exchange.csv", "p_kw")
    assert summary["status"] == "converged" and summary["physics"]["passed"]
    assert battery[:2] == approx([0, -10], abs=0.01)
    imported = column(tmp_path / "out/operator/external.csv", "p_kw")
    assert imported == approx(battery + np.array([130, 100, 100, 100]), abs=0.01)
    away = abs(imported - 100) @ [0.05, 0.04, 0.03, 0.02]
    assert summary["operator_expense"]["external"] == approx(away, abs=1e-3)
    assert summary["without_market"] == approx(30 * 0.05, abs=1e-3)


@pytest.mark.parametrize("has_last_resort", [True, False])
def test_only_the_last_resort_can_meet_an_overload_that_no_gate_foresaw(tmp_path, has_last_resort):
    case = battery_case(
        tmp_path / "case", measured={"load": [100, 100, 100, 150]}, line={"rating_kva": 120}
    )
    if has_last_resort:
        with (case / "operator/operator.toml").open("a") as file:
            file.write("\n[last_resort]\nshedding_cost = 2\n")
    summary = Disturbed(case, tmp_path / "out").clear(rolling=60, lead=0)
    assert summary["status"] == ("converged" if has_last_resort else "infeasible")
    assert summary["remaining"]["shedding_kwh"] == approx(30 * has_last_resort, abs=0.2)


def test_setpoints_are_final_up_to_the_end_of_the_period_and_are_what_is_delivered(tmp_path):
    day(tmp_path, [130, 130, 70, 130], tables=BANK)
    delivered = column(tmp_path / "out/hubs/store/devices.csv", "power_kw")
    fed = column(tmp_path / "out/operator/assets.csv", "p_kw", asset="bank")
    assert abs(delivered).max() > 1 and abs(fed).max() > 1
    for step in range(4):
        own, grid = tmp_path / f"store-{step}.csv", tmp_path / f"operator-{step}.csv"
        assert column(own, "final", device="battery").tolist() == [t <= step for t in range(4)]
        assert column(own, "power_kw", device="battery")[step] == approx(delivered[step])
        assert column(own, "power_kw", device="(connection)")[step] == approx(-delivered[step])
        assert column(grid, "p_kw", device="bank")[step] == approx(fed[step], abs=1e-4)


@pytest.mark.parametrize("load", [13_000, 990])
def test_a_measurement_that_cannot_be_true_is_named_and_the_day_goes_on(tmp_path, load):
    """The line can carry no 990 kW."""
    given = {"measured": {"load": [100, 100, 100, load]}, "line": {"r_ohm": 30}}
    case = battery_case(tmp_path / "case", **given)
    summary = Disturbed(case, tmp_path / "out").clear(rolling=120)
    assert summary["status"] == "converged" and summary["unmeasured_steps"] == [3]
    told = (tmp_path / "out/operator/explanation.txt").read_text()
    assert "intraday/" in told and ", step 3" in told and told.count("\n") == 1
    assert column(tmp_path / "out/operator/balance.csv", "imbalance_kw") == approx([0] * 4)
    assert len(read_csv(tmp_path / "out/hubs/store/exchange.csv")) == 4


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"lead": 15}, "--lead needs --rolling"),
        ({"rolling": 60, "clock": True}, "--lead above 0"),
        ({"rolling": 60, "lead": 5, "clock_speed": 60}, "--clock-speed needs --clock"),
    ],
)
def test_a_flag_without_the_one_that_it_needs_is_refused(given, told):
    with pytest.raises(ValueError, match=told):
        Options(**given)


def test_an_operator_below_protocol_4_is_refused_and_told_why(tmp_path, monkeypatch):
    """It would know each period in advance. The agents are made to fall back to version 3."""

    def older(data):
        if (fields := msgpack.unpackb(data))["type"] == "hello" and fields["version"] > 3:
            raise RefusedError("version")
        return decode(data)

    monkeypatch.setattr("coordinator.server.participants.decode", older)
    case = battery_case(tmp_path / "case")
    result = flexmarket.run(case, tmp_path / "out", in_process=True, rolling=60, lead=10)
    assert result.summary["status"] == "aborted"
    assert (
        "different versions of the protocol" in (result.folder / "logs/operator.jsonl").read_text()
    )
    assert flexmarket.run(case, tmp_path / "plain", in_process=True, rolling=60).converged
