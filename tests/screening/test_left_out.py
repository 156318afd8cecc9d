"""A shed that draws 20 kW and nominates 150 kW, behind a line of 200 kVA.

The operator's load is 100, 100 and then 186 kW, so with the shed's real load the line is 6 kW over
in the last step. A battery relieves that at a wear of 0.005 a kWh.
"""

import json
import shutil
import subprocess
import sys

import pytest
import yaml
from command_line import call_line
from meter_history import START, write_history
from pytest import approx
from rolling_case import BATTERY
from tiny_case import column, read_csv, write_case, write_csv, write_steps, write_toml
from toy_market import free_port
from zone_case import write_zone_case

import flexmarket
from agent_kit.inputs.settings import update_settings
from coordinator.options import Options
from flexmarket.case.launch import check_launch
from flexmarket.day_ahead import make_day_ahead
from flexmarket.local.launcher import run_market
from flexmarket.results.answers import remarks
from flexmarket.studies.variants import fewer_hubs

WHY = "nominated far outside its meter history"


def town(folder, nominated=150, history=20):
    hubs = {"store": {"battery": BATTERY}, "shed": {}}
    load = {"load": [100, 100, 186]}
    write_case(folder, 3, premium=0, forecast=load, hubs=hubs, line={"rating_kva": 200})
    update_settings(folder / "market.toml", {"start": START})
    update_settings(folder / "operator/operator.toml", {"shedding_cost": 1.0}, "last_resort")
    shutil.rmtree(shed := folder / "hubs/shed")
    write_toml(shed / "hub.toml", steps=3, step_minutes=60, connection_kw=200)
    nominate(shed / "nomination.csv", nominated)
    offer = {"direction": "up", "volume_kw": nominated - 20, "price": 0.5}
    write_csv(shed / "offers.csv", [{"step": t} | offer for t in range(3)])
    if history:
        write_history(folder / "operator/history/shed.csv", history)
    return folder


def nominate(path, kw):
    write_steps(path, 3, p_kw=kw, gas_m3h=0)


def with_remote_shed(tmp_path, **given):
    case = town(tmp_path / "case", **given)
    shutil.move(case / "hubs/shed", tmp_path / "shed")
    (case / "operator/nominations").mkdir()
    shutil.copy(tmp_path / "shed/nomination.csv", case / "operator/nominations/shed.csv")
    return case


def cleared(case, **options):
    make_day_ahead(case)
    result = flexmarket.run(case, case.with_name(f"{case.name}-out"), in_process=True, **options)
    assert result.converged, result.summary["reason"]
    return result


def planned(case):
    return column(case / "operator/day_ahead_hubs.csv", "shed.p_kw").tolist()


@pytest.mark.slow
def test_without_a_history_the_shed_is_paid_for_the_congestion_that_it_made_up(tmp_path):
    result = cleared(town(tmp_path / "case", history=None))
    assert result.agent_summary("hubs/shed")["payment"] > 100


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"rolling": 60}, marks=pytest.mark.slow),
        pytest.param({"algorithm": "textbook"}, marks=pytest.mark.extended),
    ],
)
def test_the_shed_earns_nothing_and_the_bill_is_that_of_an_honest_day(tmp_path, options):
    honest = cleared(town(tmp_path / "honest", nominated=20), **options).summary
    result = cleared(town(tmp_path / "case"), **options)
    assert honest["hubs_dropped"] == [] and result.summary["drop_reasons"] == {"shed": WHY}
    assert result.summary["operator_bill"] == approx(honest["operator_bill"], abs=0.005)
    assert result.summary["system_cost"] == approx(12 * 0.005, abs=0.005)
    assert result.table("coordinator/exchanges").where(hub="shed")["p_kw"] == approx([20] * 3)
    assert not result.table("operator/hubs").where(hub="shed")["payment"].any()
    assert not (result.folder / "hubs/shed").exists()
    assert list(remarks(result.summary)) == [
        "Held at their day-ahead exchange: shed",
        f"  shed {WHY}. It was planned at its usual load.",
    ]


def test_a_hub_with_only_a_nomination_is_named_and_not_waited_for(tmp_path):
    case = with_remote_shed(tmp_path)
    said = call_line("flexmarket day-ahead case", tmp_path).stdout
    assert f"shed {WHY}" in said and "150 kW at step 0" in said and "--accept shed" in said
    assert "Not screened, for want of a meter history: store." in said
    assert planned(case) == [20] * 3 and "150" not in (case / "connections.csv").read_text()
    assert "left out 1" in call_line("flexmarket check case", tmp_path).stdout
    done = call_line("flexmarket run case --in-process --out out", tmp_path)
    assert f"shed {WHY}." in done.stdout and "150 kW at step 0" in done.stdout + done.stderr
    call_line("flexmarket deploy case --image x", tmp_path)
    services = yaml.safe_load((tmp_path / "docker-compose.yml").read_text())["services"]
    assert "hub-store" in services and "shed" not in json.dumps(services)


