import contextlib
import re
import shutil
from pathlib import Path

import pytest
from local_agents import LocalAgents

from flexmarket.casebuild.congested import congested_case
from flexmarket.casebuild.draft import write_case
from flexmarket.day_ahead import make_day_ahead


@pytest.fixture(scope="session")
def example(tmp_path_factory):
    """The variables of the examples in docs/python-api.md, which run the small case."""
    page = (Path(__file__).parents[2] / "docs" / "python-api.md").read_text(encoding="utf-8")
    names = {"home": tmp_path_factory.mktemp("example")}
    with contextlib.chdir(names["home"]):
        for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
            exec(code, names)
    return names


@pytest.fixture(scope="session")
def small(example):
    """A result folder that no test may change."""
    return example["home"] / "results" / "first"


@pytest.fixture(scope="session")
def congested(tmp_path_factory):
    """The bundled case in hourly steps: a result folder that no test may change."""
    folder = tmp_path_factory.mktemp("congested")
    write_case(folder / "case", congested_case(60))
    make_day_ahead(folder / "case")
    LocalAgents(folder / "case", folder / "congested").clear()
    return folder / "congested"


@pytest.fixture(scope="module")
def chromium():
    """Not for the whole session: Playwright's event loop would be in the way of other tests."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        pytest.skip("there is no chromium on the PATH")
    with api.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@pytest.fixture
def tab(chromium):
    """A page in Chromium. `requests` and `complaints` list what it asked for and reported."""
    tab = chromium.new_page()
    tab.set_default_timeout(60_000)
    tab.requests, tab.complaints = [], []
    tab.on("request", lambda request: tab.requests.append(request.url))
    tab.on("console", lambda message: tab.complaints.append(message.text))
    tab.on("pageerror", lambda error: tab.complaints.append(error.message))
    yield tab
    tab.close()


@pytest.fixture
def copy(small, tmp_path):
    ignored = shutil.ignore_patterns("*.bin", "logs")
    return shutil.copytree(small, tmp_path / "result", ignore=ignored)
