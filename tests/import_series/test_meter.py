from datetime import datetime, timedelta

import numpy as np
import pytest
from series_exports import flexmarket, save
from tiny_case import column, write_case

from flexmarket.case.checks import check_case
from protocol.errors import InputError

DAY = ("--day", "2024-01-02", "--tz", "Europe/Vienna")
SUN_KW = np.where((np.arange(24) >= 10) & (np.arange(24) < 14), 5.0, 0)


@pytest.fixture
def case(tmp_path):
    return write_case(tmp_path / "case", 96, 15, forecast={"load": 1}, hubs={"b": {"power": 9}})


@pytest.fixture
def quarter_hours(tmp_path):
    """Stamped at their ends: 1 kW, and 3.6 kW from 12:00 to 12:15 of the second day."""
    ends = [datetime(2024, 1, 1) + timedelta(minutes=15 * n) for n in range(1, 193)]
    rows = (f"{t:%d.%m.%Y %R};0,{900 if f'{t:%d %R}' == '02 12:15' else 250}000;" for t in ends)
    return save(tmp_path, ["Messzeitpunkt;Verbrauch (kWh);", *rows])


def hourly(tmp_path, **columns):
    values = np.broadcast_arrays(*columns.values(), np.zeros(24))[:-1]
    rows = (
        ",".join([f"2024-01-02 {h:02}:00", *map(str, row)])
        for h, row in enumerate(np.array(values).T)
    )
    return save(tmp_path, [",".join(["time", *columns]), *rows])


def printed(file, *options):
    head, *rows = flexmarket("import", "meter", file, *options).stdout.split()
    values = np.array([row.split(",")[1:] for row in rows], dtype=float).T
    return dict(zip(head.split(",")[1:], values.tolist(), strict=True))


def test_energy_by_interval_becomes_the_hubs_load(case, quarter_hours):
    flexmarket("import", "meter", quarter_hours, *DAY, "--into", case, "--hub", "b")
    assert (
        column(case / "hubs/b/series.csv", "power_load_kw").tolist() == [1] * 48 + [3.6] + [1] * 47
    )


def test_it_is_no_factor_on_a_feeder(case, quarter_hours):
    options = *DAY, "--into", case, "--column", "load=Verbrauch"
    with pytest.raises(InputError, match=r"is in kWh; a profile is a factor.* import meter"):
        flexmarket("import", "intraday", quarter_hours, *options)
    quarter_hours.write_text(quarter_hours.read_text().replace(" (kWh)", ""))
    with pytest.raises(InputError, match=r"has a mean of 0\.2568 and its forecast of 1"):
        flexmarket("import", "intraday", quarter_hours, *options)


@pytest.mark.parametrize(
    "columns",
    [
        {"Load (kW)": 2, "PV (kW)": SUN_KW},
        {"Consumption (Wh)": 2000, "Production (Wh)": -1000 * SUN_KW},
        {"net_kw": 2 - SUN_KW, "solar_mw": SUN_KW / 1e3},
        {"Home (kW)": 2, "Solar (kW)": SUN_KW, "Powerwall (kW)": 1, "Grid (kW)": 1 - SUN_KW},
        {"Bezug HT kWh": 0.5, "Bezug NT kWh": 1.5, "Abgabe kWh": SUN_KW, "Produced kWh": SUN_KW},
        {"power_kw": 2 - SUN_KW, "pv_kw": SUN_KW},
        {"Bezug kWh": 2 * (SUN_KW == 0), "Einspeisung kWh": 0.6 * SUN_KW, "Erzeugung kWh": SUN_KW},
    ],
)
def test_gross_and_net_readings_give_the_same_load_and_pv(tmp_path, columns):
    found = printed(hourly(tmp_path, **columns))
    assert found == {"power_load_kw": [2] * 24, "pv_kw": SUN_KW.tolist()}


