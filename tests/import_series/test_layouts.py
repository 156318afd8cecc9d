"""Receipts, stated layouts, and the advice of refusals, which is run as it is printed."""

import re
import shlex
from datetime import datetime, timedelta
from zipfile import ZipFile

import openpyxl
import pytest
from series_exports import flexmarket, save
from tiny_case import column, write_case
from typer.testing import CliRunner

from flexmarket.cli import app
from flexmarket.importers.layout import known_layouts
from protocol.errors import InputError

HOURS = range(24)
DAY = "2024-05-17"
RISING = [hour + 1 for hour in HOURS]


def hourly(head, row, hours=HOURS):
    """`row` has the time `t`, the end `e`, the hour `h` and the value `v`, which is one more."""
    times = ((h, datetime.fromisoformat(DAY) + timedelta(hours=h)) for h in hours)
    cells = ({"t": t, "e": t + timedelta(hours=1), "h": h, "v": h + 1} for h, t in times)
    return [*head.split("\n"), *(line for one in cells for line in row.format(**one).split("\n"))]


def with_row(lines, at, row):
    return [*lines[:at], row, *lines[at + 1 :]]


def numbers(result, at=1):
    return [float(line.split(",")[at]) for line in result.stdout.splitlines()[1:]]


def follow(cause, *words):
    """The result of the first command that the refusal advises."""
    with pytest.raises(InputError, match=cause) as refusal:
        flexmarket("import", *words)
    command = re.search(r"(?m)^  flexmarket (.*)", str(refusal.value))[1]
    return flexmarket(*shlex.split(command, comments=True))


PLAIN = hourly("time,load (kW)", "{t},{v}")
READ = {
    "a blank day before": hourly("time;kW", "{t};", range(-250, 0)) + hourly("", "{t};{v}")[1:],
    "a range with to": hourly("Period,Usage(kilowatt-hours),Events", "{t} to {e},{v},,"),
    "units in cells": hourly("time,Import T1 kWh,Import T2 kWh", "{t},{h} kWh,1"),
    "the zone of a download": ["Exported 2024-05-20 10:00 AM CEST", "Site (Central)", *PLAIN],
    "a legend": [*PLAIN, "", "load: the mean (kW)", "Source: a test, 2024"],
    "a remark beside": with_row(PLAIN, 5, PLAIN[5] + ",checked"),
    "a second table": [*PLAIN, "", "day,sum (kWh)", f"{DAY},300"],
    "a word on another day": [*PLAIN, "2024-05-18 00:00,offline", "later,1"],
    "registers that take turns": hourly("time;Register;kWh", "{t};Offtake Night;{v}", range(7))
    + hourly("", "{t};Offtake Day;{v}", range(7, 24))[1:]
    + hourly("", "{t};Injection Night;0")[1:],
    "a unit for each column": hourly("time,Load,Gas,Gas unit,Load unit", "{t},{v},7,MWh,kW"),
    "a duration before the time": hourly("Date,Duration,Time,kW", "{t:%F},01:00,{t:%R},{v}"),
    "times of their own": hourly("Time A,Gas,Time B,Load kW", "{e},5,{t},{v}"),
    "ends that a total shows": [
        "Zeit,Zählerstand (kWh),Verbrauch (kWh)",
        *(f"{DAY} {h:02}:00,{500 + sum(range(h + 1))},{h}" for h in HOURS),
        "2024-05-18 00:00,800,24",
    ],
}


@pytest.mark.parametrize("name", READ)
def test_what_is_read_without_help(tmp_path, name):
    chosen = ["--column", "import=Verbrauch"] * name.startswith("ends")
    result = flexmarket("import", "meter", save(tmp_path, READ[name]), "--day", DAY, *chosen)
    assert numbers(result) == RISING


