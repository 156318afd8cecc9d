"""Made-up files in the forms that exchanges, system operators and meters really write."""

from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest
from series_exports import AUTUMN, BERLIN, SPRING, SUMMER, flexmarket, intervals, save
from tiny_case import column, write_case

from flexmarket.case.checks import check_case
from flexmarket.importers.timestamps import parse_timestamp, zone_of_heading
from protocol.errors import InputError

IN_BERLIN = ("--tz", "Europe/Berlin")


def printed(file, *options):
    _, *rows = flexmarket("import", "prices", file, *options).stdout.split()
    return [row.split(",")[0] for row in rows], [float(row.split(",")[1]) for row in rows]


def expected(count):
    return (-20.5 + 1.25 * np.arange(count)) / 1000


def of_the_day(day, minutes):
    return [row for row in intervals(day, minutes) if f"{row[0]:%F}" == day]


def wall(t):
    return t.replace(tzinfo=None)


FORMS = {  # the heading, and a row from its start, its end, its number in the day and its length
    "zone glued to the heading": ("HourUTC", lambda a, b, n, step: f"{a.astimezone(UTC):%F %R}"),
    "ends on the clock": ("Messzeitpunkt", lambda a, b, n, step: f"{b:%d.%m.%Y %R}"),
    "ends as start plus step": ("Interval ending", lambda a, b, n, step: f"{wall(a) + step:%F %R}"),
    "ends with offsets": ("periodEnd", lambda a, b, n, step: b.isoformat()),
    "ends in UTC": ("EndTimeUTC", lambda a, b, n, step: f"{b.astimezone(UTC):%FT%R}"),
    "24:00": (
        "Datum;Uhrzeit",
        lambda a, b, n, step: f"{a:%d.%m.%Y};{b:%R}".replace("00:00", "24:00"),
    ),
    "weekday": ("Time", lambda a, b, n, step: f"{a:%a, %d %b %Y %R}"),
    "glued range": ("Zeit", lambda a, b, n, step: f"{a:%d.%m.%Y %R}-{b:%R}"),
    "range beside a date": ("Day;Zone;Hours", lambda a, b, n, step: f"{a:%A %F};DE;{a:%R}-{b:%R}"),
    "counted periods": ("Data;Ora", lambda a, b, n, step: f"{a:%Y%m%d};{n + 1}"),
    "periods by the clock": (
        "Date;Hour Ending",
        lambda a, b, n, step: f"{a:%F};{timedelta(hours=a.hour, minutes=a.minute) // step + 1}",
    ),
    "periods from 0": (
        "Hour;Date",
        lambda a, b, n, step: f"{timedelta(hours=a.hour, minutes=a.minute) // step};{a:%F}",
    ),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("day", [SPRING, SUMMER, AUTUMN])
@pytest.mark.parametrize("minutes", [15, 60])
def test_every_way_to_give_an_interval(tmp_path, form, day, minutes):
    (heading, write), rows = FORMS[form], of_the_day(day, minutes)
    step = timedelta(minutes=minutes)
    lines = [f"{write(a, b, n, step)};{p:.2f}" for n, (a, b, p) in enumerate(rows)]
    times, prices = printed(save(tmp_path, [f"{heading};EUR/MWh", *lines]), *IN_BERLIN)
    assert times == [a.isoformat() for a, _, _ in rows]
    assert prices == pytest.approx(expected(len(rows)))


@pytest.mark.parametrize(
    ("heading", "hours"),
    [
        *((heading, 0) for heading in ("HourUTC", "HOURUTC", "UTCTime", "INTERVALSTARTTIME_GMT")),
        *(("TimeCET", 2), ("time [UTC+0530]", 5.5), ("datetime_beginning_ept", -4)),
        *(("Time (Europe/Helsinki)", 3), ("HourDK", None), ("Outcome", None), ("Estimate", None)),
    ],
)
def test_a_zone_in_a_heading(heading, hours):
    zone = zone_of_heading(heading)
    assert (zone and zone.utcoffset(datetime(2024, 7, 1)) / timedelta(hours=1)) == hours


@pytest.mark.parametrize(
    "cell",
    [
        "Saturday, May 3rd, 2025 1 pm",
        "Sa., 03.05.2025 13:00 Uhr",
        "Samstag, 3. Mai 2025 um 13:00",
        "2025-05-03 (Sat) 13:00",
        "Sat May  3 13:00:00 2025",
        "202505031300",
    ],
)
def test_more_ways_to_write_a_time(cell):
    assert parse_timestamp(cell, day_first=True).time == datetime(2025, 5, 3, 13)


def test_aemo_stamps_the_end(tmp_path):
    ends = [datetime(2020, 6, 1) + timedelta(minutes=30 * n) for n in range(1, 90)]
    rows = [f"VIC1,{t:%Y/%m/%d %T},4000,{10 * (1 + n // 2)}" for n, t in enumerate(ends)]
    file = save(tmp_path, ["REGION,SETTLEMENTDATE,TOTALDEMAND,RRP", *rows])
    times, prices = printed(file, "--day", "2020-06-01")
    assert (times[0], prices[:3]) == ("2020-06-01T00:00:00+10:00", [0.01, 0.01, 0.02])


def test_times_says_what_the_file_does_not(tmp_path):
    file = save(tmp_path, ["t,EUR/MWh", *(f"{b:%F %R},{p}" for _, b, p in intervals(SUMMER, 60))])
    assert printed(file, "--day", SUMMER, "--times", "end")[1] == pytest.approx(expected(24))
    assert "--times end" in flexmarket("import", "prices", file, "--day", SUMMER).stderr

    hours = [datetime(2024, 1, 1, tzinfo=UTC) + timedelta(hours=n) for n in range(48)]
    file = save(tmp_path, ["t,EUR/MWh", *(f"{t.astimezone(BERLIN).isoformat()},5" for t in hours)])
    with pytest.raises(InputError, match="may be the starts or the ends"):
        printed(file, "--day", "2024-01-02")


def test_the_unit_is_judged_by_every_day_of_the_file(tmp_path):
    rows = [f"{day}.08.2024 {h:02}:00;{p}" for day, p in ((10, 45), (11, 0.5)) for h in range(24)]
    file = save(tmp_path, ["Delivery Start (CET);NO1 Price (EUR)", *rows])
    with pytest.raises(InputError, match=r"values of 2024-08-10 are high .* give --unit"):
        printed(file, "--day", "2024-08-11")
    assert printed(file, "--day", "2024-08-11", "--unit", "MWh")[1] == [0.0005] * 24


@pytest.mark.parametrize(
    ("top", "ending"),
    [
        (["time,price", "UTC,EUR/MWh"], ""),
        (["time,price", ",€/MWh"], ""),
        (["time,price", "[-],[EUR/MWh]"], ""),
        (["All prices in EUR/MWh", "time,price"], ""),
        (["time,price,unit"], ",EUR/MWh"),
    ],
)
def test_a_unit_under_over_or_beside_the_heading(tmp_path, top, ending):
    file = save(tmp_path, [*top, *(f"{SUMMER} {hour:02}:00,0.5{ending}" for hour in range(24))])
    assert printed(file, "--column", "price")[1] == [0.0005] * 24


def test_a_row_for_each_zone(tmp_path):
    names = {"CAPITL": (61751, 31), "N.Y.C.": (61752, 32)}
    rows = [
        f'"01/15/2024 {hour:02}:00","{name}",{number},{price + hour},1.2'
        for hour in range(24)
        for name, (number, price) in names.items()
    ]
    file = save(
        tmp_path, ["Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)", *rows]
    )
    options = "--column", "LBMP", "--tz", "America/New_York"
    with pytest.raises(InputError, match=r"(?s)differ in 'Name'.*--where Name=N\.Y\.C\."):
        printed(file, *options)
    prices = printed(file, *options, "--where", "Name=N.Y.C.")[1]
    assert (prices[0], prices[23]) == (0.032, 0.055)


def test_every_column_is_offered_and_no_part_of_a_price_is_taken(tmp_path):
    rows = [f"1/13/2025 {hour:02}:00,A,30,34,4" for hour in range(24)]
    head = (
        "datetime_beginning_utc,pnode_name,system_energy_price_da,total_lmp_da,congestion_price_da"
    )
    with pytest.raises(InputError, match="'system_energy_price_da', 'total_lmp_da', 'congestion"):
        printed(save(tmp_path, [head, *rows]), "--unit", "MWh")
    wide = ["time," + ",".join(f"zone{n}" for n in range(50)), f"{SUMMER} 00:00" + ",1" * 50]
    with pytest.raises(InputError, match="'zone49'"):
        printed(save(tmp_path, wide))


def entsoe_xml(curve, positions):
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{49 + n}</price.amount></Point>"
        for n in positions
    )
    return [
        '<?xml version="1.0"?><Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16">',
        f"<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><curveType>{curve}</curveType>",
        "<Period><timeInterval><start>2024-05-09T22:00Z</start><end>2024-05-10T22:00Z</end>",
        f"</timeInterval><resolution>PT60M</resolution>{points}</Period></TimeSeries>",
        "</Publication_MarketDocument>",
    ]


