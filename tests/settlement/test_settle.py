"""Settling real results."""

import json
import shutil
from pathlib import Path

import pytest
from browser import as_number, rows_of, text_of
from command_line import call, unboxed
from local_agents import LocalAgents
from metered import by_hub, files, readings, written
from pytest import approx
from rolling_case import BATTERY, Disturbed, battery_case
from tiny_case import CHP, column, read_csv, scheduled_case, write_csv

import flexmarket
from flexmarket.settlement.settle import settle
from protocol.errors import InputError
from protocol.folders import lock_folder

RELEASES = Path(__file__).parents[1] / "release"


def due(folder):
    return {row["hub"]: float(row["due"]) for row in read_csv(folder / "bill.csv", item="hub")}


def paid(settlement):
    return {hub: row["paid"] for hub, row in by_hub(settlement).items()}


def ignoring(folder, hub):
    rows = readings(folder)
    for row in read_csv(folder / "operator/exchanges.csv", hub=hub):
        rows[int(row["step"]), hub] |= {n: row[f"day_ahead_{n}"] for n in ("p_kw", "gas_m3h")}
    return written(folder, rows)


@pytest.mark.parametrize("rule", ["uftp", "gb"])
@pytest.mark.parametrize("name", ["two_hubs", "busy", "rolling"])
def test_exact_delivery_is_paid_as_promised_from_the_operators_files_alone(result, name, rule):
    folder = result(name)
    meters = written(folder, readings(folder))
    shutil.rmtree(folder / "hubs")
    before = files(folder)
    done = settle(folder, meters, rule=rule)
    assert done.complete and paid(done) == approx(due(folder), abs=1e-5)
    assert sum(due(folder).values()) > 0.1
    assert not any(done.summary[key] for key in ("limits_broken", "hubs_short", "audit_failed"))
    assert files(folder) == before


def test_a_rolling_payment_is_the_sum_over_its_gates(result):
    folder = result("rolling")
    done = settle(folder, written(folder, readings(folder)))
    table, trades = folder / "operator/exchanges.csv", folder / "coordinator/trades.csv"
    at_last_price = column(table, "p_price") @ (
        column(table, "day_ahead_p_kw") - column(table, "p_kw")
    )
    assert abs(done.summary["promised"] - at_last_price) > 0.01
    by_step = [column(trades, "payment", step=step).sum() for step in range(4)]
    lines = done.table("statements/store/statement").where(item="power")
    assert lines["promised"] == approx(by_step, abs=1e-6)
    assert done.table("statements/store/trades")["payment"].sum() == approx(sum(by_step))


def test_a_battery_that_ignores_its_schedule_is_not_paid_and_the_line_is_named(result):
    folder = result("congested")
    meters = ignoring(folder, "store")
    done = call("settle", folder, meters, "--rule", "gb")
    assert done.returncode == 0 and "Short   store delivered less" in done.stdout
    assert "the line limit at branch 1-2 (208 kVA against 200, at step 1)" in done.stdout
    (breach,) = read_csv(folder / "settlement/limits.csv")
    assert [float(breach[key]) for key in ("scheduled", "metered")] == approx([200, 208], abs=0.3)
    (row,) = read_csv(folder / "settlement/hubs.csv", hub="store")
    assert float(row["paid"]) <= 1e-4 and float(row["promised"]) > 0.03
    assert paid(settle(folder, meters))["store"] < -float(row["promised"])


def test_two_hubs_as_worked_by_hand(result):
    """The shop moves 6 of its 10 kW, at 0.30. It is fined twice that price on the other 4."""
    folder = result("two_hubs")
    rows = readings(folder)
    rows[1, "shop"]["p_kw"] = 44
    done = settle(flexmarket.read_result(folder), written(folder, rows), penalty=2)
    worked = {"promised": 3, "withheld": 1.2, "penalty": 2.4, "paid": -0.6, "orders_short": 1}
    assert {key: by_hub(done)["shop"][key] for key in worked} == approx(worked, abs=0.02)
    assert paid(done)["bakery"] == approx(1.5, abs=0.02)

    own = done.folder / "statements/shop"
    assert all(b"bakery" not in content for content in files(own).values())
    assert column(own / "statement.csv", "paid").sum() == approx(paid(done)["shop"])
    page = (own / "statement.html").read_text(encoding="utf-8")
    assert "You owe the operator 0.60 $" in text_of(page)
    *parts, total = (as_number(row["Amount ($)"]) for row in rows_of(page, "amount"))
    assert sum(parts) == approx(total)
    both = [row for name in ("metered", "money") for row in rows_of(page, f"power-{name}-1")]
    cells = (cell for row in both if row.pop("Time") == "01:00" for cell in row.items())
    one = {heading: as_number(text) for heading, text in cells}
    assert (one["Nominated"] - one["Meter"], one["Meter"] - one["Position"]) == approx(
        (one["Delivered"], one["Short"])
    )
    checked = one["Delivered"] * one["Price"] - one["Short"] * one["Penalty price"]
    assert one["Paid"] == approx(checked, abs=0.01)


