import csv

import pytest
from series_exports import SPRING, flexmarket, intervals, plain, save

from agent_kit.inputs.problems import Problems
from hub_agent.data import read_hub
from protocol.errors import InputError

SESSIONS = [
    "session_ID;Garage_ID;User_ID;Start_plugin;Start_plugin_hour;End_plugout;El k Wh",
    "1;North;A-1;30.03.2024 18:00;18;31.03.2024 06:00;20,00",
    "2;North;A-1;31.03.2024 17:30;17;01.04.2024 07:00;10,00",
    "3;South;=cmd();31.03.2024 10:00;10;31.03.2024 12:00;100,00",
    "4;South;B-2;31.03.2024 10:00;10;NA;5,00",
    "5;South;B-2;02.04.2024 10:00;10;02.04.2024 11:00;5,00",
]


def fleet(tmp_path, lines, *options):
    result = flexmarket("import", "ev", save(tmp_path, lines), *options)
    rows = list(csv.DictReader(result.stdout.splitlines()))
    return [(row.pop("ev"), *map(float, list(row.values())[:6])) for row in rows], result.stderr


def test_sessions_become_stays(tmp_path):
    stays, notes = fleet(tmp_path, SESSIONS)
    assert stays == [  # half of the first session's 20 kWh is drawn before midnight
        ("A-1", -6, 6, 54 - 9.5, 54, 60, 7.4),
        ("A-1", 17.5, 31, 54 - 9.5, 54, 60, 7.4),
        ("_cmd__", 10, 12, 12.1, 107.1, 119, 50.1),
    ]
    assert "Left out 1 sessions that lack a time or the energy (rows 5)" in notes
    assert "Raised charge_kw of 1 vehicles" in notes


def test_columns_by_role_in_wh_and_utc(tmp_path):
    lines = ["a,b,Energy (Wh)", "2024-05-10T06:00Z,2024-05-10T08:00Z,2000"]
    options = ["--column", "plug_in=a", "--column", "plug-out=b", "--tz", "Europe/Oslo"]
    assert fleet(tmp_path, lines, *options)[0] == [("row 2", 8, 10, 52.1, 54, 60, 7.4)]


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (SESSIONS, ["--day", "2024-05-01"], "has no session on 2024-05-01"),
        (SESSIONS, ["--where", "garage=Nroth"], "did you mean 'North'"),
        ([*SESSIONS, "6;N;C;soon;1;NA;1"], [], "row 7, field Start_plugin: 'soon' is not a date"),
        (["a,b,kwh", "2024-05-10 06:00,2024-05-10 08:00,2"], [], "--column plug_in=HEADING"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, lines, options, message):
    with pytest.raises(InputError, match=message):
        fleet(tmp_path, lines, *options)


def test_a_fleet_enters_a_hub_on_the_case_s_clock(tmp_path, small):
    prices = save(tmp_path, plain(intervals(SPRING)))
    flexmarket("import", "prices", prices, "--day", SPRING, "--into", small)
    again = "6;North;a-1;31.03.2024 06:00;6;31.03.2024 06:05;0,10"
    at_once = "7;North;A-1;31.03.2024 06:10;6;31.03.2024 07:00;1,00"
    lines = [*SESSIONS, again, at_once]
    fleet(tmp_path, lines, "--where", "garage=north", "--into", small, "--hub", "res01")
    evs = read_hub(small / "hubs/res01", Problems()).evs
    assert {name: [stay.departure_h for stay in ev.stays] for name, ev in evs.items()} == {
        "A-1": [5, 5.083333, 30],
        "A-1 #2": [6],
    }
    with pytest.raises(InputError, match="did you mean 'res01'"):
        fleet(tmp_path, lines, "--into", small, "--hub", "../res01")
