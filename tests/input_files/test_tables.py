from typing import Literal

import numpy as np
import pytest

from agent_kit.inputs import csv_file, table_file, tables
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import Efficiency, Name, Positive, Record
from agent_kit.inputs.tables import read_rows, read_series, write_rows, write_series


class Store(Record):
    name: Name
    size_kwh: Positive
    efficiency: Efficiency = 0.9
    carrier: Literal["power", "heat"] = "power"
    on: bool = True
    step: int | None = None


CLEAN = "name,size_kwh,efficiency,carrier,on,step\nSüd,1234.5,0.95,heat,false,3\n007,2.125,,,,\n"
STORES = [
    {
        "name": "Süd",
        "size_kwh": 1234.5,
        "efficiency": 0.95,
        "carrier": "heat",
        "on": False,
        "step": 3,
    },
    {
        "name": "007",
        "size_kwh": 2.125,
        "efficiency": 0.9,
        "carrier": "power",
        "on": True,
        "step": None,
    },
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def rows(tmp_path, content, **options):
    path = tmp_path / "stores.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    problems = Problems()
    records = read_rows(path, Store, problems, **options)
    return records, [str(p).removeprefix(str(path)) for p in problems.found]


def series(tmp_path, text, steps=2, **options):
    path = tmp_path / "series.csv"
    path.write_text(text)
    problems = Problems()
    columns = read_series(path, steps, problems, **options)
    messages = [str(p).removeprefix(str(path)) for p in problems.found]
    return {name: column.tolist() for name, column in columns.items()}, messages


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("ü", "u\u0308"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",,\n,,,\n\n"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",,,,", ""),
        CLEAN.replace("1234.5", '"1,234.5"').replace("0.95", "95%"),
        CLEAN.replace("name,size_kwh", "NAME,Size (kWh)").replace("heat,false", "Heat,FALSE"),
        'Stores, by name; 5" pipes\n"open\n\n' + CLEAN + "# the end\n",
        GERMAN,
        "Notes,#owner," + CLEAN.replace("\n", "\nnew,me,", 2),
        "sep=;\n" + GERMAN.replace("1234,5", "1.234,5").replace("false", "FALSCH"),
        GERMAN.replace("1234,5", "1\u00a0234,5"),
    ],
)
def test_saved_in_any_way_a_table_reads_the_same(tmp_path, content):
    records, messages = rows(tmp_path, content)
    assert messages == []
    assert [record.model_dump() for record in records] == STORES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name;size_kwh\na;1,234\n", "row 2, field size_kwh: '1,234' may mean 1234 or"),
        ("name;size_kwh\na;1.234\nb;0,5\n", "row 2, field size_kwh: '1.234' may mean 1234 or"),
        ('name,size_kwh\na,"1,234"\n', "'1,234' may mean 1234 or"),
        ("name,size_kwh\na,1,5\n", "row 2: has a value in a column without a heading"),
        ("name,size_kwh\na,nan\n", "'nan' is not a number"),
        ("name,size_kwh\na,50%\n", "'50%' is not a number"),
        ("name,size_kwh\na,\n", "row 2, field size_kwh: needs a value"),
        ("T\n\nname,size_kwh\na,-1\n", "row 4, field size_kwh: must be above 0, not -1"),
        ("name,size_kwh,step\na,1,2.5\n", "must be a whole number, not 2.5"),
        ("name,size_kwh\n=a,1\n", "'=a' is not a name: use up to 64"),
        ("name,size_kwh,carrier\na,1,haet\n", "did you mean 'heat'?"),
        ("name,size_kwh,eficiency\na,1,1\n", "did you mean 'efficiency'?"),
        ("name,size_kwh,Name\na,1,b\n", "field name: this column appears twice"),
        ("name\na\n", "field size_kwh: this column is missing"),
        ("name,size_kwh\na,1\na,2\n", "row 3, field name: 'a' is already in row 2"),
        ('name,size_kwh\n"a,1\nb,2\n', "row 2: a quotation mark"),
        ("size_kwh,name\n#REF!,a\n", "row 2, field size_kwh: '#REF!' is not a number"),
        ("name,size_kwh\na,1\nTotal,1\n", "row 3: looks like a row of totals"),
        ("a,1\n", "no header row was found; expected the columns name, size_kwh"),
        ("", "the file is empty"),
        (b"PK\x03\x04", "is a zip archive"),
        ("name,size_kwh\nСклад,1\n".encode("cp1251"), "line 2 is neither UTF-8 nor"),
        ("name,size_kwh\n电池,1\n".encode("gbk"), "line 2 is neither UTF-8 nor"),
        (b"name,size_kwh\nS\xfcd,1\nS\xc3\xbcd,1\n", "line 2 is neither UTF-8 nor"),
    ],
)
def test_a_fault_is_named_once(tmp_path, content, message):
    _, messages = rows(tmp_path, content, unique="name")
    assert len(messages) == 1
    assert message in messages[0]


def test_thousands_are_read_where_another_cell_proves_them(tmp_path):
    records, _ = rows(tmp_path, "name;size_kwh\na;1.234\nb;2.000,5\n")
    assert [record.size_kwh for record in records] == [1234, 2000.5]
    records, _ = rows(tmp_path, 'name,size_kwh\na,"4,000"\nb,0.5\n')
    assert [record.size_kwh for record in records] == [4000, 0.5]


def test_good_rows_survive_a_flood_of_bad_ones(tmp_path):
    records, messages = rows(tmp_path, "name,size_kwh\n" + "a,x\n" * 500 + "b,1\n")
    assert [(record.name, record.row) for record in records] == [("b", 502)]
    assert messages[10:] == [": and 490 more like these"]