def test_entsoe_xml(tmp_path):
    times, prices = printed(save(tmp_path, entsoe_xml("A01", range(1, 25))))
    assert (times[0], prices[0], prices[23]) == (f"{SUMMER}T00:00:00+02:00", 0.05, 0.073)
    held = printed(save(tmp_path, entsoe_xml("A03", [1, 3])))[1]
    assert held == [0.05] * 2 + [0.052] * 22
    with pytest.raises(InputError, match=r"row 2, field Price \(EUR/MWh\): has no value"):
        printed(save(tmp_path, entsoe_xml("A01", [1, 3])))


@pytest.mark.parametrize(
    ("command", "content", "message"),
    [
        ("prices", b'{"data": []}', "is JSON, .* CSV, an Excel workbook .* XML"),
        ("prices", b"<?xml version='1.0'?><rss/>", "is XML, which is not read"),
        ("ev", b"\xd0\xcf\x11\xe0", "is an Excel 97-2003 workbook"),
        ("meter", b"PAR1\x00", "is a Parquet file"),
        ("gas", b"function mgc = two\nmgc.junction = [];", "is a matgas file, .* pandapipes"),
        ("power", b"Clear\nNew Circuit.a basekv=11", "is an OpenDSS script, .* MATPOWER"),
        ("power", b"<?xml version='1.0'?>\n<rdf:RDF/>", "is CIM or CGMES XML"),
    ],
)
def test_a_format_that_is_not_read_is_named(tmp_path, command, content, message):
    (tmp_path / "file.m").write_bytes(content)
    with pytest.raises(InputError, match=message):
        flexmarket("import", command, tmp_path / "file.m")