ADVISED = {
    "has no header row": (hourly("", "{t},{v}")[1:], "--unit", "kW"),
    "no date in a known form among '2024'": (
        hourly("Year,Month,Day,Hour,kW", "{t:%Y,%m,%d,%H},{v}"),
    ),
    "no date in a known form among '45429": (
        ["t;kW", *(f"{45429 + h / 24:.8f};{h + 1}" for h in HOURS)],
    ),
    "has dates alone": (hourly("Date,Slot,kW", "{t:%F},{v},{v}"), "--column", "power=kW"),
    "#3 'Usage', #5 'Usage'": (
        [
            *hourly("time,Id,Usage,Units,Usage,Units", "{t},7,-,-,{v},kwh"),
            f"{DAY} 00:00,7,9,kwh,1,kwh",
        ],
    ),
    "fits several columns": (
        [*hourly("kWh;;;\nFrom;V;From;V", "{t};{v};;"), f";;{DAY};300"],
        "--column",
        "power=V",
    ),
    "names no unit": (hourly("time,it's $x", "{t},{v}"),),
    "'-999' looks like a code": (with_row(PLAIN, 5, f"{DAY} 04:00,-999"),),
    "'no data' is not a number": (with_row(PLAIN, 5, f"{DAY} 04:00,no data"),),
    "rows differ in 'Site'": (hourly("time,Site,kW", "{t},A's $HOME,{v}\n{t},B,7"),),
    "say which column is which": (hourly("time,Register,kWh", "{t},In,0\n{t},Bezug,{v}"),),
    "summer time": (hourly("time (EST),kW", "{t},{v}"),),
    "choose one with --day": (hourly("time,kW", "{t},{v}", range(-2, 24)),),
    "has numbers but no heading": (hourly("time;kW;", "{t};{v};5"), "--column", "power=kW"),
}


@pytest.mark.parametrize("cause", ADVISED)
def test_the_advice_of_a_refusal_gives_the_right_values(tmp_path, cause):
    lines, *options = ADVISED[cause]
    assert numbers(follow(cause, "meter", save(tmp_path, lines), *options)) == RISING


def test_a_blank_may_mean_zero(tmp_path):
    file = save(tmp_path, with_row(PLAIN, 1, f"{DAY} 00:00,"))
    assert numbers(follow("row 2, .*has no value", "meter", file)) == [0, *RISING[1:]]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (
            hourly("time,Register,kWh", "{t},Injection,2"),
            ["--where", "Register=Injection"],
            "feed-in",
        ),
        (with_row(PLAIN, 5, f"{DAY} 04:00,0,5"), [], "row 6, .*decimal comma"),
        (with_row(PLAIN, 5, "soon,5"), [], "row 6, field time: 'soon' is not a date"),
        (hourly("time,Import T1 kWh,Import T2 kWh", "{t},#REF!,1"), [], "'#REF!' is not a number"),
        (["100,NEM12,202405180100,A,B", "300,20240517,0.25"], [], "is a NEM12"),
        (["LOCATION,Town", "DATA PERIODS,1", "2025,6,10,1"], [], "is an EPW weather file"),
        (["OMIE - Mercado;;17/05/2024", "", ";1;2", "Precio;40,0;41,0"], [], "is OMIE's daily"),
        (hourly("time,Type,kWh", "{t},Export,2"), [], "field Type: .*feed-in"),
        (hourly("time,Import T1,Import T2", "{t},~2,1"), ["--unit", "kW"], "'~2' is not a number"),
        (hourly("time kW", "{t} {v}"), [], "has no rows with a time and a number, parted by"),
        (with_row(PLAIN, 5, f"{DAY} 04:00,9999"), ["--missing", "-1"], "'9999' looks like a code"),
        (PLAIN, ["--layout", "smrad"], "did you mean 'smard'"),
    ],
)
def test_a_refusal_names_the_cause(tmp_path, lines, options, message):
    with pytest.raises(InputError, match=message):
        flexmarket("import", "meter", save(tmp_path, lines), *options)


def test_the_receipt_tells_what_was_read_and_stays_with_the_hub(tmp_path):
    case = write_case(tmp_path / "case", 24, hubs={"b": {"connection_kw": 26}})
    lines = hourly("time (UTC),load (kWh),voltage", "{t},{v}.000001,230", range(-2, 26))
    options = "--no-totals", "--tz", "-01:00", "--day", DAY, "--into", case, "--hub", "b"
    printed = flexmarket("import", "meter", save(tmp_path, lines), *options).stderr
    kept = (case / "hubs/b/receipts.txt").read_text(encoding="utf-8")
    assert printed.endswith(kept[:-1])
    for fact in (
        "UTC, from the heading 'time (UTC)'",
        "-1 h from the file's clock",
        "starts of intervals, assumed",
        "'load (kWh)' as power, energy in kWh (from its heading)",
        "Left out  'voltage'",
        "total 324 kWh, mean 13.5, least 2, greatest 25 kW",
    ):
        assert fact in kept
    assert (
        "nothing was changed"
        in flexmarket("import", "meter", tmp_path / "export.csv", *options).stderr
    )


