"""A record's fields as users spell them, and their faults in plain words."""

import re
from collections.abc import Iterator
from enum import Enum
from functools import lru_cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic_core import ErrorDetails

from agent_kit.inputs.problems import quoted, suggestion
from agent_kit.inputs.records import PATTERN_MEANINGS

_TRUE = {"true", "yes", "y", "on", "1", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "waar"}
_FALSE = {"false", "no", "n", "off", "0", "falsch", "nein", "faux", "non", "falso", "onwaar"}
_RULES = {
    "greater_than": "must be above {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "less_than": "must be below {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "finite_number": "must be a finite number",
    "float_parsing": "must be a number",
    "float_type": "must be a number",
    "int_from_float": "must be a whole number",
    "int_parsing": "must be a whole number",
    "int_type": "must be a whole number",
    "bool_parsing": "must be true or false",
    "bool_type": "must be true or false",
    "string_type": "must be text in quotation marks",
    "list_type": "must be a list, in [brackets]",
    "tuple_type": "must be a list, in [brackets]",
    "model_type": "must be a [section]",
    "dict_type": "must be a [section]",
    "literal_error": "must be {expected}",
    "enum": "must be {expected}",
}


@lru_cache(maxsize=1024)
def key_of(name: str) -> str:
    """What is left of a heading or key without letter case and punctuation: P (kW) is p_kw."""
    return re.sub(r"[\W_]+", "_", name.casefold().replace("³", "3")).strip("_")


def alternatives(annotation: Any) -> Iterator[Any]:
    """The types that an annotation allows, without None and without constraints."""
    if get_origin(annotation) is Annotated:
        yield from alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for member in get_args(annotation):
            yield from alternatives(member)
    elif annotation is not NoneType:
        yield annotation


def choices_of(kind: Any) -> list[Any]:
    """The values of a Literal or an Enum; none for any other type."""
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    if isinstance(kind, type) and issubclass(kind, Enum):
        return [member.value for member in kind]
    return []


def parse_choice(text: str, choices: list[Any]) -> Any:
    for choice in choices:
        if str(choice).casefold() == text.casefold():
            return choice
    for choice in choices:
        if isinstance(choice, str) and key_of(choice) == key_of(text):
            return choice
    raise ValueError(f"{quoted(text)} is not known{suggestion(text, map(str, choices))}")


def parse_flag(text: str) -> bool:
    if text.casefold() not in _TRUE | _FALSE:
        raise ValueError(f"must be true or false, not {quoted(text)}")
    return text.casefold() in _TRUE


def explain(error: ErrorDetails) -> str:
    kind, context, value = error["type"], error.get("ctx", {}), error["input"]
    if kind == "missing":
        return "needs a value"
    if kind in ("value_error", "assertion_error"):
        return str(context["error"])
    if kind == "string_pattern_mismatch":
        rule = PATTERN_MEANINGS.get(context["pattern"], "has characters that are not allowed")
        return f"{quoted(value)} {rule}"
    if kind in _RULES:
        shown = f"{value:.12g}" if isinstance(value, float) else quoted(value)
        shown = shown.strip("'") if isinstance(value, int) else shown
        return f"{_RULES[kind].format(**context)}, not {shown}"
    return error["msg"]
