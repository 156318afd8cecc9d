"""Hubs with plain bids, in markets worked by hand. A step is an hour."""

import shutil
from contextlib import nullcontext
from functools import partial
from itertools import count
from pathlib import Path

import pytest
from command_line import call_line
from meter_history import START, write_history
from pytest import approx
from tiny_case import column, write_case, write_csv, write_steps, write_toml

import flexmarket
from agent_kit.inputs.settings import update_settings
from coordinator.options import Options
from flexmarket.day_ahead import make_day_ahead
from flexmarket.local.launcher import run_market
from hub_agent.rolling.folder import HubFolder

ROOT = Path(__file__).parents[2]
FIELDS = ("step", "direction", "volume_kw", "price", "all_or_nothing")


def write_offers(folder, offers):
    write_csv(folder / "offers.csv", [dict(zip(FIELDS, one, strict=False)) for one in offers])


def write_bidder(folder, steps, offers, kw=50, gas=0):
    shutil.rmtree(folder, ignore_errors=True)
    sizes = {"connection_kw": 200, "connection_m3h": 50}
    write_toml(folder / "hub.toml", steps=steps, step_minutes=60, **sizes)
    write_steps(folder / "nomination.csv", steps, p_kw=kw, gas_m3h=gas)
    write_offers(folder, offers)
    return folder


def market(folder, short, premium=1.0, **bidders):
    """The operator is so many kW `short`, and else buys from the external grid at the premium."""
    loads = {"forecast": {"load": 100}, "measured": {"load": [100 + kw for kw in short]}}
    write_case(folder, len(short), premium=premium, hubs={name: {} for name in bidders}, **loads)
    for name, offers in bidders.items():
        write_bidder(folder / "hubs" / name, len(short), offers)
    make_day_ahead(folder)
    return folder


def cleared(case, **options):
    result = flexmarket.run(case, case.parent / "out", in_process=True, **options)
    assert result.converged and not result.summary["hubs_dropped"], result.summary["reason"]
    return result


def sold(result, hub):
    return 50 - result.table(f"hubs/{hub}/exchange")["p_kw"]


MERIT_ORDER = {
    "a": [(0, "up", 10, 0.10), (0, "up", 10, 0.40), (1, "down", 20, 0.15)],
    "b": [(0, "up", 8, 0.20), (1, "down", 5, -0.05), (1, "up", 5, 0.30)],
    "c": [(0, "up", 12, 0.30), (1, "down", 20, 0.25)],
}
"""25 kW up take 10 at 0.10, 8 at 0.20 and 7 at 0.30. 12 kW down take 5 at -0.05 and 7 at 0.15."""


@pytest.mark.parametrize("rolling", [None, 60])
def test_bid_tables_clear_in_merit_order_at_the_marginal_offers_price(tmp_path, rolling):
    result = cleared(market(tmp_path / "case", [25, -12], **MERIT_ORDER), rolling=rolling)
    for hub, (first, second) in {"a": (10, -7), "b": (8, -5), "c": (7, 0)}.items():
        assert sold(result, hub) == approx([first, second], abs=0.02)
        assert result.table(f"hubs/{hub}/exchange")["p_price"] == approx([0.3, -0.15], abs=0.003)
        if not rolling:  # a first gate also trades the second step, on a forecast
            payment = result.agent_summary(f"hubs/{hub}")["payment"]
            assert payment == approx(0.3 * first - 0.15 * second, rel=0.01)
    assert result.summary["system_cost"] == approx(1 + 1.6 + 2.1 - 0.25 + 1.05, abs=0.01)


@pytest.mark.slow
def test_the_central_solve_and_the_report_take_them(tmp_path):
    market(tmp_path / "case", [25, -12], **MERIT_ORDER)
    call_line("flexmarket central case --out out", tmp_path)
    result = flexmarket.read_result(tmp_path / "out")
    assert result.summary["system_cost"] == approx(5.5) and sold(result, "c") == approx([7, 0])
    assert "Offers" in result.report().read_text()


@pytest.mark.parametrize(("short", "taken"), [(25, 20), (19, 20), (6, 0)])
def test_an_all_or_nothing_offer_is_taken_whole_or_not_at_all(tmp_path, short, taken):
    """The block costs 2. At 19 kW, 1 kW over costs 0.5 more, against 5.7 for the other hub. At
    6 kW, 14 kW over cost 7 more, against 1.8."""
    bidders = {"block": [(0, "up", 20, 0.1, "yes")], "other": [(0, "up", 30, 0.3)]}
    result = cleared(market(tmp_path / "case", [short], premium=0.5, **bidders))
    assert sold(result, "block") == approx([taken], abs=1e-4)
    assert sold(result, "other") == approx([max(short - taken, 0)], abs=0.02)


