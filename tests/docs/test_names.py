"""The manual's source paths exist, and its overview leaves out no page or folder."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = ("flexmarket", "hub_agent", "operator_agent", "coordinator", "agent_kit", "protocol")
PAGES = sorted(ROOT.glob("docs/**/*.md"))


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def test_every_source_path_exists():
    text = "".join(map(read, ["README.md", "CONTRIBUTING.md", *PAGES]))
    tops = "|".join([*PACKAGES, "tests", "scripts", "benchmarks"])
    paths = re.findall(rf"(?<![\w/])(?:{tops})/[\w/]+\.py", text)
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_first_page_links_every_other():
    names = {page.relative_to(ROOT / "docs").as_posix() for page in PAGES} - {"index.md"}
    assert [name for name in names if f"({name})" not in read("docs/index.md")] == []


def test_the_architecture_page_names_every_folder():
    named = set(re.findall(r"(\w+)/", read("docs/architecture.md")))
    folders = {path.parent.name for top in PACKAGES for path in (ROOT / top).rglob("__init__.py")}
    assert folders - named == set()