def test_a_central_solve_holds_it_at_its_usual_load(tmp_path):
    """The battery gives 6 kWh and takes them back, at a wear of 0.005 for each."""
    make_day_ahead(town(tmp_path / "case"))
    said = call_line("flexmarket central case --out out", tmp_path).stdout
    result = flexmarket.read_result(tmp_path / "out")
    assert result.summary["drop_reasons"] == {"shed": WHY} and "at its usual load" in said
    assert result.summary["system_cost"] == approx(12 * 0.005, abs=0.002)
    exchanges = result.table("coordinator/exchanges")
    assert exchanges.where(hub="shed")["p_kw"] == approx([20] * 3)
    assert exchanges.where(hub="store")["p_kw"][2] == approx(-6, abs=0.1)
    assert not result.table("operator/hubs").where(hub="shed")["payment"].any()


def test_zones_and_the_study_say_beforehand_that_it_does_not_trade(tmp_path):
    make_day_ahead(case := town(tmp_path / "case"))
    with pytest.raises(flexmarket.InputError, match="has 1 hubs that trade"):
        check_launch(case, Options(zones={"store": "all", "shed": "all"}), "linearised", (), None)
    said = call_line("flexmarket study strategy case --bidders shed", tmp_path, 2).stderr
    assert "its nomination was refused" in said


def test_a_history_in_the_wrong_unit_plans_no_hub_at_its_whole_connection(tmp_path):
    with pytest.raises(flexmarket.InputError, match=r"shed.csv: reads 20,000 kW .* of 200 kW"):
        make_day_ahead(town(tmp_path / "case", nominated=20, history=20_000))


def test_an_old_history_is_used_and_said_to_be_old(tmp_path):
    case = town(tmp_path / "case")
    assert "history of shed ends" not in " ".join(make_day_ahead(case))
    write_history(case / "operator/history/shed.csv", 20, end="2024-12-14T00:00:00+01:00")
    assert "shed ends on 2024-12-13, 31 days before" in " ".join(make_day_ahead(case))
    assert planned(case) == [20] * 3


def test_a_study_with_fewer_hubs_keeps_what_the_operator_accepted(tmp_path):
    make_day_ahead(case := town(tmp_path / "case"), accept=["shed"])
    fewer_hubs(1).write(case, tmp_path / "fewer")
    assert planned(tmp_path / "fewer") == [150] * 3


def test_the_operator_accepts_it_or_the_owner_corrects_it(tmp_path):
    case = with_remote_shed(tmp_path)
    assert "did you mean" in call_line("flexmarket day-ahead case --accept sed", tmp_path, 2).stderr
    said = call_line("flexmarket day-ahead case --accept shed", tmp_path).stdout
    assert "shed is accepted" in said and planned(case) == [150] * 3
    assert flexmarket.load_case(case).remote == ["shed"]
    make_day_ahead(case, late=["shed"])  # its last exchange is screened like any other
    assert planned(case) == [20] * 3 and flexmarket.load_case(case).remote == []
    assert "needs a new one" in " ".join(make_day_ahead(case, late=["shed"]))
    assert list(flexmarket.load_case(case).left_out) == ["shed"]
    nominate(case / "operator/nominations/shed.csv", 24)
    make_day_ahead(case)
    assert planned(case) == [24] * 3 and "left_out" not in read_csv(case / "connections.csv")[0]
    assert not (case / "operator/screening.json").exists()


def test_a_short_history_screens_nobody_and_a_faulty_one_writes_nothing(tmp_path):
    case = with_remote_shed(tmp_path)
    write_history(case / "operator/history/shed.csv", 20, heading="Time,Reading")
    for command in ("check", "day-ahead"):
        assert call_line(f"flexmarket {command} case", tmp_path, 2).stderr
    assert not (case / "connections.csv").exists()
    write_history(case / "operator/history/shed.csv", 20, days=6)
    write_history(case / "operator/history/stor.csv", 20)
    notes = " ".join(make_day_ahead(case))
    assert "shed is not screened" in notes and "stor.csv is not read" in notes
    assert planned(case) == [150] * 3


