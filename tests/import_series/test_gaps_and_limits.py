"""Missing rows, values and zones that only look doubtful, and workbooks with faults to the side."""

from datetime import datetime

import openpyxl
import pytest
from import_series.test_layouts import DAY, HOURS, PLAIN, RISING, follow, hourly, numbers, with_row
from series_exports import flexmarket, save
from tiny_case import column, write_case

from agent_kit.inputs import workbook
from flexmarket.importers.words import WORDS, kind_of, says
from protocol.errors import InputError


def read(tmp_path, kind, lines, *options):
    return flexmarket("import", kind, save(tmp_path, lines), *options)


def test_missing_rows_are_filled_on_request(tmp_path):
    result = follow("has no row for .*T04:00", "meter", save(tmp_path, PLAIN[:5] + PLAIN[7:]))
    assert numbers(result) == RISING
    assert "2 rows are missing" in result.stderr


@pytest.mark.parametrize(
    "lines",
    [
        PLAIN[:-2],
        PLAIN[:5] + PLAIN[15:],
        ["time,kW", *(f"2024-03-31 {h:02}:00,1" for h in HOURS if h != 2)],
    ],
)
def test_a_cut_off_day_a_long_gap_and_a_skipped_hour_are_never_filled(tmp_path, lines):
    with pytest.raises(InputError, match="has no row for") as refusal:
        read(tmp_path, "meter", lines, "--blank", "zero")
    assert "Try" not in str(refusal.value)


def test_one_day_of_radiation_that_stands_at_its_ends(tmp_path):
    plants = {"pv": [{"name": "a", "bus": 2, "capacity_kw": 1}]}
    case = write_case(tmp_path / "case", 24, forecast={"irradiance_w_m2": 700}, tables=plants)
    head = ["latitude,utc_offset_seconds,timezone", "48,0,GMT", "", "time,shortwave_radiation"]
    rows = [f"{DAY}T{h:02}:00,{800 * (h == 12)}" for h in HOURS]
    assert "as 0 in the last" in read(tmp_path, "intraday", head + rows, "--into", case).stderr
    measured = column(case / "operator/intraday/weather.csv", "irradiance_w_m2")
    assert measured.tolist() == [800 * (h == 11) for h in HOURS]


@pytest.mark.parametrize(
    ("kind", "head", "value", "other_day"),
    [
        ("meter", "time,load (W)", 999, 1),
        ("prices", "time,EUR/MWh", 999.99, 1),
        ("prices", "time,EUR/MWh", -999, -1000),
        ("prices", "MTU (UTC),Price (EUR/MWh)", 9999, 1),
    ],
)
def test_a_real_value_that_looks_like_a_code(tmp_path, kind, head, value, other_day):
    lines = with_row(hourly(head, "{t},{v}"), 5, f"{DAY} 04:00,{value}")
    result = read(tmp_path, kind, [*lines, f"2024-05-18 00:00,{other_day}"], "--day", DAY)
    assert numbers(result)[4] == pytest.approx(value / 1000)


def test_a_whole_day_of_codes(tmp_path):
    with pytest.raises(InputError, match="looks like a code"):
        read(tmp_path, "meter", hourly("time,kW", "{t},9999"))


@pytest.mark.parametrize(
    ("head", "day", "options", "offset"),
    [
        ("time (EST),kW", "2024-01-17", [], "-05:00"),
        ("All times PST\ntime,kW", "2024-01-17", [], "-08:00"),
        ("time (EST),kW", DAY, ["--tz", "America/Toronto"], "-04:00"),
        ("time (CST),kW", DAY, ["--tz", "Asia/Shanghai"], "+08:00"),
    ],
)
def test_winter_or_the_days_zone_settles_an_unclear_zone(tmp_path, head, day, options, offset):
    result = read(tmp_path, "meter", hourly(head, day + " {t:%R},{v}"), *options)
    assert f"{day}T00:00:00{offset},1\n" in result.stdout
    assert "names none" not in result.stderr


@pytest.mark.parametrize("kind", ["meter", "ev"])
def test_an_unclear_zone_is_not_taken_for_the_days(tmp_path, kind):
    with pytest.raises(InputError, match="summer time"):
        read(tmp_path, kind, hourly("start (EST),end (EST),kWh", "{t},{e},2"), "--tz", "UTC")


def test_the_receipt_says_that_a_unit_stood_in_the_cells(tmp_path):
    said = read(tmp_path, "meter", hourly("time,load", "{t},{v} kW")).stderr
    assert "The cells of 'load' are in kW" in said


def test_a_wide_table_that_is_nearly_empty(tmp_path):
    head = ",".join(["time", *(f"c{i}" for i in range(1200))])
    with pytest.raises(InputError, match="row 1: has 1,201 columns, and nearly all"):
        read(tmp_path, "prices", hourly(head, "{t},1"))


def book_of(tmp_path, cells, *more_sheets):
    book = openpyxl.Workbook()
    for sheet in (book.active, *map(book.create_sheet, more_sheets)):
        for row in (["time", "load (kW)"], *([datetime(2024, 5, 17, h), h + 1] for h in HOURS)):
            sheet.append(row)
    for place, value in cells.items():
        book.active[place] = value
    book.save(file := tmp_path / "meter.xlsx")
    return file


def test_formulas_without_results_beside_and_below_the_table(tmp_path):
    cells = {"C1": "cost", "C2": "=B2*2", "A26": "Total", "B26": "=SUM(B2:B25)"}
    assert numbers(flexmarket("import", "meter", book_of(tmp_path, cells))) == RISING


@pytest.mark.parametrize("place", ["A5", "B5", "B1"])
def test_a_formula_without_a_result_where_it_counts(tmp_path, place):
    with pytest.raises(InputError, match=f"cell {place} has no stored result; open"):
        flexmarket("import", "meter", book_of(tmp_path, {place: "=1+1"}))


def test_several_sheets_get_a_command_each(tmp_path):
    file = book_of(tmp_path, {}, "Bob's $2")
    assert numbers(follow("--sheet 'Bob'\"'\"'s \\$2'", "meter", file)) == RISING


def test_a_workbooks_empty_cells_count_against_its_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "MAX_PADDED_CELLS", 20_000)
    with pytest.raises(InputError, match="16,384 columns of row 3 in the sheet 'Sheet'"):
        flexmarket("import", "meter", book_of(tmp_path, {"XFD2": 1, "XFD3": 1}))


def test_the_words_for_plants():
    assert kind_of(WORDS["plant"], "Bürgerwindpark Nord") == "wind"
    assert kind_of(WORDS["plant"], "Swindon") is None
    assert says("no_plant_type", "inverter")