def test_gas_is_settled_and_replayed(tmp_path):
    """The operator lacks 3 m³/h, and may import 5. The hub heats with power instead."""
    hub = {"heat": 30, "boiler": {"heat_kw": 50, "efficiency": 1}}
    hub |= {"electric_heater": {"power_kw": 50, "efficiency": 1}}
    case = scheduled_case(
        tmp_path / "case",
        1,
        hubs={"home": hub},
        forecast={"gas": 1},
        measured={"gas": 4},
        gas_network={"import_max_m3h": 5},
    )
    folder = flexmarket.run(case, tmp_path / "result", in_process=True).folder
    rows, price = readings(folder), column(folder / "operator/exchanges.csv", "gas_price")[0]
    assert rows[0, "home"]["gas_m3h"] == approx(1, abs=0.01)
    rows[0, "home"]["gas_m3h"] += 1
    done = settle(folder, written(folder, rows), penalty=1)
    assert paid(done)["home"] == approx(due(folder)["home"] - 2 * price, abs=1e-4)
    (broken,) = done.summary["limits_broken"]
    assert (broken["kind"], broken["metered"]) == ("import", approx(6, abs=0.01))

    del rows[0, "home"]["gas_m3h"]
    done = settle(folder, written(folder, rows))
    assert not done.complete and done.summary["unsettled"] == approx(2 * price, rel=0.01)


def test_a_hub_that_was_shed_is_not_paid_for_that(tmp_path):
    """The line needs 30 kW. The battery gives 10, and only its hub has a load to shed."""
    hubs = {"store": {"battery": BATTERY, "power": [10, 130, 10]}}
    case = scheduled_case(tmp_path / "case", 3, hubs=hubs, line={"rating_kva": 100})
    with (case / "operator/operator.toml").open("a") as file:
        file.write("\n[last_resort]\nshedding_cost = 1.0\n")
    folder = flexmarket.run(case, tmp_path / "result", in_process=True).folder
    rows, shed = readings(folder), column(folder / "operator/last_resort.csv", "p_kw").item()
    assert shed == approx(20, abs=0.2)
    rows[1, "store"]["p_kw"] -= shed
    done = settle(folder, written(folder, rows))
    assert paid(done) == approx(due(folder), abs=1e-5) and not done.summary["limits_broken"]
    assert "The last resort acted on store" in done.summary["notes"][0]
    rows[1, "store"]["p_kw"] = 130 - shed
    done = settle(folder, written(folder, rows), rule="gb")
    assert paid(done)["store"] <= 1e-4 and due(folder)["store"] > 9
    assert done.summary["limits_broken"][0]["metered"] == approx(110, abs=0.2)


def test_make_whole_is_a_claim_that_can_be_capped_or_refused(tmp_path):
    """The line needs 10 kW, and the unit cannot run below 40."""
    hubs = {"plant": {"power": 50, "chp": CHP}}
    given = {"forecast": {"load": 160}, "line": {"rating_kva": 200}, "premium": 0.001}
    case = scheduled_case(tmp_path / "case", 1, hubs=hubs, price=0.05, gas_premium=0.001, **given)
    folder = flexmarket.run(case, tmp_path / "result", in_process=True).folder
    own = json.loads((folder / "hubs/plant/summary.json").read_text())
    payment, claim, meters = own["payment"], own["make_whole"], written(folder, readings(folder))
    assert claim > 1

    def settled(*flags):
        done = call("settle", folder, meters, *flags)
        assert done.returncode == 0, done.stderr
        return column(folder / "settlement/hubs.csv", "paid").item(), done.stdout

    amount, printed = settled()
    assert amount == approx(payment + claim) and "which nobody has verified" in printed
    assert settled("--make-whole-cap", 0.5)[0] == approx(payment + 0.5)
    assert settled("--make-whole-cap", 9, "--make-whole-cap", "plant=0")[0] == approx(payment)
    assert settle(folder, ignoring(folder, "plant")).summary["make_whole_paid"] == approx(
        0, abs=1e-6
    )

    (folder / "hubs/plant/summary.json").write_text(json.dumps(own | {"make_whole": "9"}))
    with pytest.raises(InputError, match=r"summary.json, field make_whole"):
        settle(folder, meters)
    shutil.rmtree(folder / "hubs")
    (folder / "bill.csv").unlink()
    assert "None handed in by plant" in settled()[1]


