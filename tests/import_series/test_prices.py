import numpy as np
import pytest
import series_exports as forms
from series_exports import AUTUMN, SPRING, SUMMER, flexmarket, intervals, save

from agent_kit.inputs.problems import Problems
from flexmarket.importers.horizon import read_horizon
from flexmarket.importers.timestamps import parse_timestamp
from hub_agent.data import read_hub
from operator_agent.data import read_operator
from protocol.errors import InputError

FORMS = [forms.smard_german, forms.smard_english, forms.smard_split, forms.entsoe, forms.elia]
DAYS = [  # the day, its steps, and the times of steps 8 and 12
    (SPRING, 92, "03:00:00+02:00", "04:00:00+02:00"),
    (SUMMER, 96, "02:00:00+02:00", "03:00:00+02:00"),
    (AUTUMN, 100, "02:00:00+02:00", "02:00:00+01:00"),
]


def expected(steps):
    return (-20.5 + 1.25 * np.arange(steps)) / 1000


def printed(tmp_path, lines, *options):
    header, *rows = flexmarket("import", "prices", save(tmp_path, lines), *options).stdout.split()
    assert header == "time,price"
    return [row.split(",")[0] for row in rows], [float(row.split(",")[1]) for row in rows]


def import_day(case, day, minutes=15):
    export = save(case.parent, forms.smard_german(intervals(day, minutes)))
    return flexmarket("import", "prices", export, "--day", day, "--into", case)


def read(case):
    problems = Problems()
    hub = read_hub(case / "hubs/res01", problems)
    operator = read_operator(case / "operator", problems)
    problems.raise_any()
    return hub, operator


@pytest.mark.parametrize("form", [*FORMS, forms.plain])
@pytest.mark.parametrize(("day", "steps", "eighth", "twelfth"), DAYS)
def test_every_export_gives_the_day_per_kwh(tmp_path, form, day, steps, eighth, twelfth):
    times, prices = printed(tmp_path, form(intervals(day)), "--day", day)
    assert prices == pytest.approx(expected(steps))
    assert (times[8], times[12]) == (f"{day}T{eighth}", f"{day}T{twelfth}")


def test_the_repeated_hour_of_a_file_with_the_newest_row_first(tmp_path):
    lines = ["t;ct/kWh", *(f"{a:%F %R};{p / 10:.4f}" for a, _, p in intervals(AUTUMN)[::-1])]
    _, prices = printed(tmp_path, lines, "--day", AUTUMN, "--tz", "europe/berlin")
    assert prices == pytest.approx(expected(100))


def test_the_day_runs_in_the_zone_asked_for(tmp_path):
    lines = forms.entsoe(intervals(SUMMER))
    times, prices = printed(tmp_path, lines, "--day", SUMMER, "--tz", "Europe/Helsinki")
    assert (times[0], prices[0], len(times)) == (f"{SUMMER}T00:00:00+03:00", -0.0255, 96)


def test_a_column_by_name(tmp_path):
    lines = forms.smard_german(intervals(SUMMER))
    assert printed(tmp_path, lines, "--day", SUMMER, "--column", "belgien")[1] == [1.2345] * 96


def test_a_bad_first_cell_does_not_switch_to_another_country(tmp_path):
    lines = forms.smard_german(intervals(SUMMER)[4:])
    lines[1] = lines[1].replace("-20,50", "#WERT!")
    with pytest.raises(InputError, match=r"row 2, field Deutschland.*is not a number"):
        printed(tmp_path, lines, "--day", SUMMER)


@pytest.mark.parametrize(
    "cell",
    [
        "2025-05-03T13:45:00.000",
        "3.5.25 13:45",
        "03/05/2025 1:45 pm",
        "03-May-2025 13:45",
        "3. Mai 2025, 13.45",
        "May 3, 2025 1:45\u202fPM",
        "2025/05/03 13:45 - 14:00",
    ],
)
def test_ways_to_write_a_time(cell):
    assert parse_timestamp(cell, day_first=True).time.isoformat() == "2025-05-03T13:45:00"