def test_an_offer_down_cannot_undo_a_part_of_a_whole_one(tmp_path):
    bidders = {"block": [(0, "up", 20, 0.1, "yes"), (0, "down", 20, 0)]}
    (kw,) = sold(cleared(market(tmp_path / "case", [15], **bidders)), "block")
    assert round(kw, 4) in (0, 20)  # together they could give just the 15 kW


@pytest.mark.slow
def test_bid_tables_clear_on_zones(tmp_path):
    """The merit order holds there, but the hubs' noise moves the price. Nobody makes a loss."""
    bidders = {f"h{n}": [(t, "up", 10, 0.1 * (n + 1)) for t in (0, 1)] for n in range(6)}
    result = cleared(market(tmp_path / "case", [25, 45], **bidders), zones=1)
    assert [sold(result, hub)[0] for hub in bidders] == approx([10, 10, 5, 0, 0, 0], abs=0.1)
    assert [sold(result, hub)[1] for hub in bidders] == approx([10, 10, 10, 10, 5, 0], abs=0.1)
    assert result.summary["system_cost"] == approx(4.5 + 12.5, abs=0.02)
    assert min(result.agent_summary(f"hubs/{hub}")["profit"] for hub in bidders) > -1e-6


def test_day_ahead_is_the_nomination_at_any_price_and_the_owners_files_stay(tmp_path):
    offers = [(0, "up", 10, -5), (1, "down", 10, -5, "yes")]
    hub = write_bidder(tmp_path / "mill", 2, offers, kw=[-30, 12.5], gas=[4, 0])
    (hub / "nomination.csv").write_text("step;p_kw;gas_m3h;# remark\n0;-30;4;wind\n1;12,5;0;\n")
    before = {path: path.read_bytes() for path in hub.iterdir()}
    call_line("flexmarket day-ahead mill", tmp_path)
    assert {path: path.read_bytes() for path in before} == before
    planned = [column(hub / "day_ahead.csv", name).tolist() for name in ("p_kw", "gas_m3h")]
    assert planned == [[-30, 12.5], [4, 0]]
    write_steps(hub / "nomination.csv", 2, p_kw=1, gas_m3h=0)
    assert "step 0 has changed" in call_line("flexmarket check mill", tmp_path, 2).stderr


def test_a_changed_nomination_needs_a_new_schedule_also_without_the_record_of_inputs(tmp_path):
    hub = market(tmp_path / "case", [0, 0], a=[(0, "up", 1, 0.1)]) / "hubs/a"
    write_steps(hub / "nomination.csv", 2, p_kw=[50, 60], gas_m3h=0)
    (hub / "day_ahead.json").unlink()
    for read, folder in ((flexmarket.load_case, tmp_path / "case"), (HubFolder, hub)):
        with pytest.raises(flexmarket.InputError, match=r"nomination\.csv, field p_kw: step 1 has"):
            read(folder)


@pytest.mark.slow
def test_offers_may_change_after_day_ahead_and_a_study_does_not_mix_them_up(tmp_path):
    case = market(tmp_path / "case", [10], a=[(0, "up", 1, 0.5)], b=[(0, "up", 20, 0.3)])
    write_offers(case / "hubs/a", [(0, "up", 2, 0.1), (0, "up", 4, 0.2, "yes")])
    call_line("flexmarket study cases case --study-cases 5 --out out", tmp_path)
    (run,) = (tmp_path / "out/runs").iterdir()
    result = flexmarket.read_result(run)
    assert [sold(result, hub)[0] for hub in "ab"] == approx([6, 4], abs=0.02)


@pytest.mark.parametrize(
    ("offer", "said"),
    [
        ((2, "up", 1, 0.1), "row 3, field step: 2 is not one of steps 0 to 1"),
        ((0, "sideways", 1, 0.1), "row 3, field direction"),
        ((0, "up", -1, 0.1), "row 3, field volume_kw"),
        ((0, "down", 146, 0.2), "row 3, field volume_kw: .* 201 kW, beyond the connection"),
        ((0, "up", 1, -0.2), "row 3, field price: .* row 2 would trade with each other"),
        ((0, "up", 1, 0.1, "perhaps"), "row 3, field all_or_nothing"),
    ],
)
def test_a_faulty_offer_is_named(tmp_path, offer, said):
    case = write_case(tmp_path, 2)
    write_bidder(case / "hubs/idle", 2, [(0, "down", 5, 0.1), offer])
    with pytest.raises(flexmarket.InputError, match=f"offers.csv, {said}"):
        make_day_ahead(case)


