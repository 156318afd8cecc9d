import json
import re
import shutil
import subprocess
from collections import Counter
from itertools import pairwise
from xml.etree import ElementTree

import numpy as np
import pytest
from browser import ODD_TEXT, as_number, drawn, hovered, printed
from tiny_case import column

from flexmarket.report import charts
from flexmarket.report.comparison import read_pair
from flexmarket.report.page import Fold, Page, table
from flexmarket.report.result_page import build_page

pytestmark = pytest.mark.slow

MARGINS_PT = 33, 563
"""12 mm from either edge of A4."""


def opened(tab, page, folder):
    page.write(folder / "page.html")
    tab.goto((folder / "page.html").as_uri())


def saved(tab, figure, ending):
    with tab.expect_download() as started:
        tab.click(f'figure[data-name="{figure}"] a.{ending}')
    assert started.value.suggested_filename == f"{figure}.{ending}"
    return started.value.path().read_bytes()


def texts(svg):
    return [one.text for one in ElementTree.fromstring(svg).findall(".//{*}text")]


def test_the_page_works_offline_and_keeps_text_as_text(tab, copy):
    for name, changes in (
        ("summary.json", dict.fromkeys(("case", "currency", "reason"), ODD_TEXT)),
        ("hubs/res01/summary.json", {"kind": ODD_TEXT[:30]}),
    ):
        (copy / name).write_text(json.dumps(json.loads((copy / name).read_text()) | changes))
    page = build_page(copy, ["res01"])
    opened(tab, page, copy)

    assert tab.inner_text("h1") == f"Flexibility market: {ODD_TEXT}"
    for figure in page.figures:
        for number in range(len(figure.spec["concat"])):
            drawn(tab, figure.name, number)
    assert f"Hubs: {ODD_TEXT[:30]}" in hovered(tab, drawn(tab, "flexibility"))
    assert tab.locator("#x").count() == 0

    prices = next(one for one in page.figures if one.name == "prices")
    assert any(ODD_TEXT in text for text in texts(saved(tab, "prices", "svg")) if text)
    assert saved(tab, "prices", "png").startswith(b"\x89PNG")
    assert saved(tab, "prices", "csv").decode().strip() == prices.csv.strip()

    tab.set_viewport_size({"width": 390, "height": 800})
    assert tab.evaluate("document.documentElement.scrollWidth") == 390
    outside = [url for url in tab.requests if not url.startswith(("data:", "blob:"))]
    assert outside == [(copy / "page.html").as_uri()]
    assert tab.complaints == []


def test_the_pointer_shows_the_value_in_the_result_and_zooms(tab, small, tmp_path):
    opened(tab, build_page(small / "hubs/res01"), tmp_path)
    place = drawn(tab, "hub-res01")
    tip = hovered(tab, place, across=0.3)
    step = round(4 * as_number(tip["Time (h)"]))
    drawn_kw = column(small / "hubs/res01/exchange.csv", "p_kw")[step]
    assert as_number(tip["Final"]) == pytest.approx(drawn_kw, rel=1e-5, abs=1e-6)

    hovered(tab, place, across=0.9)
    tab.keyboard.down("Control")
    tab.mouse.wheel(0, -900)
    tab.keyboard.up("Control")
    tab.wait_for_timeout(500)
    assert as_number(hovered(tab, place, across=0.3)["Time (h)"]) > step / 4 + 4


def test_the_slider_chooses_the_step_of_a_price_map(tab, small, tmp_path):
    opened(tab, build_page(small, ["res01"], step=3), tmp_path)
    slider = drawn(tab, "power-price-map").locator("input")
    assert slider.input_value() == "3"
    slider.fill("50")
    assert "Step 50, from 12.5 h" in texts(saved(tab, "power-price-map", "svg"))


@pytest.mark.parametrize("label", ["image", "title", "constructor", "<img id=x src=y>"])
def test_no_label_means_anything_to_a_tooltip(tab, tmp_path, label):
    page = Page("")
    page.section("One", charts.figure("f", "", charts.line([0, 1], {label: [7, 7]})))
    opened(tab, page, tmp_path)
    assert hovered(tab, drawn(tab, "f"))[label] == "7"
    assert tab.locator("img").count() == 0


