import json
import shutil

import pytest

from flexmarket.report.result_page import build_page

ODD_TEXT = "<b id=x>R&D</b> \"a\" 'b' #1 100% $x$ é"


@pytest.fixture
def tab():
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        pytest.skip("there is no chromium on the PATH")
    with api.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        yield browser.new_page()
        browser.close()


def test_the_page_works_offline_and_keeps_text_as_text(tab, copy):
    for name, changes in (
        ("summary.json", dict.fromkeys(("case", "currency", "reason"), ODD_TEXT)),
        ("hubs/res01/summary.json", {"kind": ODD_TEXT[:30]}),
    ):
        (copy / name).write_text(json.dumps(json.loads((copy / name).read_text()) | changes))
    page, path = build_page(copy), copy / "report.html"
    page.write(path)
    requests, complaints = [], []
    tab.on("request", lambda request: requests.append(request.url))
    tab.on("console", lambda message: complaints.append(message.text))
    tab.on("pageerror", lambda error: complaints.append(error.message))
    tab.goto(path.as_uri())

    assert tab.inner_text("h1") == f"Flexibility market: {ODD_TEXT}"
    assert tab.locator("#x").count() == 0
    widths = tab.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == len(page.figures)
    assert min(widths) > 0

    first = next(one for one in page.figures if one.name == "prices")
    assert "R&amp;D" in first.svg
    for ending, content in (("svg", first.svg), ("csv", first.csv)):
        with tab.expect_download() as started:
            tab.click(f'a[download="{first.name}.{ending}"]')
        assert started.value.suggested_filename == f"{first.name}.{ending}"
        assert started.value.path().read_text(encoding="utf-8").strip() == content.strip()

    tab.set_viewport_size({"width": 390, "height": 800})
    assert tab.evaluate("document.documentElement.scrollWidth") == 390
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert complaints == []