def test_a_connection_stays_unless_the_meter_exceeds_it(tmp_path):
    case = write_case(tmp_path / "case", 24, hubs={"b": {"connection_kw": 24}})
    before = [(case / name).read_bytes() for name in ("hubs/b/hub.toml", "operator/hubs.csv")]
    file = save(tmp_path, hourly("time,load_kw", "{t},{v}.000000001"))
    flexmarket("import", "meter", file, "--into", case, "--hub", "b")
    assert [
        (case / name).read_bytes() for name in ("hubs/b/hub.toml", "operator/hubs.csv")
    ] == before


def test_a_layout_is_saved_and_used_again(tmp_path):
    file, layout = (
        save(tmp_path, hourly('when;a "b".c;x', "{t:%Hh %d%b%y};{v};3")),
        tmp_path / "own.toml",
    )
    stated = (
        "--time-format",
        "%Hh %d%b%y",
        "--column",
        'power=a "b".c',
        "--unit",
        "kW",
        "--tz",
        "+01:00",
    )
    first = flexmarket("import", "meter", file, *stated, "--save-layout", layout)
    assert numbers(first) == RISING
    assert flexmarket("import", "meter", file, "--layout", layout).stdout == first.stdout
    assert (
        numbers(flexmarket("import", "meter", file, "--layout", layout, "--column", "power=x"))
        == [3] * 24
    )
    with pytest.raises(InputError, match="exists already"):
        flexmarket("import", "meter", file, *stated, "--save-layout", layout)
    for text, message in (
        ("format = 2", "newer flexmarket"),
        ("format = 1\nunti = 1", "row 2.*'unit'"),
    ):
        layout.write_text(text)
        with pytest.raises(InputError, match=message):
            flexmarket("import", "meter", file, "--layout", layout)


def test_no_known_layout_claims_a_plain_table():
    claims = [name for name, one in known_layouts().items() if one.describes(["time", "price"], "")]
    assert claims == ["none"]


def test_numbered_half_hours_of_a_known_export(tmp_path):
    rows = (f"2024/05/17,{n},{n / 4}" for n in range(1, 49))
    file = save(tmp_path, ["受渡日,時刻コード,システムプライス(円/kWh)", *rows])
    assert flexmarket("import", "prices", file).stdout.endswith(f"{DAY}T23:30:00+09:00,12\n")


def test_a_column_gives_each_row_its_offset(tmp_path):
    rows = [f"2024-03-31 {h:02}:00,+0{1 + (h > 1)}:00,5" for h in HOURS if h != 2]
    result = flexmarket("import", "prices", save(tmp_path, ["time,UTC offset,EUR/MWh", *rows]))
    assert result.stdout.split()[2:4] == [
        "2024-03-31T01:00:00+01:00,0.005",
        "2024-03-31T03:00:00+02:00,0.005",
    ]


def test_a_title_may_rule_out_summer_time(tmp_path):
    file = save(tmp_path, ["Times in CET (no DST)", *PLAIN])
    assert f"{DAY}T00:00:00+01:00,1" in flexmarket("import", "meter", file).stdout


def test_a_workbook_with_serial_numbers_for_dates(tmp_path):
    book = openpyxl.Workbook()
    for row in (["t", "kW"], *([45429 + h / 24, h + 1] for h in HOURS)):
        book.active.append(row)
    book.save(file := tmp_path / "meter.xlsx")
    assert numbers(follow("no date in a known form", "meter", file)) == RISING