def assert_prints_whole(tab, page, folder):
    opened(tab, page, folder)
    closed = tab.locator("details:not([open])").count()
    words = printed(tab, folder / "page.pdf")
    assert MARGINS_PT[0] < min(one.left for one in words)
    assert max(one.right for one in words) < MARGINS_PT[1]

    cells = tab.locator("th, td").all_text_contents()
    drawn_charts = [chart for figure in page.figures for chart in figure.spec["concat"]]
    titles = [chart["title"] for chart in drawn_charts]
    ends_of_days = ["24 (h)" for chart in drawn_charts if '"Time (h)"' in json.dumps(chart)]

    def pieces(texts):  # a line may break at a hyphen or a dash
        return Counter(re.findall(r"[^\s\-–]+", " ".join(texts)))

    assert not pieces([*cells, *titles, *ends_of_days]) - pieces(one.text for one in words)
    assert tab.evaluate("scrollY") == 0
    assert tab.locator("details:not([open])").count() == closed
    assert tab.complaints == []
    return words


def first_sheet(path):
    """(rows, columns, 3), with two pixels to a point."""
    command = ["pdftoppm", "-r", "144", "-l", "1", path]
    picture = subprocess.run(command, capture_output=True, check=True).stdout
    _, size, _, pixels = picture.split(b"\n", 3)
    return np.frombuffer(pixels, np.uint8).reshape(-1, int(size.split()[0]), 3).astype(int)


def test_the_report_prints_whole_without_scrolling(tab, congested, tmp_path):
    words = assert_prints_whole(tab, build_page(congested), tmp_path)
    midnight = next(one for last, one in pairwise(words) if (last.text, one.text) == ("22", "24"))
    evening = first_sheet(tmp_path / "page.pdf")[:, round(2 * midnight.left) - 30 :][:, :30]
    before_the_market = [int(charts.ORANGE[at : at + 2], 16) for at in (1, 3, 5)]
    assert (abs(evening - before_the_market).max(axis=2) < 20).any()


def test_a_comparison_prints_whole_without_scrolling(tab, congested, tmp_path):
    page = read_pair(congested, congested).page()
    words = [one.text for one in assert_prints_whole(tab, page, tmp_path)]
    assert words.count("Figure") == len(page.figures) == 6


def test_a_wide_table_in_a_closed_fold_prints_on_a_page_without_charts(tab, tmp_path):
    page, header = Page("Study"), [f"Column{number}" for number in range(24)]
    page.section("One", Fold("Closed", [table("wide", header, [range(24)] * 3)]))
    assert header[-1] in [one.text for one in assert_prints_whole(tab, page, tmp_path)]


def test_every_hub_is_listed_and_is_one_click_or_search_away(tab, congested, tmp_path):
    names = [f"h{number:02}" for number in range(20)]
    for name in names:
        shutil.copytree(congested / "hubs/depot", tmp_path / "many/hubs" / name)
    opened(tab, build_page(tmp_path / "many", ["h00"]), tmp_path)
    settlement = tab.locator('[data-table="settlement"]')
    assert settlement.locator("td a").all_inner_texts() == names
    assert settlement.locator(".rows").evaluate("box => box.scrollHeight - box.clientHeight") == 0

    def changes(name):
        return tab.locator(f'[data-table="hub-{name}-changes"]')

    assert not changes("h17").is_visible()
    settlement.get_by_text("h17").click()
    assert "EVs" in changes("h17").inner_text()
    assert 0 < changes("h17").bounding_box()["y"] < tab.viewport_size["height"]

    tab.get_by_label("Find a hub").fill("H05")
    assert settlement.locator("td a:visible").all_inner_texts() == ["h05"]
    assert changes("h05").is_visible() and not changes("h17").is_visible()
    assert tab.inner_text("output").startswith("1 of 20")
    tab.get_by_label("Find a hub").fill("")
    assert settlement.locator("td a:visible").count() == 20
    assert tab.complaints == []


def test_the_pointer_tints_only_its_own_step(tab, tmp_path):
    page = Page("")
    page.section("One", charts.figure("f", "", charts.line(range(24), {"a": range(24)})))
    opened(tab, page, tmp_path)
    place = drawn(tab, "f")
    hovered(tab, place)
    tinted = """canvas => {
        const { width, height } = canvas;
        const row = canvas.getContext("2d").getImageData(0, height * 0.4, width, 1).data;
        return row.filter((value, at) => at % 4 == 0 && value > 215 && value < 235).length / width;
    }"""
    tab.evaluate("new Promise(requestAnimationFrame)")
    assert 0.02 < place.locator("canvas").evaluate(tinted) < 0.08