def test_a_workbook_with_dates_times_and_several_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Made up for a test"])
    for name, price in (("North", 1.234), ("South", 5)):
        sheet = book.create_sheet(name)
        sheet.append([None, "Date", "To", "Price (EUR/MWh)"])
        for hour in range(24):
            sheet.append([None, datetime(2024, 5, 10), timedelta(hours=hour + 1), price + hour])
        sheet.merge_cells("B2:B25")
    book.save(file := tmp_path / "prices.xlsx")
    with pytest.raises(InputError, match="'North', 'South' each have a table; choose one with"):
        printed(file)
    assert printed(file, "--sheet", "north")[1] == pytest.approx((1.234 + np.arange(24)) / 1e3)


def days(first, count):
    start = datetime.fromisoformat(first).replace(tzinfo=BERLIN).astimezone(UTC)
    times = ((start + timedelta(hours=n)).astimezone(BERLIN) for n in range(24 * count + 1))
    return ["time,price (EUR/MWh)", *(f"{t.isoformat()},{50 + n}" for n, t in enumerate(times))]


@pytest.mark.parametrize(
    ("first", "steps", "after"), [(SUMMER, 48, 48), (SUMMER, 36, 36), ("2024-03-30", 48, 47)]
)
def test_prices_fill_several_days(tmp_path, first, steps, after):
    case = write_case(tmp_path / "case", steps, hubs={"b": {"power": np.arange(steps)}})
    flexmarket("import", "prices", save(tmp_path, days(first, 3)), "--day", first, "--into", case)
    hub = check_case(case, day_ahead=False).hubs["b"]
    assert hub.prices[0] == pytest.approx((50 + np.arange(after)) / 1e3)
    assert hub.site.load_kw["power"][[25, -1]].tolist() == [25, steps - 1]
    with pytest.raises(InputError, match=r"has no rows? for 2024-05-11"):
        flexmarket("import", "prices", save(tmp_path, days(SUMMER, 1)), "--into", case)


def test_prices_fill_a_horizon_from_noon_and_a_hubs_own_folder(tmp_path):
    hub = write_case(tmp_path / "case", 24, hubs={"b": {"start": "2020-01-01T12:00"}}) / "hubs/b"
    flexmarket("import", "prices", save(tmp_path, days(SUMMER, 3)), "--day", SUMMER, "--into", hub)
    assert column(hub / "prices.csv", "power_price") == pytest.approx((62 + np.arange(24)) / 1e3)
    assert f"{SUMMER}T12:00:00+02:00" in (hub / "hub.toml").read_text()