def test_clocks_that_change_at_midnight(tmp_path):
    case = write_case(tmp_path / "case", 24)
    rows = ["2025-09-06 23:00,9", *(f"2025-09-07 {h:02}:00,{h}" for h in range(1, 24))]
    options = "--tz", "America/Santiago", "--day", "2025-09-07", "--into", case
    flexmarket("import", "prices", save(tmp_path, ["Start,EUR/MWh", *rows]), *options)
    flexmarket("import", "meter", save(tmp_path, ["Start,kW", *rows]), *options, "--hub", "idle")
    assert column(case / "hubs/idle/series.csv", "power_load_kw").tolist() == RISING[:-1]


def auctions(tmp_path, *series):
    """Each of `series` is a contract, a sequence, the hours after DAY, minutes and a price."""
    start = datetime(2024, 5, 16, 22)
    parts = (
        f"<TimeSeries><contract_MarketAgreement.type>{contract}</contract_MarketAgreement.type>"
        f"<classificationSequence_AttributeInstanceComponent.position>{sequence}"
        "</classificationSequence_AttributeInstanceComponent.position><curveType>A03</curveType>"
        f"<Period><timeInterval><start>{start + timedelta(hours=first)}Z</start>"
        f"<end>{start + timedelta(hours=last)}Z</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution><Point><position>1</position>"
        f"<price.amount>{price}</price.amount></Point></Period></TimeSeries>"
        for contract, sequence, first, last, minutes, price in series
    )
    return save(tmp_path, ["<Publication_MarketDocument>", *parts, "</Publication_MarketDocument>"])


def test_the_auctions_of_an_entsoe_document(tmp_path):
    intraday = (("A07", n, 0, 24, 60, 80 + n) for n in (1, 2, 3))
    file = auctions(tmp_path, ("A01", "", 0, 24, 60, 80), *intraday)
    assert numbers(flexmarket("import", "prices", file)) == [0.08] * 24
    chosen = follow("'1', '2', '3'", "prices", file, "--where", "Contract=A07")
    assert numbers(chosen) == [0.081] * 24
    file = auctions(tmp_path, ("A01", 1, -24, 0, 60, 40), ("A01", 2, 0, 24, 60, 50))
    assert numbers(follow("only for Sequence=2", "prices", file, "--day", DAY)) == [0.05] * 24
    file = auctions(tmp_path, ("A01", 2, 0, 12, 60, 50), ("A01", 2, 12, 24, 15, 70))
    result = flexmarket("import", "prices", file)
    assert numbers(result) == [0.05] * 12 + [0.07] * 48
    assert "the file has only Sequence=2" in result.stderr


