"""What a heading says, by the vocabulary in words.toml."""

import re
import tomllib
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

from agent_kit.inputs.fields import key_of

WORDS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))


@lru_cache(maxsize=4096)
def words_of(heading: str) -> str:
    """In lower case, with a space between any two: HourUTC is "hour utc"."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", heading)
    return key_of(parted).replace("_", " ")


@lru_cache(maxsize=4096)
def fits(pattern: str | re.Pattern[str], text: str) -> bool:
    return any(re.search(pattern, one) for one in (words_of(text), key_of(text).replace("_", " ")))


def says(mark: str, text: str) -> bool:
    return fits(WORDS["marks"][mark], text)


def kind_of(kinds: Mapping[str, str] | Mapping[str, re.Pattern[str]], text: str) -> str | None:
    return next((kind for kind, pattern in kinds.items() if fits(pattern, text)), None)
