"""When step 0 begins, as each party may state it: a date, a local time, or one with its offset."""

import re
from datetime import datetime

START_PATTERN = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}([+-][0-9]{2}:[0-9]{2})?$"


def standard_start(text: str) -> str:
    """In the form of `START_PATTERN`; empty if the text is no time in ISO 8601."""
    try:
        standard = datetime.fromisoformat(text).isoformat(timespec="seconds")
    except ValueError:
        return ""
    return standard if re.fullmatch(START_PATTERN, standard) else ""


def starts_differ(first: str, second: str) -> bool:
    """Not if either is unstated. Without both offsets, the local times are compared."""
    if not (standard_start(first) and standard_start(second)):
        return False
    one, other = datetime.fromisoformat(first), datetime.fromisoformat(second)
    if one.tzinfo and other.tzinfo:
        return one != other
    return one.replace(tzinfo=None) != other.replace(tzinfo=None)