def test_vehicles_and_measured_series_fill_several_days(tmp_path):
    case = write_case(tmp_path / "case", 48, forecast={"load": 70})
    rows = [
        "plug_in,plug_out,kWh",
        f"{SUMMER} 18:00,2024-05-11 07:00,9",
        "2024-05-11 18:30,2024-05-11 23:00,9",
    ]
    flexmarket("import", "ev", save(tmp_path, rows), "--into", case, "--hub", "idle")
    assert column(case / "hubs/idle/evs.csv", "arrival_h").tolist() == [18, 42.5]
    file = save(tmp_path, ["time,load", *days(SUMMER, 2)[1:-1]])
    flexmarket("import", "intraday", file, "--into", case)
    assert column(case / "operator/intraday/profiles.csv", "load").tolist() == list(range(50, 98))


HOURS = range(24)
LAYOUTS = {  # each gives 30 + hour per MWh on 14 May 2024 in Berlin
    "zone in a column": ["Datum;Zeitzone;von;EUR/MWh"]
    + [f"{13 + (h + 22) // 24}.05.2024;UTC;{(h + 22) % 24:02}:00;{30 + h}" for h in HOURS],
    "zone in the title": ["Prices (UTC)", "time;EUR/MWh"]
    + [f"{13 + (h + 22) // 24}.05.2024 {(h + 22) % 24:02}:00;{30 + h}" for h in HOURS],
    "24:00 as 00:00": ["Datum;Uhrzeit;EUR/MWh"]
    + [f"14.05.2024;{(h + 1) % 24:02}:00;{30 + h}" for h in HOURS],
    "an end in two zones": ["Interval,GMTIntervalEnd,LMP ($/MWh)"]
    + [
        f"{t + timedelta(hours=2)},{t},{30 + h}"
        for h in HOURS
        for t in [datetime(2024, 5, 13, 23) + timedelta(hours=h)]
    ],
    "published first": ["published,time,EUR/MWh"]
    + [f"2024-05-13 {h:02}:00,2024-05-14 {h:02}:00,{30 + h}" for h in HOURS],
    "last second": ["time,EUR/MWh"] + [f"2024-05-14 {h:02}:59:59,{30 + h}" for h in HOURS],
    "hour in the date": ["Date (HE),$/MWh"] + [f"05/14/2024 {h + 1:02},{30 + h}" for h in HOURS],
    "preamble and footer": ["Zeitraum;14.05.2024;24", "Zeit;Preis (ct/kWh)"]
    + [f"14.05.2024 {h:02}:00;{3 + h / 10:.1f}" for h in HOURS]
    + ["Ende"],
    "no heading for the time": [",snt/kWh"] + [f"2024-05-14 {h:02}:00,{3 + h / 10}" for h in HOURS],
    "a row per day": [
        "In EUR/MWh",
        "Day," + ",".join(f"Hour {h + 1}" for h in HOURS),
        "14/05/2024," + ",".join(str(30 + h) for h in HOURS),
    ],
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_rarer_layouts(tmp_path, name):
    times, prices = printed(save(tmp_path, LAYOUTS[name]), *IN_BERLIN)
    assert times[0] == "2024-05-14T00:00:00+02:00"
    assert prices == pytest.approx((30 + np.arange(24)) / 1e3)


@pytest.mark.parametrize(
    ("day", "numbers"),
    [
        ("2024-11-03", [1, 2, 25, *range(3, 25)]),
        ("2024-03-10", [1, *range(3, 25)]),
        ("2024-05-14", [f"{hour + 1},{part + 1}" for hour in HOURS for part in range(4)]),
    ],
)
def test_american_hour_numbers(tmp_path, day, numbers):
    head = "Date,Hour Ending" + ",Interval" * (len(numbers) == 96) + ",$/MWh"
    file = save(tmp_path, [head, *(f"{day},{number},{n}" for n, number in enumerate(numbers))])
    prices = printed(file, "--tz", "America/New_York")[1]
    assert prices == pytest.approx(np.arange(len(numbers)) / 1e3)


def test_a_file_in_utc_goes_onto_the_clock_of_the_case(tmp_path):
    case = write_case(tmp_path / "case", 24)
    flexmarket("import", "prices", save(tmp_path, days(SUMMER, 1)), "--day", SUMMER, "--into", case)
    rows = [f"{a.astimezone(UTC):%F %R},{a.hour}" for a, _, _ in intervals(SUMMER, 60)]
    hub = "--into", case, "--hub", "idle"
    flexmarket("import", "meter", save(tmp_path, ["time (UTC),load (kW)", *rows]), *hub)
    assert column(case / "hubs/idle/series.csv", "power_load_kw").tolist() == list(HOURS)
    rows = ["plug_in,plug_out,kWh", f"{SUMMER}T16:00Z,{SUMMER}T20:00Z,9"]
    flexmarket("import", "ev", save(tmp_path, rows), *hub)
    assert column(case / "hubs/idle/evs.csv", "arrival_h").tolist() == [18]
