"""What the user states of a meter file, in a layout file beside it, and the advice to do so."""

import json
import re
import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.settings import read_settings
from flexmarket.importers.layout import Layout
from protocol.errors import Problem

SHARED_LAYOUT = "layout.toml"
_SWITCHES = {
    "--day-first": "day_first = true",
    "--month-first": "day_first = false",
    "--totals": "totals = true",
    "--no-totals": "totals = false",
}
_FLAG = re.compile(r"(?<![\w'-])--[a-z][a-z-]*")
_MOST_ADVISED = 4


class MeterLayout(Layout):
    positive: Literal["import", "export"] | None = None
    """Which way the power flows if a net reading is positive."""


@dataclass(frozen=True)
class MeterFile:
    path: Path
    layout: MeterLayout
    layout_path: Path
    """The layout file in force, or else the one to write."""

    @property
    def sign(self) -> int:
        return -1 if self.layout.positive == "export" else 1

    @property
    def where(self) -> str:
        """To state a key."""
        if self.layout_path.is_file():
            return f"in {self.layout_path.name}"
        return f"in {self.layout_path.name} (a new file beside it, with format = 1)"

    def explained(self, problems: list[Problem], advice: list[str]) -> list[Problem]:
        """The importers' messages name their flags, which `settle` does not have."""
        choices = [_as_toml(one) for one in advice[:_MOST_ADVISED]]
        if any("may mean" in one.message for one in problems):
            choices += ['decimal = ","', 'decimal = "."']
        found = [replace(one, message=in_keys(one.message)) for one in problems]
        if choices or found != problems:
            what = f"whichever is true, {self.where}:" if choices else f"that {self.where}"
            lines = "\n  or\n".join("  " + one.replace("\n", "\n  ") for one in choices)
            found.append(Problem(self.path, f"state {what}\n{lines}".rstrip()))
        return found


def with_layout(path: Path, problems: Problems) -> MeterFile | None:
    """None if its layout file is faulty."""
    own = path.with_suffix(".toml")
    if not (stated := next(filter(Path.is_file, (own, path.with_name(SHARED_LAYOUT))), None)):
        return MeterFile(path, MeterLayout(format=1), own)
    if any(one.file == stated for one in problems.found):
        return None
    layout = read_settings(stated, MeterLayout, problems)
    return MeterFile(path, layout, stated) if layout else None


def in_keys(text: str) -> str:
    text = re.sub(r"--column (\w+)=HEADING", r'columns.\1 = "HEADING"', text)
    text = re.sub(r"--(times|blank) (start|end|zero)\b", r'\1 = "\2"', text)
    text = text.replace("--missing none", 'missing = ["none"]')
    return _FLAG.sub(lambda flag: _SWITCHES.get(flag[0], f"the key {_key(flag[0])}"), text)


def _key(flag: str) -> str:
    return "columns" if flag == "--column" else flag.removeprefix("--").replace("-", "_")


def _as_toml(options: str) -> str:
    def text(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    words, lines, missing = iter(shlex.split(options, comments=True)), [], []
    for flag in words:
        if flag in _SWITCHES:
            lines.append(_SWITCHES[flag])
            continue
        key, value = _key(flag), next(words, "")
        if key == "missing":
            missing.append(value)
        elif key in ("columns", "where"):
            name, _, value = value.partition("=")
            lines.append(f"{key}.{name if key == 'columns' else text(name)} = {text(value)}")
        else:
            lines.append(f"{key} = {value if key == 'header_row' else text(value)}")
    return "\n".join(lines + [f"missing = {text(missing)}"] * bool(missing))
