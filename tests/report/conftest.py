import contextlib
import re
import shutil
from pathlib import Path

import pytest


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


@pytest.fixture
def tab():
    """A page in Chromium. `requests` and `complaints` list what it asked for and reported."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if program is None:
        pytest.skip("there is no chromium on the PATH")
    with api.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        tab = browser.new_page()
        tab.set_default_timeout(60_000)
        tab.requests, tab.complaints = [], []
        tab.on("request", lambda request: tab.requests.append(request.url))
        tab.on("console", lambda message: tab.complaints.append(message.text))
        tab.on("pageerror", lambda error: tab.complaints.append(error.message))
        yield tab
        browser.close()


@pytest.fixture
def copy(small, tmp_path):
    ignored = shutil.ignore_patterns("*.bin", "logs")
    return shutil.copytree(small, tmp_path / "result", ignore=ignored)