def test_offers_need_a_nomination_and_no_model(tmp_path):
    case = write_case(tmp_path, 2, hubs={"shop": {"power_shift": {"share": 0.1}}})
    write_offers(case / "hubs/shop", [(0, "up", 1, 0.1)])
    with pytest.raises(flexmarket.InputError) as raised:
        make_day_ahead(case)
    assert "[power_shift] of hub.toml, series.csv" in str(raised.value)
    assert "nomination.csv: the file is missing" in str(raised.value)


def test_the_example_clears_as_the_guide_says(tmp_path):
    town = shutil.copytree(ROOT / "examples/two_hubs", tmp_path / "town")
    shutil.rmtree(town / "hubs/bakery")
    shutil.copytree(ROOT / "examples/plain_bids", town / "hubs/bakery")
    make_day_ahead(town)
    result = cleared(town)
    exchange = result.table("hubs/bakery/exchange")
    assert exchange["p_kw"] == approx([40, 40, 50], abs=0.02)
    assert exchange["p_price"][1] == approx(0.1, abs=0.003)
    assert result.agent_summary("hubs/bakery")["payment"] == approx(2, abs=0.05)


CHANGES = {
    "nomination.csv": "step,p_kw,gas_m3h\n0,80,0\n1,80,0\n",
    "offers.csv": "step,direction,volume_kw,price\n1,up,20,0.2\n",
    "state.csv": "step,device,available\n1,offers,0\n",
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "stops"),
    [
        ("nomination.csv", False),
        ("nomination.csv", True),
        ("offers.csv", True),
        ("state.csv", False),
    ],
)
def test_bids_that_change_between_gates_sell_no_more_and_hold_up_nobody(tmp_path, name, stops):
    bidders = {hub: [(t, "up", 20, p) for t in (0, 1)] for hub, p in (("a", 0.1), ("b", 0.3))}
    case, out = market(tmp_path / "case", [10, 10], **bidders), tmp_path / "out"
    path, gates = case / "hubs/a" / name, count()

    def on_round(record):
        if record.phase == "gate" and next(gates) == 0:
            path.write_text(CHANGES[name])
        elif record.phase == "gate" and stops:
            raise KeyboardInterrupt

    run = partial(run_market, case, out, Options(rolling=60), in_process=True)
    with pytest.raises(KeyboardInterrupt) if stops else nullcontext():
        run(on_round=on_round)
    if stops:
        run(resume=True)
    result = flexmarket.read_result(out)
    assert [*sold(result, "a"), *sold(result, "b")] == approx([10, 0, 0, 10], abs=0.05)
    if name != "state.csv":
        explained = (out / "hubs/a/explanation.txt").read_text()
        assert f"{name} has changed, and plain bids are fixed" in explained


def test_the_template_fits_the_join_file_and_offers_nothing_yet(tmp_path):
    case = market(tmp_path / "case", [0, 0], mill=[(0, "up", 1, 0.1)])
    update_settings(case / "market.toml", {"start": START})
    update_settings(case / "operator/operator.toml", {"gas_lhv_kwh_m3": 8.8})
    call_line("flexmarket invite case --address example.org:7470 --hub mill", tmp_path)
    call_line("flexmarket init mill --hub bids --join join.toml", tmp_path)
    call_line("flexmarket day-ahead mill --join join.toml", tmp_path)
    said = call_line("flexmarket check mill --join join.toml", tmp_path).stdout
    assert "4 offers, at 0.1 to 0.1 a kWh" in said
    assert not column(tmp_path / "mill/offers.csv", "volume_kw").any()
    update_settings(tmp_path / "mill/hub.toml", {"start": START.replace("-13", "-14")})
    assert "field day_start" in call_line("flexmarket day-ahead mill", tmp_path, 2).stderr


def test_an_import_puts_no_model_or_prices_beside_the_bids(tmp_path):
    hub = write_bidder(tmp_path / "mill", 24, [(0, "up", 1, 0.1)])
    write_history(tmp_path / "meter.csv", 20, days=1)
    (tmp_path / "ev.csv").write_text("start,end,kWh\n2025-01-12 08:00,2025-01-12 12:00,5\n")
    for kind in ("meter", "ev"):
        said = call_line(f"flexmarket import {kind} {kind}.csv --into mill", tmp_path, 2).stderr
        assert "mill/offers.csv: a hub with plain bids has no loads or vehicles" in said
    hours = (f"2025-03-30T{h:02}:00+0{1 + (h > 2)}:00,0.1" for h in range(24) if h != 2)
    (tmp_path / "prices.csv").write_text("\n".join(["time,price", *hours]))
    done = call_line("flexmarket import prices prices.csv --into mill", tmp_path)
    assert "Write nomination.csv and offers.csv anew, for 23 steps" in done.stdout + done.stderr
    assert {path.stem for path in hub.glob("*.csv")} == {"nomination", "offers"}
