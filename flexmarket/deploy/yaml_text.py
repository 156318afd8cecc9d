"""YAML for Docker, in which a user's text stays text for every Compose and for Swarm."""

import re
from typing import Any

import yaml

_PLAIN = re.compile(r"(?:[A-Za-z]{2}|--|\.?/)[A-Za-z0-9_./=:-]*")
"""Anything else is quoted: Docker's parsers take more for a number than PyYAML does (1e3, 0o7)."""


class Interpolated(str):
    """Text whose ${VARIABLE} Docker is meant to fill in."""


class _Merge:
    pass


MERGE = _Merge()
"""The key `<<`. Its value must be the very object that stands earlier in the document."""


class _Dumper(yaml.SafeDumper):
    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, False)

    def ignore_aliases(self, data: Any) -> bool:
        return not isinstance(data, dict)


def _text(dumper: _Dumper, text: str) -> yaml.Node:
    if not isinstance(text, Interpolated):
        text = text.replace("$", "$$")
    style = None if _PLAIN.fullmatch(text) or text == "x-agent" else '"'
    return dumper.represent_scalar("tag:yaml.org,2002:str", str(text), style)


_Dumper.add_representer(str, _text)
_Dumper.add_representer(Interpolated, _text)
_Dumper.add_representer(
    _Merge, lambda dumper, _: dumper.represent_scalar("tag:yaml.org,2002:merge", "<<")
)


def to_yaml(document: dict[str, Any]) -> str:
    return yaml.dump(
        document,
        Dumper=_Dumper,
        sort_keys=False,
        default_flow_style=None,
        allow_unicode=True,
        width=100,
    )