def test_a_gap_is_left_unsettled_and_a_correction_keeps_the_earlier_statement(result):
    folder = result("two_hubs")
    rows, promised = readings(folder), due(folder)
    meters = written(folder, {key: row for key, row in rows.items() if key != (1, "shop")})
    done = call("settle", folder, meters)
    assert done.returncode == 1 and "no reading for shop (power, step 1)" in done.stdout
    assert "all held" not in done.stdout
    (shop,) = read_csv(folder / "settlement/hubs.csv", hub="shop")
    assert [float(shop[key]) for key in ("unsettled", "paid", "penalty")] == approx(
        [3, 0, 0], abs=0.02
    )
    first = files(folder / "settlement")
    (folder / "settlement/notes.txt").write_text("mine")

    done = settle(folder, written(folder, rows))
    assert done.complete and done.summary["revision"] == 2 and not done.summary["notes"]
    assert files(folder / "settlement/earlier/001") == first
    assert (folder / "settlement/notes.txt").read_text() == "mine"
    assert paid(done) == approx(promised, abs=1e-5)
    assert [row["change"] for row in by_hub(done).values()] == approx([3, 0], abs=0.02)
    page = (done.folder / "statements/shop/statement.html").read_text(encoding="utf-8")
    (change,) = rows_of(page, "changes")
    assert (change["Step"], change["Meter before"], change["Meter"]) == ("1", "–", "40.00")

    second = files(folder / "settlement")
    assert not settle(folder, meters).is_new and files(folder / "settlement") == second
    (note,) = settle(folder, meters, make_whole_cap=1).summary["notes"]
    assert note == "The cap on make-whole was not set, and is now 1 for every hub."
    (note,) = settle(folder, meters, make_whole_cap={"*": 1, "shop": 0}).summary["notes"]
    assert note.endswith("is now 0 for shop and 1 for every other hub.")
    with pytest.raises(InputError, match="must be a number from 0 up, not a str"):
        settle(folder, meters, make_whole_cap={"shop": "5"})


def test_a_settlement_that_fails_half_way_leaves_the_last_one(result, monkeypatch):
    folder = result("two_hubs")
    settle(folder, written(folder, readings(folder)))
    before = files(folder / "settlement")

    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("flexmarket.settlement.settle.write_json", full)
    assert call("settle", folder, ignoring(folder, "shop")).returncode == 1
    assert files(folder / "settlement") == before


def test_the_audit_names_a_nomination_that_the_meter_belies(result):
    """`idle` has no trade, nominates 20 kW and has a connection of 200."""
    folder = result("congested")

    def audited(*drawn):
        rows = readings(folder)
        for step, kw in enumerate(drawn):
            rows[step, "idle"]["p_kw"] = kw
        done = settle(folder, written(folder, rows))
        (row,) = done.table("audit").where(hub="idle", item="power").rows()
        assert ("idle" in done.summary["audit_failed"]) == (row["status"] == "failed")
        return row["steps"], row["net_error"], row["absolute_error"], row["status"]

    assert audited(0, 0, 0, 0) == (4, approx(0.1), approx(0.1), "passed")
    assert audited(-2, -2, -2, "") == (3, approx(0.11), approx(0.11), "failed")
    assert audited(62, -22, 62, -22) == (4, approx(0), approx(0.21), "failed")
    assert "the nominations of idle fail" in call("settle", folder, folder / "../meters.csv").stdout
    assert audited("", "", "", "")[3] == "not audited"


def test_readings_that_no_network_can_carry_are_named(tmp_path):
    case = scheduled_case(tmp_path / "case", 2, hubs={"far": {"power": 5}}, line={"r_ohm": 100})
    folder = flexmarket.run(case, tmp_path / "result", in_process=True).folder
    rows = readings(folder)
    rows[0, "far"]["p_kw"], rows[1, "far"]["p_kw"] = 300, 160
    done = settle(folder, written(folder, rows)).summary
    assert done["steps_without_flow"] == [0]
    (broken,) = done["limits_broken"]  # v·(1 − v) = 160 kW · 100 Ω / (10 kV)²
    assert (broken["element"], broken["step"], broken["metered"]) == ("bus 2", 1, approx(0.8))


