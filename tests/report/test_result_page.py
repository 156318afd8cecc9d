import csv
import html
import io
import json
import shutil
from pathlib import Path

import altair
import numpy as np
import pytest
from local_agents import LocalAgents
from tiny_case import busy_case, cleared, column, read_csv, scheduled_case
from typer.testing import CliRunner

import flexmarket
from flexmarket.central.run import solve_central
from flexmarket.cli import app
from flexmarket.report.contents import read_contents
from flexmarket.report.result_page import build_page
from flexmarket.results.summary import write_totals
from protocol.errors import InputError

OPERATORS = {"power-network", "voltage-and-loading", "losses", "gas-network", "pressure-and-flow"}
COORDINATORS = {"prices", "residuals", "penalties", "traffic", "hubs"}


def names(page):
    return {figure.name for figure in page.figures}


def words(page):
    return html.unescape(page.html())


def data(page, name):
    (figure,) = (one for one in page.figures if one.name == name)
    header, *rows = csv.reader(io.StringIO(figure.csv))
    columns = np.array([[float(cell or "nan") for cell in row] for row in rows]).T
    return {head.split(" [")[0]: values for head, values in zip(header, columns, strict=True)}


def total(columns, prefix):
    return sum(v for name, v in columns.items() if name.startswith(prefix) and "Need" not in name)


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def report(*arguments):
    return CliRunner().invoke(app, ["report", *map(str, arguments)], catch_exceptions=False)


@pytest.fixture(scope="module")
def whole(small):
    return build_page(small)


def test_a_whole_result_opens_with_its_verdict(whole, small):
    hubs = {"hub-res01", "hub-com01", "hub-ind01"}
    others = {"congestion", "flexibility", "technologies", "power-price-map", "gas-price-map"}
    assert names(whole) == OPERATORS | COORDINATORS | hubs | others
    summary = json.loads((small / "summary.json").read_text())
    assert "The market converged" in whole.sections["Result"]
    for fact in (f"{summary['system_cost']:.2f} $", "passed", f"{summary['gap']:.2%}"):
        assert fact in whole.sections["Proof"]


@pytest.mark.parametrize("carrier", ["Power", "Gas"])
def test_the_providers_add_up_to_the_need_and_the_devices_to_the_hubs(whole, carrier):
    providers = data(whole, "flexibility")
    assert abs(providers[f"{carrier}: Need"]).max() > 10
    assert total(providers, carrier) == pytest.approx(providers[f"{carrier}: Need"], abs=1)
    devices = data(whole, "technologies")[f"{carrier}: Net"]
    assert total(providers, f"{carrier}: Hubs") == pytest.approx(devices, abs=0.01)


def test_a_price_map_has_each_hubs_price_at_its_bus(small):
    prices = data(build_page(small, ["res01"], step=40), "power-price-map")
    at_bus = dict(zip(prices["Bus"], prices["Price ($/kWh)"], strict=True))
    places = read_csv(flexmarket.load_case("small").folder / "operator/hubs.csv")
    for place in places:
        (price,) = column(small / "coordinator/exchanges.csv", "p_price", hub=place["hub"], step=40)
        assert at_bus[int(place["bus"])] == pytest.approx(price, abs=1e-7)
    assert len(set(at_bus.values())) == len(places)


def test_the_figures_are_valid_vega_lite(whole):
    for figure in whole.figures:
        if figure.name in ("flexibility", "power-price-map", "gas-network", "hubs", "residuals"):
            assert altair.ConcatChart.validate(figure.spec) is None


def test_a_hubs_figure_holds_its_exchange_and_its_balances_close(whole, small):
    hub = data(whole, "hub-res01")
    drawn_kw = column(small / "hubs/res01/exchange.csv", "p_kw")
    assert hub["Power exchange: Final"] == pytest.approx(drawn_kw, rel=1e-6, abs=1e-6)
    assert hub["Time (h)"][[0, -1]].tolist() == [0, 23.75]
    for form in ("Power", "Heat"):
        load = hub.pop(f"{form} balance: Load")
        assert total(hub, f"{form} balance") == pytest.approx(load, abs=0.01)


@pytest.mark.parametrize("nested", [False, True])
@pytest.mark.parametrize(
    ("part", "figures"),
    [
        ("hubs/res01", {"technologies", "hub-res01"}),
        (
            "operator",
            OPERATORS | {"congestion", "flexibility", "hubs", "power-price-map", "gas-price-map"},
        ),
        ("coordinator", COORDINATORS),
    ],
)
def test_one_agents_part_is_enough(small, tmp_path, part, figures, nested):
    shutil.copytree(small / part, tmp_path / "mine" / (part if nested else ""))
    page = build_page(tmp_path / "mine")
    assert names(page) == figures
    assert "The market converged" in words(page)
    assert "System cost" not in words(page)