def hourly(head="time,price", stamp="2024-05-10 {:02}:00", price=0.1, hours=range(24)):
    return [head, *(f"{stamp.format(hour)},{price}" for hour in hours)]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (hourly(hours=[*range(5), *range(6, 24)]), [], "has no row for 2024-05-10T05:00"),
        (hourly(hours=range(23)), [], "has no row for 2024-05-10T23:00"),
        ([*hourly(), "2024-05-10 03:00,0.2"], [], "is also in row 5, with another value"),
        ([*hourly(), "2024-02-30 03:00,0.2"], [], "row 26, field time: .* that exists"),
        ([*hourly(hours=range(23)), "2024-05-10 23:00,-"], [], "row 25, field price: has no value"),
        (hourly(price=85), [], "give --unit"),
        (hourly("time,EUR/MWh"), ["--unit", "kwh"], "is in MWh, but --unit says kWh"),
        (hourly("time,Load [MW]"), [], "is not a price"),
        (hourly("time,Netzlast [MWh]"), [], "is not a price"),
        (hourly("time,a,b", price="1,2"), [], "choose the price with --column, from 'a', 'b'"),
        (hourly(), ["--column", "prise"], "did you mean 'price'"),
        (hourly(), ["--day", SPRING], "its days run from 2024-05-10 to 2024-05-10"),
        (hourly(stamp="10/05/2024 {}:00"), [], "--day-first or --month-first"),
        (hourly(stamp=SPRING + " {}:00"), ["--tz", "Europe/Paris"], "02:00:00 does not exist"),
        (hourly()[1:], [], "no header row"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, lines, options, message):
    with pytest.raises(InputError, match=message):
        printed(tmp_path, lines, *options)


def test_options_settle_what_is_unclear(tmp_path):
    lines = hourly(stamp="10/05/2024 {}:00", price=85)
    times, prices = printed(tmp_path, lines, "--month-first", "--unit", "MWh", "--tz", "-05:00")
    assert (times[0], prices) == ("2024-10-05T00:00:00-05:00", [0.085] * 24)


@pytest.mark.parametrize(
    ("minutes", "per_step"),
    [(60, np.repeat(expected(24), 4)), (5, expected(288).reshape(96, 3).mean(axis=1))],
)
def test_every_agent_gets_the_prices_on_the_case_s_steps(small, minutes, per_step):
    before = (small / "hubs/res01/prices.csv").read_bytes()
    gas = read(small)[0].prices[1]
    result = import_day(small, SUMMER, minutes)
    for agent in read(small):
        assert agent.prices == pytest.approx(np.array([per_step, gas]))
    assert (small / "backups/001/hubs/res01/prices.csv").read_bytes() == before
    assert "flexmarket day-ahead" in result.stderr


@pytest.mark.parametrize(
    ("day", "sources", "shift_h"),
    [(SPRING, [*range(8), *range(12, 96)], -1), (AUTUMN, [*range(12), *range(8, 96)], 1)],
)
def test_a_change_of_clocks_regrids_the_case_by_wall_time(small, day, sources, shift_h):
    old_hub, old_operator = read(small)
    (small / "operator/day_ahead.csv").write_text("stale")
    import_day(small, day)
    hub, operator = read(small)
    assert read_horizon(small).steps == hub.settings.steps == len(sources)
    assert hub.site.load_kw["power"] == pytest.approx(old_hub.site.load_kw["power"][sources])
    assert operator.premiums == pytest.approx(old_operator.premiums[:, sources])
    assert operator.prices[0] == pytest.approx(expected(len(sources)))
    assert not (small / "operator/day_ahead.csv").exists()
    for name, ev in hub.evs.items():
        for new, old in zip(ev.stays, old_hub.evs[name].stays, strict=True):
            assert new.departure_h == pytest.approx(old.departure_h + shift_h)
            assert new.arrival_h == pytest.approx(old.arrival_h + shift_h * (old.arrival_h > 3))

    import_day(small, SUMMER)
    kept = sorted(set(sources))
    load_kw = read(small)[0].site.load_kw["power"]
    assert load_kw[kept] == pytest.approx(old_hub.site.load_kw["power"][kept])


def test_a_stay_that_loses_its_hour_stays_possible(small):
    (small / "hubs/res01/evs.csv").write_text(
        "ev,arrival_h,departure_h,arrival_kwh,departure_kwh,capacity_kwh,charge_kw\n"
        "tight,1,4,10,38,60,10\nbrief,2.1,2.9,10,11,60,10\n"
    )
    notes = import_day(small, SPRING).stderr
    ((stay,),) = (ev.stays for ev in read(small)[0].evs.values())
    assert (stay.departure_h, stay.departure_kwh) == (3, pytest.approx(10 + 2 * 9.5, abs=1e-3))
    assert "Left out a stay of brief" in notes


def test_one_faulty_file_leaves_the_whole_case_alone(small):
    (small / "hubs/res01/series.csv").write_text("step,power_load_kw\n0,1\n")
    before = {path: path.read_bytes() for path in small.rglob("*.*")}
    with pytest.raises(InputError, match=r"case.hubs.res01.series\.csv"):
        import_day(small, SPRING)
    assert {path: path.read_bytes() for path in small.rglob("*.*")} == before
