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
def copy(small, tmp_path):
    ignored = shutil.ignore_patterns("*.bin", "logs")
    return shutil.copytree(small, tmp_path / "result", ignore=ignored)
