"""Excel workbooks, and rows of units, in the tables of a case."""

import csv

import openpyxl
import pytest
from series_exports import SUMMER, flexmarket, intervals, plain, save
from tiny_case import busy_case, write_case

from agent_kit.inputs.made_from import digests
from flexmarket.case.checks import check_case
from protocol.errors import InputError


def as_workbook(path, change=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in csv.reader(path.read_text().splitlines()):
        book.active.append([float(c) if c.strip("-")[:1].isdigit() else c or None for c in row])
    change(book.active)
    book.save(path.with_suffix(".xlsx"))
    path.unlink()


def values(case):
    found = check_case(case)
    return [digests(one.schedule_inputs) for one in (found.operator, *found.hubs.values())]


def test_every_table_of_a_case_may_be_a_workbook(tmp_path):
    case = busy_case(tmp_path / "case")
    before = values(case)
    for path in list(case.rglob("*.csv")):
        as_workbook(path)
    assert values(case) == before

    flexmarket(
        "import",
        "prices",
        save(tmp_path, plain(intervals(SUMMER))),
        "--day",
        SUMMER,
        "--into",
        case,
    )
    assert [file.name for file in case.glob("operator/prices.*")] == ["prices.csv"]
    assert (case / "backups/001/operator/prices.xlsx").exists()


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("#DIV/0!", "buses.xlsx, row 3, field p_kw: '#DIV/0!' is not a number"),
        ("1.234", "buses.xlsx, row 3, field p_kw: '1.234' may mean"),
        ("=1+1", "the formula in cell C3 has no stored result"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, cell, message):
    case = write_case(tmp_path, 2)
    as_workbook(case / "operator/power/buses.csv", lambda sheet: sheet.cell(3, 3, cell))
    with pytest.raises(InputError, match=message):
        check_case(case, day_ahead=False)


def test_a_workbook_beside_its_csv_file_is_pointed_out_and_a_damaged_one_refused(tmp_path):
    case = write_case(tmp_path, 2)
    table = case / "operator/premiums.csv"
    text = table.read_text()
    as_workbook(table)
    table.write_text(text)
    assert "premiums.xlsx is not read" in check_case(case, day_ahead=False).notes[0]
    table.unlink()
    table.with_suffix(".xlsx").write_bytes(table.with_suffix(".xlsx").read_bytes()[:-300])
    with pytest.raises(InputError, match=r"premiums\.xlsx: is a damaged workbook"):
        check_case(case, day_ahead=False)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("operator/power/buses.csv", "-,kV,[kW]", "-,kV,MW"),
        ("operator/prices.csv", ",€/kWh,EUR/m³", ",€/MWh,EUR/m³"),
        ("operator/premiums.csv", ",$/kWh,$/m3", ",ct/kWh,$/m3"),
        ("operator/profiles.csv", "-,p.u.,-", "-,kW,-"),
        ("hubs/idle/series.csv", ",kW,kW,kW,W/m²,m/s", ",kWh,kW,kW,W/m²,m/s"),
    ],
)
def test_a_row_of_units_must_agree_with_the_columns(tmp_path, name, good, bad):
    case = write_case(tmp_path, 2)
    head, *rows = (case / name).read_text().splitlines()
    (case / name).write_text("\n".join([head, good, *rows]), encoding="utf-8")
    check_case(case, day_ahead=False)
    (case / name).write_text("\n".join([head, bad, *rows]), encoding="utf-8")
    with pytest.raises(InputError, match=r"row 2, field \w+: is in .*convert the column"):
        check_case(case, day_ahead=False)