@pytest.mark.slow
def test_other_commands_leave_a_settlement_alone(result):
    folder, case = result("two_hubs"), Path(__file__).parents[2] / "examples/two_hubs"
    meters = written(folder, readings(folder))
    settle(folder, meters)
    before = files(folder, without="")
    run = "run", case, "--in-process", "--out", folder
    done = call(*run, "--overwrite")
    assert done.returncode == 2 and "has been settled" in done.stderr
    assert files(folder, without="") == before
    kept = files(folder / "settlement")
    for words in ((*run, "--resume"), ("summary", folder), ("report", folder)):
        assert call(*words).returncode == 0
    assert not settle(folder, meters).is_new and files(folder / "settlement") == kept
    with lock_folder(folder), pytest.raises(InputError, match="is in use"):
        settle(folder, meters)


def test_a_run_that_traded_nothing_is_refused(tmp_path):
    case = battery_case(tmp_path / "case")
    folder = flexmarket.run(case, tmp_path / "result", in_process=True, max_rounds=3).folder
    done = call("settle", folder, tmp_path / "meters.csv")
    assert done.returncode == 2 and "round_limit" in done.stderr
    assert not (folder / "settlement").exists()


@pytest.mark.slow
def test_an_infeasible_run_with_a_dropped_hub_is_settled(tmp_path):
    hubs = {"store": {"battery": BATTERY}, "gone": {"battery": BATTERY}}
    loads = {"forecast": {"load": [100, 230, 100]}, "line": {"rating_kva": 200}}
    agents = LocalAgents(scheduled_case(tmp_path / "case", 3, hubs=hubs, **loads), tmp_path / "out")
    agents.hub("gone").fail_from(3)
    summary, folder = agents.clear(), agents.out
    assert (summary["status"], summary["hubs_dropped"]) == ("infeasible", ["gone"])
    done = settle(folder, written(folder, readings(folder)))
    assert paid(done) == approx(due(folder), abs=1e-5) and paid(done)["gone"] == approx(0, abs=1e-6)
    (broken,) = done.summary["limits_broken"]
    assert broken["scheduled"] == approx(broken["metered"]) and not done.summary["claims_missing"]