def test_a_workbooks_times_filled_down_and_its_formulas_without_results(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "a (EUR/MWh)", "b (EUR/MWh)"])
    for n in range(72):
        book.active.append([datetime(2024, 5, 16 + n // 24), n / 24, n, f"=C{n + 2}+20"])
        book.active.cell(n + 2, 2).number_format = "hh:mm"
    book.save(plain := tmp_path / "plain.xlsx")
    with ZipFile(plain) as old, ZipFile(file := tmp_path / "prices.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>0</v>", old.read(name)))
    words = "import", "prices", file, "--day", DAY, "--column"
    assert numbers(flexmarket(*words, "a")) == pytest.approx([n / 1e3 for n in range(24, 48)])
    with pytest.raises(InputError, match=r"row 26, .* cell D26 has no stored result"):
        flexmarket(*words, "b")


@pytest.fixture
def weather_case(tmp_path):
    """It starts at midnight in Central Europe."""
    plants = {"pv": [{"name": "a", "bus": 2, "capacity_kw": 1}]}
    forecast = {"irradiance_w_m2": 700, "wind_m_s": 1}
    case = write_case(tmp_path / "case", 24, forecast=forecast, tables=plants)
    prices = save(tmp_path, hourly("time,EUR/MWh", "{t}+02:00,{v}"))
    flexmarket("import", "prices", prices, "--into", case)
    return case


def test_weather_goes_by_the_zone_of_its_title_and_its_own_unit(tmp_path, weather_case):
    def measured(name):
        return column(weather_case / "operator/intraday/weather.csv", name).tolist()

    title = "latitude,utc_offset_seconds,timezone\n48.2,0,GMT\n\n"
    lines = hourly(title + "time,shortwave_radiation (W/m²),wind_m_s", "{t},{v},{v}", range(-3, 24))
    flexmarket("import", "intraday", save(tmp_path, lines), "--into", weather_case)
    assert measured("irradiance_w_m2") == list(HOURS)  # of the hour before its time
    assert measured("wind_m_s") == [0, *HOURS[:-1]]

    lines = hourly("STATIONS_ID;MESS_DATUM;GS_10;FF_10", "1;{t:%Y%m%d%H%M};36;9", range(-2, 22))
    file = save(tmp_path, with_row(lines, 9, lines[9].replace(";9", ";-999")))
    follow("row 10, field FF_10: has no value", "intraday", file, "--into", weather_case)
    assert measured("wind_m_s") == [9] * 24
    assert measured("irradiance_w_m2") == pytest.approx([100] * 24)

    file = save(tmp_path, hourly("time,sun", "{t},0.5"))
    words = "intraday", file, "--into", weather_case, "--column", "irradiance_w_m2=sun"
    with pytest.raises(InputError, match=r"(?s)is low for W/m².*--unit 'kW/m²'"):
        flexmarket("import", *words)
    assert "no shift to the case's" in flexmarket("import", *words, "--unit", "kW/m2").stderr
    assert measured("irradiance_w_m2") == [500] * 24


def test_sessions_in_utc_say_which_clock_they_are_put_on(tmp_path, weather_case):
    file = save(tmp_path, ["start,end,kWh", "2025-01-14T07:00Z,2025-01-14T15:00Z,20"])
    said = flexmarket("import", "ev", file, "--into", weather_case, "--hub", "idle").stderr
    assert "UTC+02:00, whatever their season. --tz" in said
    assert "+2 h from the file's clock" in said


SESSIONS = {  # each has one stay from 8 to 10.5 h
    "a duration": ["start,charging_time_hh_mm_ss,kWh", f"{DAY} 08:00,2:30:00,9"],
    "minutes": ["start,Duration (min),kWh", f"{DAY} 08:00,150,9"],
    "a site's zone": [
        "start,end,kWh,timezone",
        f"{DAY} 15:00 GMT,{DAY} 17:30 GMT,9,America/Los_Angeles",
    ],
    "two zones": ["start (UTC),end (CET),kWh", f"{DAY} 06:00,{DAY} 10:30,9"],
    "one date": ["Date,Start time,End time,kWh", f"{DAY},08:00,10:30,9", "Average,,,9"],
    "times apart": ["Start date,End date,Start time,End time,kWh", f"{DAY},{DAY},08:00,10:30,9"],
    "a word on another day": [
        "start,end,kWh",
        f"{DAY} 08:00,{DAY} 10:30,9",
        "2024-05-20 08:00,open,?",
    ],
}


@pytest.mark.parametrize("name", SESSIONS)
def test_forms_of_sessions(tmp_path, name):
    result = flexmarket("import", "ev", save(tmp_path, SESSIONS[name]))
    assert (numbers(result, 1), numbers(result, 2)) == ([8], [10.5])


def test_a_duration_under_an_unknown_heading(tmp_path):
    file = save(tmp_path, ["start,x,kWh", f"{DAY} 08:00,2:30,9"])
    assert numbers(follow("length of the stay", "ev", file), 2) == [10.5]
    assert numbers(follow("holds no dates", "ev", file, "--column", "plug_out=x"), 2) == [10.5]


def test_a_name_is_printed_whatever_the_locale(tmp_path):
    file = save(tmp_path, ["vehicle,start,end,kWh", f"wagen-ö,{DAY} 08:00,{DAY} 16:00,10"])
    result = CliRunner(charset="ascii").invoke(app, ["import", "ev", str(file)])
    assert "wagen-ö,8,16".encode() in result.stdout_bytes


def test_a_code_for_a_missing_value_is_no_noise(tmp_path):
    lines = hourly("time,load,load_forecast", "{t},10,10", range(40))
    result = flexmarket(
        "import", "noise", save(tmp_path, with_row(lines, 5, f"{DAY} 04:00,9999,10"))
    )
    assert "load_sigma = 0.0" in result.stdout.splitlines()
    assert "'9999' looks like a code" in result.stderr