def test_a_net_reading_alone_is_the_hubs_exchange(tmp_path):
    hub = {"pv": {"capacity_kw": 90}, "sun": 800, "boiler": {"heat_kw": 50}, "connection_kw": 100}
    case = write_case(tmp_path / "case", 24, hubs={"b": hub})
    file = hourly(tmp_path, net_kw=300 - 70 * SUN_KW, heat_kwh=30)
    flexmarket("import", "meter", file, "--into", case, "--hub", "b")
    flexmarket("day-ahead", case)
    assert column(case / "hubs/b/day_ahead.csv", "p_kw") == pytest.approx(300 - 70 * SUN_KW)
    assert column(case / "hubs/b/day_ahead.csv", "gas_m3h") == pytest.approx(30 / 9)
    assert check_case(case).operator.hubs[0].connection_kw == 300


def test_a_row_for_each_register(tmp_path):
    rows = [
        f"02-01-2024;{hour:02}:00;{register} {'Dag' if hour > 6 else 'Nacht'};{kwh};kWh"
        for hour in range(24)
        for register, kwh in (("Afname", 2), ("Injectie", SUN_KW[hour]))
    ]
    file = save(tmp_path, ["Van (datum);Van (tijdstip);Register;Volume;Eenheid", *rows])
    found = printed(file, "--day-first")
    assert np.subtract(found["power_load_kw"], found["pv_kw"]) == pytest.approx(2 - SUN_KW)


def test_running_totals(tmp_path):
    times = [datetime(2024, 1, 2) + timedelta(hours=n) for n in range(25)]
    rows = [f"{t:%F %R},{5000 + 2 * n + (n > 12)}" for n, t in enumerate(times)]
    load_kw = [2] * 12 + [3] + [2] * 11
    assert printed(save(tmp_path, ["Zeit,Zählerstand (kWh)", *rows]))["power_load_kw"] == load_kw
    file = save(tmp_path, ["time,kWh", *rows])
    with pytest.raises(InputError, match="may hold running totals"):
        printed(file)
    assert printed(file, "--totals")["power_load_kw"] == load_kw


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"load": 2}, "field load: names no unit"),
        ({"load_kvar": 2}, "neither active power nor energy"),
        ({"a_kw": 1, "b_kw": 2}, "say which column is which.*'a_kw', 'b_kw'"),
        ({"Bezug kWh": 1, "Lieferung kWh": 2}, "say which column is which"),
        ({"load_kw": 9, "import_kw": 1, "export_kw": 0, "pv_kw": 0}, "is not import − export"),
        ({"Daily yield (kWh)": np.cumsum(SUN_KW)}, "may hold running totals"),
        ({"Energy (kWh)": 12000 + np.arange(24) // 5}, "may hold running totals"),
        ({"gas_kwh": 1}, "say which column is which"),
        ({"heat_kw": -1}, "has negative values"),
        ({"import_kw": 1, "pv_kw": SUN_KW}, "without both import and export"),
        ({"load_kw": 1, "export_kw": 0, "pv_kw": SUN_KW}, "may or may not include"),
        ({"net_kw": SUN_KW - 2, "pv_kw": SUN_KW}, "positive when drawing"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, columns, message):
    with pytest.raises(InputError, match=message):
        printed(hourly(tmp_path, **columns))


def test_measured_weather_is_converted_to_the_cases_units(tmp_path):
    plants = {"pv": [{"name": "a", "bus": 2, "capacity_kw": 1}]}
    weather = {"irradiance_w_m2": 1, "wind_m_s": 1}
    case = write_case(tmp_path / "case", 24, forecast=weather, tables=plants)
    file = hourly(tmp_path, **{"GHI (J/cm²)": 36, "Wind (km/h)": 36})
    roles = "--column", "irradiance_w_m2=GHI", "--column", "wind_m_s=Wind"
    flexmarket("import", "intraday", file, "--into", case, *roles)
    measured = check_case(case, day_ahead=False).operator.measured_weather
    assert (measured["irradiance_w_m2"][0], measured["wind_m_s"][0]) == (100, 10)
