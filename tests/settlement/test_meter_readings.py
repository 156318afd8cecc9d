"""METERS as a table and as a folder of exports."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from metered import by_hub, readings, written
from pytest import approx

from flexmarket.importers.dated_file import read_dated_table
from flexmarket.importers.dated_table import Request
from flexmarket.importers.layout import Layout
from flexmarket.importers.meter_exchange import read_exchange
from flexmarket.settlement.settle import settle
from protocol.errors import InputError

NAN = np.nan
HEADER = "step,hub,p_kw,gas_m3h\n0,shop,50,\n"


@pytest.mark.parametrize(
    "text, fault",
    [
        (HEADER + "0,shop,51,", "row 3, field step: step 0 of shop is also in row 2"),
        (HEADER + "0,shopp,50,", "row 3, field hub: .* did you mean 'shop'"),
        (HEADER + "3,shop,50,", "row 3, field step: 3 is not one of the result's steps, 0 to 2"),
        (HEADER + "0.5,shop,50,", "row 3, field step"),
        (HEADER + ",shop,50,", "row 3, field step: needs a value"),
        (HEADER + "1,shop,fifty,", "row 3, field p_kw"),
        (HEADER + "1,shop,inf,", "row 3, field p_kw"),
        (HEADER + "1,shop,-999,", "row 3, field p_kw: -999 kW cannot pass the connection"),
        (HEADER + "1,shop,50,4", "row 3, field gas_m3h"),
        ("step,hub,kw\n0,shop,50", "field p_kw: this column is missing"),
        ("step,hub,p_kw\n0,shop,", "holds no reading"),
    ],
)
def test_a_faulty_table_is_refused(result, tmp_path, text, fault):
    (meters := tmp_path / "meters.csv").write_text(text + "\n")
    with pytest.raises(InputError, match=fault):
        settle(result("two_hubs"), meters)


def test_a_repeated_row_counts_once_and_a_word_for_a_gap_is_one(result):
    folder = result("two_hubs")
    rows = readings(folder)
    rows["again"], rows[1, "bakery"]["p_kw"] = rows[1, "shop"], "n/a"
    done = settle(folder, written(folder, rows))
    assert done.summary["notes"] == ["meters.csv: left out 1 rows that repeat others."]
    assert [row["paid"] for row in by_hub(done).values()] == approx([3, 0], abs=0.02)


def test_a_folder_has_a_file_for_each_hub(result, tmp_path):
    folder, meters = result("two_hubs"), tmp_path / "meters"
    rows = readings(folder)
    meters.mkdir()
    (meters / "bakery.csv").write_text(
        "step,p_kw\n" + "".join(f"{t},{rows[t, 'bakery']['p_kw']}\n" for t in range(3))
    )
    done = settle(folder, meters)
    assert [tuple(gap.values())[:4] for gap in done.summary["gaps"]] == [("shop", "power", 0, 3)]

    lines = [
        f"11.05.2025 0{t // 2}:{t % 2 * 3}0;{rows[t // 2, 'shop']['p_kw'] / 2}" for t in range(6)
    ]
    (meters / "shop.csv").write_text("\n".join(["Zeit;Bezug", *lines, ""]))
    with pytest.raises(InputError, match=r"names no unit(.|\n)*shop.toml(.|\n)*unit = .kWh"):
        settle(folder, meters)
    (meters / "layout.toml").write_text('format = 1\nunit = "kWh"\n')
    done = settle(folder, meters)
    assert done.complete and done.summary["paid"] == approx(done.summary["promised"], abs=1e-5)
    assert "shop.csv" in (done.folder / "receipts.txt").read_text(encoding="utf-8")
    with pytest.raises(InputError, match=r"runs from 2025-05-11 .* the result from 2025-06-01"):
        settle(folder, meters, start="2025-06-01")
    (meters / "shop.csv").rename(meters / "shops.csv")
    with pytest.raises(InputError, match=r"shops.csv: must be named after its hub"):
        settle(folder, meters)


@pytest.fixture
def read(tmp_path):
    """Rows every half hour from `first`, where None is a row that is missing, onto hourly steps."""

    def exchange(header, cells, first="2025-05-11T00:00", days=None, **layout):
        times = (datetime.fromisoformat(first) + timedelta(hours=n / 2) for n in range(len(cells)))
        rows = [f"{t.isoformat()},{c}" for t, c in zip(times, cells, strict=True) if c is not None]
        (path := tmp_path / "meter.csv").write_text("\n".join([header, *rows, ""]), "utf-8")
        table = read_dated_table(Request(path, Layout(format=1, **layout)))
        days = days or [("2025-05-11T00:00+02:00", 3)]
        return read_exchange(table, [(s and datetime.fromisoformat(s), n) for s, n in days], 1)

    return exchange


@pytest.mark.parametrize(
    "header, cells, kw",
    [
        ("time,net kW", [4, 6, -2, -4, 0, 0], [5, -3, 0]),
        ("time,import kWh,export kWh", ["2,0", "3,0", "0,1", "0,2", "1,1", "0,0"], [5, -3, 0]),
        ("time,load kW,grid kW,pv kW", ["9,4,1"] * 6, [4, 4, 4]),
        ("time,load kW,pv kW", ["9,1"] * 6, [8, 8, 8]),
        ("time,load kW,pv kW", ["3,1"] * 4 + ["-2,5"] * 2, [3, 3, -2]),
        ("time,net kW,gas kWh", ["1,1"] * 6, [1, 1, 1]),
        ("time,net kW", [*[1] * 6, "offline"], [1, 1, 1]),
        ("time,net kW", [4, 6, None, 4, 1, 1], [5, NAN, 1]),
        ("time,net kW", [4, 6, "", 4, 1, -9999], [5, NAN, NAN]),
        ("time,net kW", [4, 6, 1, None, None, None], [5, NAN, NAN]),
        ("time,Zählerstand kWh", [100, 102, 105, 106, 107, 107, 109], [5, 2, 2]),
        ("time,Zählerstand kWh", [100, 102, 105, None, 107, 107, 109], [5, NAN, 2]),
        ("end,net kW", [None, 4, 6, 1, 1, 2, 2], [5, 1, 2]),
    ],
)
def test_exports(read, header, cells, kw):
    power, gas = read(header, cells)
    assert power == approx(kw, nan_ok=True) and np.isnan(gas).all()


@pytest.mark.parametrize("blank", ["zero", "interpolate"])
def test_no_layout_fills_a_gap(read, blank):
    cells = ["2,", "3,", ",", "0,2", ",1", ",1"]
    kw = [5, NAN, -2] if blank == "zero" else [NAN] * 3
    assert read("time,import kWh,export kWh", cells, blank=blank)[0] == approx(kw, nan_ok=True)


@pytest.mark.parametrize("heading, m3h", [("Gas consumption (m³)", 6), ("gas_m3h", 3)])
def test_a_column_of_gas(read, heading, m3h):
    assert read(f"time,Consumption (kW),{heading}", ["7,3"] * 6).tolist() == [[7] * 3, [m3h] * 3]


def test_times_in_utc_meet_each_day_across_a_change_of_clocks(read):
    days = [("2025-03-30T00:00+01:00", 23), ("2025-03-31T00:00+02:00", 24)]
    cells = [n // 2 for n in range(2 * 49)]
    found = read("time,net kW", cells, "2025-03-29T22:00+00:00", days)
    assert found[0].tolist() == list(range(1, 48))
    with pytest.raises(InputError, match="names no zone, and the clocks change"):
        read("time,net kW", cells, "2025-03-30T00:00", days)


@pytest.mark.parametrize(
    "header, cells, days, fault",
    [
        ("time,net kW", [1] * 60, [(None, 24)], "holds 2 days, and the result has no date"),
        ("time,pv kW", [1] * 6, None, "does not show what passed the connection"),
        ("time,net kW", [1, "offline", 1, 1], None, "row 3, field net kW"),
        ("time,net kW", [1, "1\n2025-05-11T00:30:00,2", 1, 1], None, "with another value"),
        ("time,net kW", [1, "1\n2025-05-11T00:40:00,2", 1, 1, 1], None, "out of step"),
    ],
)
def test_an_export_that_cannot_be_read_for_sure_is_refused(read, header, cells, days, fault):
    with pytest.raises(InputError, match=fault):
        read(header, cells, days=days)
