"""A change of clocks, a day without a schedule, a hub that was left out, and plain bids."""

import shutil
from pathlib import Path

import pytest
from browser import rows_of, text_of
from command_line import call
from days_case import cleared_days, no_flow_at
from meter_history import START, write_history
from metered import by_hub, readings, written
from pytest import approx
from rolling_case import BATTERY
from tiny_case import scheduled_case, write_case

import flexmarket
from agent_kit.inputs.settings import update_settings
from flexmarket.day_ahead import make_day_ahead
from flexmarket.settlement.settle import settle
from protocol.errors import InputError

EXAMPLES = Path(__file__).parents[2] / "examples"


def page_of(done, hub):
    return (done.folder / "statements" / hub / "statement.html").read_text(encoding="utf-8")


def times_of(done):
    return {int(r["Step"]): r["Time"] for r in rows_of(page_of(done, "store"), "power-metered-1")}


def congested_at(steps, *busy):
    load = [205 if step in busy else 100 for step in range(steps)]
    return {"hubs": {"store": {"battery": BATTERY}}, "forecast": {"load": load}}


@pytest.mark.slow
def test_times_follow_the_clocks_of_the_case(tmp_path):
    """In London they go back at 2:00, an hour earlier than on the continent."""
    given = congested_at(25, 1, 2, 24) | {"line": {"rating_kva": 200}}
    market = {"start": "2025-10-26T00:00:00+01:00", "market": {"clock_change_h": 2}}
    folder = cleared_days(tmp_path, 25, 60, **market, **given).folder
    done = settle(folder, written(folder, readings(folder / "days/001")))
    assert [times_of(done)[step] for step in (1, 2, 24)] == ["01:00", "01:00", "23:00"]


@pytest.mark.slow
def test_a_spring_day_without_its_case_and_an_export_without_a_zone(tmp_path):
    case = scheduled_case(tmp_path / "case", 23, line={"rating_kva": 200}, **congested_at(23, 2))
    update_settings(case / "market.toml", {"start": "2025-03-30T00:00:00+01:00"})
    folder = flexmarket.run(case, tmp_path / "result", in_process=True).folder
    shutil.rmtree(case)
    kw = zip((0, 1, *range(3, 24)), readings(folder).values(), strict=True)
    (meters := tmp_path / "meters").mkdir()
    rows = "".join(f"2025-03-30 {hour:02}:00,{row['p_kw']}\n" for hour, row in kw)
    (meters / "store.csv").write_text("time,net kW\n" + rows)
    with pytest.raises(InputError, match=r"Europe/Berlin, with the key file_tz\n.*store.toml"):
        settle(folder, meters)
    (meters / "store.toml").write_text('format = 1\nfile_tz = "Europe/Berlin"\n')
    done = settle(folder, meters)
    assert done.summary["paid"] == approx(done.summary["promised"]) and times_of(done)[2] == "03:00"


def test_a_day_without_a_schedule_has_nothing_to_settle(tmp_path):
    """On day 2 the operator's load is beyond what the line can carry."""
    folder = cleared_days(tmp_path, 8, hubs={"home": {"power": 5}}, **no_flow_at(5, 8)).folder
    done = call("settle", folder, written(folder, readings(folder / "days/001")))
    assert done.returncode == 0 and "nothing was traded on day 2" in done.stdout


def test_a_hub_that_was_left_out_earns_nothing_and_is_not_audited_on_an_estimate(tmp_path):
    """The shed has always drawn 20 kW. It nominates 150, and does draw that."""
    hubs = {"store": {"battery": BATTERY}, "shed": {"power": 150}}
    case = tmp_path / "case"
    write_case(case, 3, forecast={"load": [100, 100, 186]}, hubs=hubs, line={"rating_kva": 200})
    update_settings(case / "market.toml", {"start": START})
    write_history(case / "operator/history/shed.csv", 20)
    make_day_ahead(case)
    folder = flexmarket.run(case, tmp_path / "result", in_process=True).folder
    for kw in (20, 150):
        rows = readings(folder)
        for step in range(3):
            rows[step, "shed"]["p_kw"] = kw
        done = settle(folder, written(folder, rows))
        own = by_hub(done)["shed"]
        assert (own["promised"], own["paid"], own["orders"]) == (0, 0, 0) and done.complete
        assert done.table("audit").where(hub="shed", item="power")["status"].tolist() == [
            "left out"
        ]
        assert done.summary["hubs_left_out"] == ["shed"] and not done.summary["audit_failed"]
        assert "you were left out of the market" in text_of(page_of(done, "shed"))
        assert "left out" not in page_of(done, "store")
    assert done.summary["limits_broken"][0]["metered"] == approx(330, abs=1)


def test_plain_bids_as_worked_by_hand(tmp_path):
    """The bakery sells 20 kWh at 0.10. Then it delivers 13, and is fined 11/7 × 0.10 on 7."""
    case = Path(shutil.copytree(EXAMPLES / "two_hubs", tmp_path / "case"))
    shutil.rmtree(case / "hubs/bakery")
    shutil.copytree(EXAMPLES / "plain_bids", case / "hubs/bakery")
    make_day_ahead(case)
    folder = flexmarket.run(case, tmp_path / "result", in_process=True).folder
    rows = readings(folder)
    assert by_hub(settle(folder, written(folder, rows)))["bakery"]["paid"] == approx(2, abs=0.02)
    rows[1, "bakery"]["p_kw"] = 47
    own = by_hub(settle(folder, written(folder, rows)))["bakery"]
    assert (own["paid"], own["audit_failed"]) == approx((1.3 - 1.1, 0), abs=0.02)