def test_the_operator_alone_sees_the_hubs_total(whole, small):
    alone = data(build_page(small / "operator"), "flexibility")["Power: Hubs not in this folder"]
    assert alone == pytest.approx(total(data(whole, "flexibility"), "Power: Hubs"), abs=1)


def test_a_dropped_hub_is_named_and_not_drawn(copy):
    edit(copy / "coordinator/summary.json", hubs_dropped=["com01"])
    for table in copy.glob("hubs/com01/*.csv"):
        table.unlink()
    (copy / "hubs/com01/summary.json").write_text('{"format":1,"round":null,"status":"dropped"}')
    write_totals(copy, {})
    page = build_page(copy)
    assert "Held at their day-ahead exchange: com01" in words(page)
    assert 'verdict caveat"><strong>The market converged, but without com01' in words(page)
    assert "hub-com01" not in names(page)
    assert "This hub was dropped" in words(build_page(copy / "hubs/com01"))


def test_a_schedule_from_another_round_is_left_out(copy):
    edit(copy / "hubs/ind01/summary.json", round=3)
    page = build_page(copy)
    assert "no final results of ind01" in words(page)
    assert "hub-ind01" not in names(page)


def test_a_run_that_was_cut_off_shows_its_rounds(copy):
    for path in (*copy.rglob("summary.json"), *copy.glob("coordinator/[et]*.csv")):
        path.unlink()
    page = build_page(copy)
    assert "No verdict" in words(page)
    assert names(page) == {"residuals", "penalties"}


def test_a_run_at_its_round_limit_is_red(tmp_path):
    LocalAgents(busy_case(tmp_path / "case"), tmp_path / "out").clear(max_rounds=6)
    text = words(build_page(tmp_path / "out"))
    assert 'class="verdict bad"><strong>Not converged' in text
    assert "verdict good" not in text


def test_an_infeasible_market_shows_the_explanation(tmp_path):
    case = scheduled_case(tmp_path / "case", 2, measured={"load": 900}, line={"rating_kva": 100})
    assert solve_central(case, tmp_path / "out")["status"] == "infeasible"
    text = words(build_page(tmp_path / "out"))
    assert "Infeasible" in text
    assert (tmp_path / "out/operator/explanation.txt").read_text().strip() in text


def test_a_central_result_has_no_rounds(tmp_path):
    solve_central(busy_case(tmp_path / "case"), tmp_path / "out")
    page = build_page(tmp_path / "out")
    assert "The central solve reached its gap" in words(page)
    assert names(page) > OPERATORS
    assert not names(page) & {"residuals", "traffic"}


@pytest.mark.parametrize("steps", [1, 92])
def test_any_length_of_day_with_a_bare_network_and_an_idle_hub(tmp_path, steps):
    _, out = cleared(tmp_path, steps, 15)
    assert data(build_page(out), "losses")["Time (h)"].tolist() == [t / 4 for t in range(steps)]


def test_of_very_many_hubs_a_sample_is_drawn(tmp_path):
    _, out = cleared(tmp_path, 2)
    for number in range(60):
        twin = shutil.copytree(out / "hubs/idle", tmp_path / "many/hubs" / f"h{number}")
        edit(twin / "summary.json", payment=number, kind="usual" if number else "rare")
    page = build_page(tmp_path / "many")
    drawn = {name for name in names(page) if name.startswith("hub-")}
    assert drawn == {f"hub-h{number}" for number in (0, *range(49, 60))}
    assert len(data(page, "hubs")) == 1 + 2 * 60
    assert "hub-h7" in names(build_page(tmp_path / "many", ["h7"]))


def test_the_command_saves_figures_and_replaces_only_its_own_page(copy, tmp_path):
    hub, figures = copy / "hubs/res01", tmp_path / "figures"
    for _ in range(2):
        assert str(hub / "report.html") in report(hub, "--figures", figures).output
    assert len(read_csv(figures / "hub-res01.csv")) == 96
    for mine, flags in (
        (tmp_path / "mine.html", ("--out", tmp_path / "mine.html")),
        (figures / "hub-res01.svg", ("--figures", figures)),
    ):
        mine.write_text("mine")
        with pytest.raises(InputError, match="--overwrite"):
            report(hub, *flags)
        assert mine.read_text() == "mine"
        report(hub, *flags, "--overwrite")
        assert mine.read_text() != "mine"


