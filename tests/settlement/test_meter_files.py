"""Meter files that could be misread, and what else lies in their folder."""

import tomllib

import pytest
from metered import by_hub, readings, written
from pytest import approx

from flexmarket.settlement.meter_layout import MeterLayout, _as_toml
from flexmarket.settlement.settle import settle
from protocol.errors import InputError


@pytest.fixture
def folder(result):
    """In three hourly steps, the shop is paid 3 for drawing 40 kW at step 1, and not 50."""
    return result("two_hubs")


@pytest.fixture
def meters(tmp_path):
    (path := tmp_path / "meters").mkdir()
    return path


def shop(folder):
    return [row["p_kw"] for (_, hub), row in readings(folder).items() if hub == "shop"]


def export(path, kw, first=0, minutes=15, heading="time,net kW"):
    """`first` is the first row's time, in minutes from midnight."""
    times = (divmod(first + minutes * n, 60) for n in range(len(kw)))
    rows = (f"2025-05-11 {h:02}:{m:02},{value}" for (h, m), value in zip(times, kw, strict=True))
    path.write_text("\n".join([heading, *rows, ""]))


def quarters(kw):
    return [value for value in kw for _ in range(4)]


def state(path, text):
    path.write_text(f"format = 1\n{text}\n")


def paid(folder, meters, **flags):
    return by_hub(settle(folder, meters, **flags))["shop"]["paid"]


def test_an_export_that_begins_one_interval_late_must_say_what_its_times_are(folder, meters):
    export(meters / "shop.csv", quarters(shop(folder)), first=15)
    with pytest.raises(InputError, match=r'lacks the first interval.*times = "end".*shop.toml'):
        settle(folder, meters)
    assert not (folder / "settlement").exists()
    state(meters / "shop.toml", 'times = "end"')
    assert paid(folder, meters) == approx(3, abs=0.02)
    state(meters / "shop.toml", 'times = "start"')
    first, second, _ = shop(folder)
    short = (first - second) / 4
    assert paid(folder, meters) == approx(0.3 * (10 - short * (1 + 11 / 7)), abs=0.02)


def test_ends_of_intervals_show_in_the_fit_of_a_longer_export(folder, meters):
    export(meters / "shop.csv", [50, *quarters(shop(folder)), 50, 50])
    with pytest.raises(InputError, match="far better with each time as the end of its interval"):
        settle(folder, meters, start="2025-05-11")
    state(meters / "layout.toml", 'times = "end"')
    assert paid(folder, meters, start="2025-05-11") == approx(3, abs=0.02)


@pytest.mark.parametrize("heading", ["time,net kW", "time,power kW", "step,p_kw"])
def test_the_other_sign_is_refused_until_it_is_stated(folder, meters, heading):
    kw = [-value for value in shop(folder)]
    export(meters / "shop.csv", kw, minutes=60, heading=heading)
    if "step" in heading:
        (meters / "shop.csv").write_text(f"{heading}\n0,{kw[0]}\n1,{kw[1]}\n2,{kw[2]}\n")
    with pytest.raises(InputError, match=r'with the other sign. State positive = "export"'):
        settle(folder, meters)
    state(meters / "shop.toml", 'positive = "export"')
    assert paid(folder, meters) == approx(3, abs=0.02)
    state(meters / "shop.toml", 'positive = "import"')
    done = settle(folder, meters)
    assert done.table("statements/shop/statement").where(item="power")["reading"] == approx(kw)
    assert any(note.startswith("Warning: in shop.csv") for note in done.summary["notes"])


def test_a_stated_sign_leaves_import_and_export_alone(folder, meters):
    cells = [f"{kw},0" for kw in shop(folder)]
    export(meters / "shop.csv", cells, minutes=60, heading="time,import kW,export kW")
    state(meters / "layout.toml", 'positive = "export"')
    assert paid(folder, meters) == approx(3, abs=0.02)


def test_readings_that_are_a_step_late(result):
    folder = result("congested")
    rows = {key: row for key, row in readings(folder, first_step=1).items() if key[0] < 4}
    with pytest.raises(InputError, match="store fit its schedule far better 1 step earlier"):
        settle(folder, written(folder, rows))


def test_a_table_whose_steps_count_from_1(folder):
    rows = readings(folder, first_step=1)
    with pytest.raises(InputError, match='if the file counts from 1, state times = "end"'):
        settle(folder, written(folder, rows))
    state(folder.with_name("meters.toml"), 'times = "end"')
    assert paid(folder, written(folder, rows)) == approx(3, abs=0.02)
    with pytest.raises(InputError, match=r"0 is not one of .* as meters.toml states"):
        settle(folder, written(folder, readings(folder)))


@pytest.mark.parametrize(
    "header, when", [("step;p_kw", "{}"), ("Zeit;net kW", "11.05.2025 0{}:00")]
)
def test_three_decimals_after_a_comma(folder, meters, header, when):
    rows = (f"{when.format(step)};{kw}" for step, kw in enumerate(["55,125", "44,000", "55,125"]))
    (meters / "shop.csv").write_text("\n".join([header, *rows, ""]))
    with pytest.raises(InputError, match=r'may mean 55125(.|\n)*shop.toml(.|\n)*decimal = ","'):
        settle(folder, meters)
    state(meters / "shop.toml", 'decimal = ","')
    assert paid(folder, meters, rule="uftp", penalty=2) == approx(6 * 0.3 - 4 * 0.6, abs=0.02)


def test_a_shared_decimal_mark_does_not_overrule_a_file_that_shows_the_other(folder, meters):
    state(meters / "layout.toml", 'decimal = ","')
    for text in ("step;p_kw\n0;55.5\n1;40.000\n", "step,p_kw\n1,40.000\n"):
        (meters / "shop.csv").write_text(text)
        assert paid(folder, meters) == approx(3, abs=0.02)


def test_stray_files_are_left_out(folder, meters):
    export(meters / "shop.csv", shop(folder), minutes=60)
    named = ["README", "README.md", "notes.txt", "shop.pdf", "shops.toml"]
    for name in (*named, "Thumbs.db", ".DS_Store", "desktop.ini", "~$shop.xlsx"):
        (meters / name).write_bytes(b"\0\1")
    done = settle(folder, meters)
    assert by_hub(done)["shop"]["paid"] == approx(3, abs=0.02)
    assert f"Left out, as no hub's readings: {str(named)[1:-1]}." in done.summary["notes"]


def test_every_unreadable_file_is_named_with_what_it_needs(folder, meters):
    (meters / "shop.csv").write_text("step,kw\n0,50\n1,40\n")
    (meters / "bakery.csv").write_bytes(b"%PDF-1.4\0\1")
    with pytest.raises(InputError) as raised:
        settle(folder, meters)
    assert "shop.csv, field p_kw: this column is missing" in str(raised.value)
    assert "bakery.csv: a hub's file needs the columns step and p_kw" in str(raised.value)
    export(meters / "shop.csv", shop(folder))
    with pytest.raises(InputError, match="name it after that hub and give the folder"):
        settle(folder, meters / "shop.csv")


def test_advice_is_given_as_a_layout_file():
    options = "--column 'net=P (kW)' --where 'A b=c' --header-row 0 --no-totals --missing x # so"
    found = MeterLayout(format=1, **tomllib.loads(_as_toml(options)))
    keys = {"columns": {"net": "P (kW)"}, "where": {"A b": "c"}, "missing": ["x"]}
    assert found == MeterLayout(format=1, header_row=0, totals=False, **keys)
