"""The user's files of docs/algorithms.md and docs/links.md, run as the pages say."""

import re
from pathlib import Path

import pytest
from command_line import call_line

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "said"), [("algorithms", "converged"), ("links", "simulated time")]
)
def test_the_example_clears(tmp_path, page, said):
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    pattern = r"Save this as `(\w+\.py)`.*?```python\n(.*?)```\s*```sh\n(.*?)```"
    name, source, line = re.search(pattern, text, re.S).groups()
    (tmp_path / name).write_text(source, encoding="utf-8")
    assert said in call_line(f"{line.strip()} --verbose", tmp_path).stdout
