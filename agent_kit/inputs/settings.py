"""The TOML settings files of a case."""

import re
import tomllib
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import tomlkit
from pydantic import BaseModel, ValidationError

from agent_kit.inputs.fields import (
    alternatives,
    choices_of,
    explain,
    key_of,
    parse_choice,
    parse_flag,
)
from agent_kit.inputs.numbers import NumberStyle
from agent_kit.inputs.problems import Problems, quoted, suggestion
from agent_kit.inputs.records import CASE_FORMAT, FolderSettings, Record
from agent_kit.inputs.text import MEGABYTE, read_text
from protocol.files import write_atomically

MAX_SETTINGS_BYTES = MEGABYTE

R = TypeVar("R", bound=Record)
Place = tuple[str | int, ...]

_SYNTAX_HINTS = (
    (r"[“”„‘’]", 'use straight quotation marks (")'),
    (r"=\s*[+-]?[\d.]+,\d", "write numbers with a decimal point and no thousands separator"),
    (r"=\s*[+-]?\.\d", "write a 0 before the decimal point"),
    (r"=\s*[+-]?0\d", "write the number without leading zeros"),
    (r"=\s*[+-]?[\d.]+\s*[^\d\s.#]", "write the number alone, without a unit"),
    (r'=\s*".*\\', "write a backslash twice, or use single quotation marks"),
    (r"=\s*[^\W\d]", "put text in quotation marks"),
    (r"=\s*(#|$)", "give the key a value or delete the line"),
    (r"^[^=\[]*$", "write key = value, or begin a comment with #"),
)
_CAPITAL_FLAG = re.compile(r"^([ \t]*[\w-]+[ \t]*=[ \t]*)(true|false)(?=[ \t]*(#|$))", re.I | re.M)


def read_settings(path: Path, model: type[R], problems: Problems) -> R | None:
    """The file's settings, or None after reporting all that is wrong with them."""
    return SettingsFile(path, problems).read(model)


def write_settings(path: Path, content: Mapping[str, Any] | Record) -> None:
    """Write TOML, which has no null: a key whose value is None is left out."""
    write_atomically(path, tomlkit.dumps(_without_none(content)).encode())


def update_settings(path: Path, values: Mapping[str, Any], *sections: str) -> None:
    """Set keys of a settings file, or delete those set to None. Comments and order are kept."""
    problems = Problems()
    text = read_text(path, problems, MAX_SETTINGS_BYTES)
    if text is not None:
        _parse(path, text, problems)
    problems.raise_any()
    assert text is not None
    table = document = tomlkit.parse(_standard(text))
    for section in sections:
        table = table.setdefault(_as_spelt(section, table), tomlkit.table())
    for key, value in values.items():
        if value is None:
            table.pop(_as_spelt(key, table), None)
        else:
            table[_as_spelt(key, table)] = value
    write_atomically(path, document.as_string().encode())


def _as_spelt(key: str, table: Mapping[str, Any]) -> str:
    return next((spelt for spelt in table if key_of(spelt) == key), key)


def _standard(text: str) -> str:
    """Without the two liberties that TOML does not allow: `True`, and no-break spaces."""
    return _CAPITAL_FLAG.sub(lambda flag: flag[1] + flag[2].lower(), text.replace("\u00a0", " "))


def _without_none(value: Any) -> Any:
    if isinstance(value, Record):
        value = {name: item for name, item in value if not value.is_left_out(name)}
    if isinstance(value, Mapping):
        return {key: _without_none(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_without_none(item) for item in value]
    return value


def _parse(path: Path, text: str, problems: Problems) -> dict[str, Any] | None:
    text = _standard(text)
    try:
        return tomllib.loads(text)
    except RecursionError:
        problems.add(path, "is not valid TOML: it is nested too deeply")
    except ValueError as error:
        reason = str(error).partition(" (at ")[0]
        place = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        row = min(int(place[1]), len(lines)) if place else len(lines)
        line = lines[row - 1].strip()[:200]
        hints = (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line))
        repeated = "overwrite" in reason or "twice" in reason
        hint = "it is given twice" if repeated else next(hints, reason.lower())
        problems.add(path, f"{quoted(line)} is not valid TOML: {hint}", row)
    return None