@pytest.mark.slow
@pytest.mark.parametrize("sealed", [False, pytest.param(True, marks=pytest.mark.extended)])
def test_the_other_members_of_its_zone_clear(tmp_path, sealed):
    case = write_zone_case(tmp_path / "case")
    write_history(case / "operator/history/h01.csv", 5)
    summary = cleared(case, zones=2, sealed=sealed).summary
    assert summary["drop_reasons"] == {"h01": WHY}
    assert sum(map(len, summary["zones"].values())) == 10


@pytest.mark.slow
def test_it_cannot_trade_though_it_connects_with_its_usual_load(tmp_path):
    case, address = with_remote_shed(tmp_path), f"127.0.0.1:{free_port()}"
    make_day_ahead(case)
    nominate(tmp_path / "shed/nomination.csv", 20)
    offer = {"step": 2, "direction": "up", "volume_kw": 20, "price": 0}
    write_csv(tmp_path / "shed/offers.csv", [offer])
    for line in ("day-ahead shed", "keys shed", f"invite case --address {address}"):
        call_line(f"flexmarket {line}", tmp_path)
    line = [sys.executable, "-m", "flexmarket", "hub", "shed", "--join=join.toml", "--out=own"]
    shed = []

    def shed_first(listening):
        """The others start only after this, so the market cannot be over before the shed comes."""
        shed.append(subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, timeout=100))
        return listening

    summary = run_market(
        case,
        tmp_path / "out",
        Options(),
        keys_dir=tmp_path / "keys",
        listen=address,
        relay=shed_first,
    )
    assert summary["status"] == "converged" and summary["drop_reasons"] == {"shed": WHY}
    assert shed[0].returncode == 1 and "The market went on without shed" in shed[0].stderr


def interrupted(case, out, at_gate=lambda: None):
    gates = []

    def on_round(record):
        gates.extend([record] * (record.phase == "gate"))
        if len(gates) == 2 and record.phase == "gate":
            at_gate()
            raise KeyboardInterrupt

    make_day_ahead(case)
    with pytest.raises(KeyboardInterrupt):
        run_market(case, out, Options(rolling=60), in_process=True, on_round=on_round)


def test_a_nomination_is_fixed_while_the_market_runs_and_until_it_is_resumed(tmp_path):
    case, out = town(tmp_path / "case", nominated=22), tmp_path / "out"

    def nominate_anew():
        nominate(case / "hubs/shed/nomination.csv", 25)
        with pytest.raises(flexmarket.InputError, match="fixed once the market opens"):
            make_day_ahead(case)
        assert planned(case) == [22] * 3

    def resume():
        return run_market(case, out, Options(rolling=60), in_process=True, resume=True)

    interrupted(case, out, nominate_anew)
    make_day_ahead(case)
    with pytest.raises(flexmarket.InputError, match="exchange of shed has changed, and a nomin"):
        resume()
    nominate(case / "hubs/shed/nomination.csv", 22)
    make_day_ahead(case)
    write_history(case / "operator/history/shed.csv", 20, days=11)  # that may grow meanwhile
    summary = resume()
    assert (summary["status"], summary["cleared_again"]) == ("converged", "")


def test_a_file_that_came_after_the_schedule_is_said_to_be_unused(tmp_path):
    case = with_remote_shed(tmp_path, nominated=22)
    make_day_ahead(case)
    call_line("flexmarket keys --case case", tmp_path)

    def notes():
        return check_launch(case, Options(), "linearised", (), tmp_path / "keys")[1].notes

    assert notes() == []
    nominate(case / "operator/nominations/shed.csv", 25)
    assert "nominations/shed.csv is not the nomination" in notes()[0]


@pytest.mark.parametrize("in_process", [True, pytest.param(False, marks=pytest.mark.extended)])
def test_a_faulty_folder_does_not_hold_up_a_market_under_way(tmp_path, in_process):
    case, out, said = town(tmp_path / "case", nominated=22), tmp_path / "out", []
    interrupted(case, out)
    (case / "hubs/shed/offers.csv").write_text("step,direction,volume_kw,price\n0,up,x,1\n")
    with pytest.raises(flexmarket.InputError, match=r"offers\.csv"):
        run_market(case, tmp_path / "new", Options(rolling=60), in_process=True)
    summary = run_market(
        case, out, Options(rolling=60), in_process=in_process, resume=True, on_notice=said.append
    )
    assert "shed is started, but will miss gates" in said[0] and "row 2" in said[0]
    assert summary["status"] == "converged"
    missing = [row["hubs_missing"] for row in read_csv(out / "coordinator/gates.csv")]
    assert missing == ["", "", "shed"]  # it had read its folder for the second gate already
