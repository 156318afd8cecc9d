from typing import Literal

import pytest

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.records import Efficiency, FolderSettings, Name, Positive, Record
from agent_kit.inputs.settings import read_settings, update_settings, write_settings


class Battery(Record):
    size_kwh: Positive
    efficiency: Efficiency = 0.9


class Site(FolderSettings):
    bus: Name = "1"
    kind: Literal["home", "shop"] = "home"
    on: bool = False
    battery: Battery | None = None
    spares: list[Battery] = []  # noqa: RUF012


def read(tmp_path, text, encoding="utf-8"):
    path, problems = tmp_path / "site.toml", Problems()
    path.write_bytes(text.encode(encoding))
    site = read_settings(path, Site, problems)
    return site, [str(problem).removeprefix(f"{path}, ") for problem in problems.found]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_settings_as_typed(tmp_path, encoding):
    text = 'Format = 1 # Süd\r\nbus=12\r\nkind=" Shop"\r\non=True\r\n[Battery]\r\nSize-kWh = "2,5"'
    site = Site(format=1, bus="12", kind="shop", on=True, battery=Battery(size_kwh=2.5))
    assert read(tmp_path, text, encoding) == (site, [])


def test_all_faults_come_with_their_lines(tmp_path):
    text = (
        "format = 1\nsteps = true\n[battery]\nsize_kwh = 1\neficiency = 1\n"
        "[[spares]]\nsize_kwh = 1\n[[spares]]\nefficiency = 95\n"
    )
    assert read(tmp_path, text) == (
        None,
        [
            "row 2, field steps: must be a number, not true",
            "row 5, field battery.eficiency: unknown key; did you mean 'efficiency'?",
            "row 8, field spares.2.size_kwh: needs a value",
            "row 9, field spares.2.efficiency: must be at most 1, not 95",
        ],
    )


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("step_minutes = 7,5", "decimal point"),
        ("step_minutes = 15 min", "without a unit"),
        ("step_minutes = nan", "finite number"),
        ("kind = shop", "put text in quotation marks"),
        ("kind = “shop”", "straight quotation marks"),
        ("format = 1", "given twice"),
    ],
)
def test_a_mistyped_line_gets_its_fix(tmp_path, line, hint):
    site, (message,) = read(tmp_path, f"format = 1\n{line}\n")
    assert site is None
    assert message.startswith("row 2")
    assert hint in message


def test_a_newer_format_is_the_only_complaint(tmp_path):
    _, (message,) = read(tmp_path, "format = 2\nnew_key = 1\n")
    assert "made by a newer flexmarket" in message


def test_written_settings_read_back(tmp_path):
    site = Site(format=1, spares=[Battery(size_kwh=3)])
    write_settings(tmp_path / "site.toml", site.model_dump())
    assert read_settings(tmp_path / "site.toml", Site, Problems()) == site


def test_an_update_keeps_comments_and_spelling(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text(
        "# Mine\nformat = 1\nSteps = 96  # a day\non = true\n\n[battery]\nsize_kwh = 1\n"
    )
    update_settings(path, {"steps": 92, "on": None, "bus": "7"})
    update_settings(path, {"efficiency": 0.5}, "battery")
    update_settings(path, {"a": 1}, "extra")
    assert path.read_text() == (
        '# Mine\nformat = 1\nSteps = 92  # a day\nbus = "7"\n\n'
        "[battery]\nsize_kwh = 1\nefficiency = 0.5\n\n[extra]\na = 1\n"
    )


def test_an_update_reaches_into_an_inline_table(tmp_path):
    path = tmp_path / "site.toml"
    path.write_text("format = 1\nbattery = { size_kwh = 1 }\n")
    update_settings(path, {"efficiency": 0.5}, "battery")
    assert read_settings(path, Site, Problems()).battery == Battery(size_kwh=1, efficiency=0.5)