class SettingsFile:
    """A TOML file, to be read as a whole or by section. Its faults go to `problems`."""

    def __init__(self, path: Path, problems: Problems) -> None:
        self._path, self._problems = path, problems
        text = read_text(path, problems, MAX_SETTINGS_BYTES)
        self._text, self._content = (
            text or "",
            None if text is None else _parse(path, text, problems),
        )
        self._reported: list[Place] = []
        version = self.given("format")
        if isinstance(version, int) and version > CASE_FORMAT:
            self.report(
                ("format",),
                f"this file was made by a newer flexmarket (format {version}; this version reads"
                f" up to {CASE_FORMAT}); upgrade flexmarket",
            )
            self._content = None

    @property
    def is_parsed(self) -> bool:
        return self._content is not None

    def given(self, key: str) -> Any:
        """A top-level value as it stands in the file, unchecked; None if there is none."""
        return (self._content or {}).get(_as_spelt(key, self._content or {}))

    def take(self, section: str, key: str) -> Any:
        """A section's value, unchecked, which `read` then leaves out; None if there is none."""
        content = self.given(section)
        return content.pop(_as_spelt(key, content), None) if isinstance(content, dict) else None

    def read(self, model: type[R]) -> R | None:
        return None if self._content is None else self.section(self._content, model, ())

    def section(
        self, content: dict[str, Any], model: type[R], place: Place, context: Any = None
    ) -> R | None:
        """`content`, which stands at `place`, as a `model`; None if any of it is faulty."""
        before = len(self._reported)
        try:
            record = model.model_validate(self._tidy(content, model, place), context=context)
        except ValidationError as invalid:
            for fault in invalid.errors():
                where = (*place, *(part for part in fault["loc"] if part != "[key]"))
                if where not in self._reported:
                    self.report(where, explain(fault))
            return None
        return None if len(self._reported) > before else record

    def time_grid(self) -> FolderSettings | None:
        """Of a file with faults elsewhere, so that the folder's tables can still be checked."""
        grid = {key: self.given(key) for key in ("steps", "step_minutes")}
        try:
            return FolderSettings(format=CASE_FORMAT, **grid)
        except ValidationError:
            return None

    def report(self, place: Place, message: str) -> None:
        self._reported.append(place)
        field = ".".join(str(part + 1 if isinstance(part, int) else part) for part in place)
        field = field if field.isprintable() and len(field) < 100 else quoted(field)
        self._problems.add(self._path, message, _line_of(self._text, place), field or None)

    def _tidy(self, value: Any, annotation: Any, place: Place) -> Any:
        """Keys and values in the spelling that the model expects."""
        kinds = list(alternatives(annotation))
        if len(kinds) != 1:
            return value
        kind, members = kinds[0], get_args(kinds[0])
        if isinstance(value, dict) and get_origin(kind) is dict:
            return {key: self._tidy(item, members[1], (*place, key)) for key, item in value.items()}
        if isinstance(value, dict) and isinstance(kind, type) and issubclass(kind, BaseModel):
            return self._tidy_keys(value, kind, place)
        if isinstance(value, list) and len(set(members) - {...}) == 1 and not choices_of(kind):
            return [self._tidy(item, members[0], (*place, i)) for i, item in enumerate(value)]
        try:
            return _scalar(value, kind)
        except ValueError as error:
            self.report(place, str(error))
            return value

    def _tidy_keys(self, content: dict[str, Any], model: type[BaseModel], place: Place) -> Any:
        fields = {field.alias or name: field for name, field in model.model_fields.items()}
        by_key = {key_of(name): name for name in fields}
        tidied = {}
        for key, value in content.items():
            name = by_key.get(key_of(key))
            if name is None:
                self.report((*place, key), f"unknown key{suggestion(key, fields)}")
            elif name in tidied:
                self.report((*place, key), "is given twice")
            else:
                tidied[name] = self._tidy(value, fields[name].annotation, (*place, name))
        return tidied


def _scalar(value: Any, kind: Any) -> Any:
    if isinstance(value, bool) and kind in (int, float):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    if type(value) is int and kind is str:
        return str(value)  # bus = 12
    if isinstance(value, date) and kind is str:
        return value.isoformat()
    if not isinstance(value, str):
        return value
    text = value.strip()
    if kind in (int, float):
        return NumberStyle([text], ",").parse(text)
    if kind is bool:
        return parse_flag(text)
    return parse_choice(text, choices) if (choices := choices_of(kind)) else text


def _line_of(text: str, place: Place) -> int | None:
    """The line that sets the key at `place`, or else the one that opens its section."""
    wanted = tuple(key_of(part) if isinstance(part, str) else part for part in place)
    section: Place = ()
    repeats: dict[Place, int] = {}
    depth, found = 0, None
    for number, line in enumerate(text.split("\n"), 1):
        if heading := re.match(r"\s*(\[\[?)([^\[\]=]+)\]", line):
            here = section = tuple(map(key_of, heading[2].split(".")))
            if heading[1] == "[[":
                repeats[section] = repeats.get(section, -1) + 1
                here = section = (*section, repeats[section])
        elif "=" in line and not line.lstrip().startswith("#"):
            here = (*section, *map(key_of, line.partition("=")[0].split(".")))
        else:
            continue
        if len(here) > depth and here == wanted[: len(here)]:
            depth, found = len(here), number
    return found