@pytest.mark.slow
def test_the_gates_that_cleared_are_settled_though_one_failed(tmp_path):
    case, folder = battery_case(tmp_path / "case"), tmp_path / "out"
    summary = Disturbed(case, folder, failing=[1], away={"store": [2]}).clear(rolling=60)
    assert summary["status"] == "aborted" and due(folder)["store"] > 0.1
    assert paid(settle(folder, written(folder, readings(folder)))) == approx(due(folder), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("rolling", [None, 60])
def test_a_sealed_market(tmp_path, rolling):
    hubs = {name: {"battery": BATTERY, "privacy": {"least_zone": 3}} for name in ("a", "b", "c")}
    case = battery_case(tmp_path / "case", hubs=hubs, measured={"load": [150, 150, 50, 150]})
    options = {
        "zones": dict.fromkeys(hubs, "town"),
        "sealed": True,
        "rolling": rolling,
        "in_process": True,
    }
    folder = flexmarket.run(case, tmp_path / "result", **options).folder
    done = settle(folder, written(folder, readings(folder)))
    assert paid(done) == approx(due(folder), abs=1e-5) and due(folder)["a"] > 0.1
    assert ("earlier gates" in done.table("statements/a/statement")["item"]) == bool(rolling)
    assert paid(settle(folder, ignoring(folder, "a"), rule="gb"))["a"] < 0.01


@pytest.mark.parametrize("name", ["format1/result", "e9abc73/rolling", "e9abc73/zones"])
def test_results_of_earlier_releases_find_their_case(tmp_path, name):
    folder = Path(shutil.copytree(RELEASES / name, tmp_path / "a/b/c/result"))
    meters = written(folder, readings(folder, part="coordinator"))
    with pytest.raises(InputError, match="name its case with --case"):
        settle(folder, meters)
    shutil.copytree((RELEASES / name).parent / "case/operator", folder.parent / "case/operator")
    owns = (json.loads(path.read_text()) for path in folder.glob("hubs/*/summary.json"))
    owed = {own["hub"]: own["payment"] + own.get("make_whole", 0) for own in owns}
    done = settle(folder, meters)
    assert paid(done) == approx(owed, abs=1e-5) and not done.summary["limits_broken"]


@pytest.mark.parametrize(
    "table, change, fault",
    [
        ("power/branches", {"r_ohm": 2}, "gives other flows"),
        ("power/branches", {"rating_kva": 900}, "ratings differ"),
        ("power/buses", {"v_min_pu": 0.5}, "limits differ"),
        ("gas/pipes", {"diameter_mm": 30}, "other pressures"),
        ("day_ahead_hubs", {"home.p_kw": 1}, "trades of home do not add up"),
    ],
)
def test_another_case_than_the_runs_is_refused(tmp_path, table, change, fault):
    folder = Path(shutil.copytree(RELEASES / "format1/result", tmp_path / "result"))
    own = Path(shutil.copytree(RELEASES / "format1/case/operator", tmp_path / "mine"))
    path = own / f"{table}.csv"
    write_csv(path, [row | change for row in read_csv(path)])
    with pytest.raises(InputError, match=f"is not what .* was run on: .*{fault}"):
        settle(folder, written(folder, readings(folder, part="coordinator")), case=own)


def test_a_case_that_is_named_needlessly_must_still_be_the_runs(result, tmp_path):
    folder = result("two_hubs")
    case = Path(shutil.copytree(Path(__file__).parents[2] / "examples/two_hubs", tmp_path / "case"))
    meters = written(folder, readings(folder))
    assert settle(folder, meters, case=case).complete
    with (case / "operator/power/network.toml").open("a") as file:
        file.write("import_max_kw = 900\n")
    with pytest.raises(InputError, match=r"differs from network.json"):
        settle(folder, meters, case=case)


@pytest.mark.parametrize(
    "file, old, new, fault",
    [
        ("operator/hubs.csv", "bakery,2,,1", "bakery,2,,2", "row 3, field payment"),
        ("operator/exchanges.csv", "\n2,shop", "\n1,shop", "rows are missing"),
        ("operator/network.json", '"format": 1', '"format": 2', "newer flexmarket"),
        ("operator/network.json", '"slack_bus"', '"slack"', "not as flexmarket wrote it"),
        ("operator/summary.json", '"round": ', '"round": 1', "final round"),
    ],
)
def test_a_damaged_result_is_refused(result, file, old, new, fault):
    folder = result("two_hubs")
    meters, text = written(folder, readings(folder)), (folder / file).read_text()
    (folder / file).write_text(text.replace(old, new))
    with pytest.raises(InputError, match=fault):
        settle(folder, meters)


@pytest.mark.parametrize(
    "flags, fault",
    [
        ("--rule uk", "no rule 'uk'"),
        ("--rule gb --penalty 2", "only with the rule uftp"),
        ("--penalty nan", "from 0 up"),
        ("--make-whole-cap -1", "from 0 up"),
        ("--make-whole-cap shp=1", "did you mean 'shop'"),
        ("--make-whole-cap 1 --make-whole-cap 2", "each given once"),
        ("--start soon", "must be such as"),
        ("--case nowhere", "neither a case nor"),
    ],
)
def test_bad_flags(result, flags, fault):
    folder = result("two_hubs")
    done = call("settle", folder, written(folder, readings(folder)), *flags.split())
    assert done.returncode == 2 and fault in unboxed(done.stderr)
    assert not (folder / "settlement").exists()


def test_many_days_count_their_steps_over_the_whole_period(result, tmp_path):
    """The first day is a rolling one, and the second has not been run."""
    days = {1: result("rolling", "week/days/001"), 3: result("congested", "week/days/003")}
    week = tmp_path / "week"
    (week / "summary.json").write_text('{"format": 1, "status": "aborted", "days": 3}')
    listed = [{"day": n + 1, "first_step": 4 * n, "steps": 4, "start": ""} for n in range(3)]
    write_csv(week / "days.csv", [row | {"status": "converged"} for row in listed])
    rows = readings(days[1]) | readings(days[3], first_step=8)
    done = settle(week, written(week, rows))
    assert not done.complete and list(done.summary["days_not_settled"]) == ["2"]
    assert paid(done)["store"] == approx(sum(due(one)["store"] for one in days.values()), abs=1e-5)

    result("congested", "week/days/002")
    rows |= readings(days[3], first_step=4)
    rows[9, "store"]["p_kw"] = 0
    done = settle(week, written(week, rows))
    assert done.complete and [one["step"] for one in done.summary["limits_broken"]] == [9]
    lines = done.table("statements/store/statement").where(status="short", item="power")
    assert (lines["day"].tolist(), lines["step"].tolist()) == ([3], [9])