def test_an_optional_file_under_a_near_name_is_not_passed_over(tmp_path):
    problems = Problems()
    assert read_rows(tmp_path / "stores.csv", Store, problems, optional=True) == []
    assert problems.found == []
    (tmp_path / "Stores.csv.txt").write_text(CLEAN)
    read_rows(tmp_path / "stores.csv", Store, problems, optional=True)
    assert "Stores.csv.txt" in problems.found[0].message


def test_size_limits(tmp_path):
    assert "more than 1,000,000 rows" in rows(tmp_path, "\n" * 1_000_100)[1][0]
    assert "more than 20,000 columns" in rows(tmp_path, "name" + ",a" * 20_000)[1][0]
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(table_file.MAX_TABLE_BYTES + 1)
    problems = Problems()
    read_rows(tmp_path / "big.csv", Store, problems)
    assert "the limit is 100 MB" in problems.found[0].message


@pytest.mark.parametrize("header", ["," * 998, "".join(f",#{i}" for i in range(998))])
def test_short_rows_count_with_the_width_of_the_header(tmp_path, monkeypatch, header):
    monkeypatch.setattr(table_file, "MAX_CELLS", 3000)
    table = f"name,size_kwh{header}\na,1\n\nb,1\nc,1\n"
    assert [record.name for record in rows(tmp_path, table)[0]] == ["a", "b", "c"]
    records, (message,) = rows(tmp_path, f"{table}d,1\n")
    assert records == []
    assert message.startswith(", row 6: with the 1,000 columns of this row, the table has more")


@pytest.mark.parametrize("tail", ["," * 100, ',"\n"' * 25], ids=["commas", "lines"])
def test_a_row_that_is_too_long_is_named(tmp_path, monkeypatch, tail):
    monkeypatch.setattr(csv_file, "MAX_ROW_CHARACTERS", 100)
    table = "name,size_kwh\n" + "".join(f"a{i},1,,,\n" for i in range(30))
    assert len(rows(tmp_path, table)[0]) == 30
    assert rows(tmp_path, f"{table}b,1{tail}\n")[1] == [
        ", row 32: has more than 100 characters, the limit for a row"
    ]


def test_delimiters_at_the_end_of_a_line_count_only_in_quotation_marks():
    found = csv_file.split('title\na,1,,\n"b,\nc,\nd",2\n,,\ne', ",", 2, start=6)
    assert list(found) == [(2, ["a", "1"]), (3, ["b,\nc,\nd", "2"]), (6, []), (7, ["e"])]


@pytest.mark.parametrize("row", ["0,x\n", "0,1,2\n"])
def test_a_flood_of_problems_ends_the_check(tmp_path, monkeypatch, row):
    monkeypatch.setattr(table_file, "MAX_PROBLEMS", 3)
    for messages in (
        rows(tmp_path, "name,size_kwh\n" + row * 8)[1],
        series(tmp_path, "step,a\n" + row * 8, required=["a"])[1],
    ):
        assert messages[3] == ": was checked only as far as its first 3 problems"


def test_the_cells_of_a_series_that_is_far_too_long_are_not_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_CHECKED_IN_VAIN", 5)
    (message,) = series(tmp_path, "step,a\n" + "0,x\n" * 3, required=["a"])[1]
    assert "has 3 rows, but the case has 2 steps" in message


def test_a_table_beyond_the_memory_is_refused(tmp_path, monkeypatch):
    def exhaust(*_):
        raise MemoryError

    monkeypatch.setattr(table_file, "_is_comment", exhaust)
    assert rows(tmp_path, CLEAN) == ([], [f": {table_file.NO_MEMORY}"])


def test_written_tables_read_back(tmp_path):
    path, problems = tmp_path / "t.csv", Problems()
    write_rows(path, Store, [Store(**store) for store in STORES])
    assert [record.model_dump() for record in read_rows(path, Store, problems)] == STORES
    write_series(path, {"a": np.array([1.125, -2])})
    assert read_series(path, 2, problems, required=["a"])["a"].tolist() == [1.125, -2]
    assert problems.found == []


def test_series_are_ordered_by_step_and_spelt_as_asked(tmp_path):
    text = "Loads\nStep;LOAD kW; Bus 7 \n1;2,5;−1\n0;1,125;0\n"
    assert series(tmp_path, text, required=["load_kw"], optional=["pv"], others=True) == (
        {"load_kw": [1.125, 2.5], "Bus 7": [0, -1]},
        [],
    )


def test_the_row_numbers_of_pandas_are_left_out(tmp_path):
    assert series(tmp_path, ",step,a\n0,0,5\n1,1,6\n", required=["a"]) == ({"a": [5, 6]}, [])


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("0,1\n", "has 1 rows, but the case has 2 steps"),
        ("1,1\n2,1\n", "counts from 1"),
        ("0,1\n0,1\n", "row 3, field step: 0 is already in row 2"),
        ("0,1\n0.5,1\n", "0.5 is not one of steps 0 to 1"),
        ("0,1\n1,\n", "row 3, field a: needs a value"),
        ("0,1\n1,inf\n", "'inf' is not a number"),
        ("0,1\n1,1_0\n", "'1_0' is not a number"),
        ("0,1\n1,-2\n", "row 3, field a: must be at least 0, not -2"),
    ],
)
def test_a_faulty_series_is_not_used(tmp_path, body, message):
    columns, messages = series(tmp_path, "step,a\n" + body, required=["a"], nonnegative=True)
    assert columns == {}
    assert len(messages) == 1
    assert message in messages[0]