def test_figures_are_saved_in_the_formats_asked_for(copy, tmp_path):
    formats = ("--format", "png", "--format", "pdf", "--format", "json")
    report(copy / "coordinator", "--figures", tmp_path / "figures", *formats)
    starts = {path.suffix: path.read_bytes()[:4] for path in tmp_path.glob("figures/prices.*")}
    assert starts == {".png": b"\x89PNG", ".pdf": b"%PDF", ".json": b'{"$s'}
    assert report(copy, "--format", "png").exit_code == 2


def test_a_comparison_has_both_results_and_their_difference(small, copy):
    cost = json.loads((small / "summary.json").read_text())["system_cost"]
    edit(copy / "summary.json", system_cost=cost + 2.5, seed=7)
    assert "comparison.html" in report(copy, "--compare", small).output
    assert "<td class=text>seed</td><td class=text>7</td>" in (copy / "comparison.html").read_text()
    comparison = flexmarket.read_result(small).compare(copy)
    row = comparison.frame().loc["System cost ($)"]
    assert row.to_dict() == pytest.approx({"first": cost, "result": cost + 2.5, "Difference": 2.5})
    (header, *_) = csv.reader(io.StringIO(comparison.figure("residuals").csv))
    assert header == ["Round", "first [Residual]", "result [Residual]"]


def test_unlike_results_can_be_compared(small, tmp_path):
    solve_central(busy_case(tmp_path / "case"), tmp_path / "first")
    for other in (tmp_path / "first", small / "hubs/res01", small / "coordinator", small):
        comparison = flexmarket.read_result(other).compare(small)
        assert comparison.frame().shape[1] == 3
        for name in comparison.figures:
            assert b"NaN" not in comparison.figure(name).content("svg")


@pytest.mark.parametrize("name", ["coordinator", "operator", "hubs/res01"])
@pytest.mark.parametrize("alone", [False, True])
def test_a_table_that_is_cut_off_is_refused(copy, name, alone):
    def part():
        contents = read_contents(copy / name if alone else copy)
        parts = (contents.coordinator, contents.operator, *contents.hubs.values())
        return next(one for one in parts if one and one.folder == copy / name)

    for path in (copy / name).glob("*.csv"):
        whole = path.read_text()
        header, *rows = whole.splitlines(True)
        if not rows:  # a day without the last resort
            continue
        last_step = rows[-1].split(",")[0]
        before_last_step = [row for row in rows if row.split(",")[0] != last_step]
        cuts = [whole[:-2], header]
        if path.stem not in ("binding", "relief"):  # nothing else says how many rows they have
            cuts += [whole.removesuffix(rows[-1]), header + "".join(before_last_step)]
        if path.stem == "storage":
            cuts.remove(whole.removesuffix(rows[-1]))  # it may be an idle vehicle's
        for text in cuts:
            path.write_text(text)
            with pytest.raises(InputError, match=rf"{path.name}, (row|field) .*copy the file"):
                part().table(path.stem)
        path.write_text(whole)
        part().table(path.stem)


@pytest.mark.parametrize(
    ("result", "name"),
    [
        ("e9abc73/rolling", "coordinator/gates"),
        ("e9abc73/rolling", "coordinator/trades"),
        ("format1/result", "operator/hubs"),
    ],
)
def test_a_stored_result_without_a_last_row_is_refused(tmp_path, result, name):
    stored = Path(__file__).parents[1] / "release" / result
    folder, (agent, table) = shutil.copytree(stored, tmp_path / "result"), name.split("/")
    getattr(read_contents(folder), agent).table(table)
    path = folder / f"{name}.csv"
    path.write_text("".join(path.read_text().splitlines(True)[:-1]))
    with pytest.raises(InputError, match=rf"{table}.csv, field \w+: rows are missing"):
        getattr(read_contents(folder), agent).table(table)


def test_no_page_is_drawn_from_half_of_a_hubs_devices(copy):
    path = copy / "hubs/res01/devices.csv"
    path.write_text(path.read_text().partition("\n48,")[0] + "\n")
    with pytest.raises(InputError, match=r"devices.csv, field step: rows are missing"):
        build_page(copy / "hubs/res01")


def test_bad_input_is_named(copy, tmp_path):
    (tmp_path / "empty").mkdir()
    with pytest.raises(InputError, match="holds no result"):
        report(tmp_path / "empty")
    with pytest.raises(InputError, match="did you mean 'res01'"):
        report(copy, "--hub", "res1")
    with pytest.raises(InputError, match="0 to 95"):
        report(copy, "--step", 96)
    buses = copy / "operator/buses.csv"
    buses.write_text("".join(buses.read_text().splitlines(True)[:-1]))
    with pytest.raises(InputError, match=r"buses.csv, field step: rows are missing"):
        report(copy)
    assert not (copy / "report.html").exists()
