"""day_ahead.json: digests of the inputs from which a folder's day-ahead schedule was made.

They are of the values, so saving a file in another form changes nothing. They count only for the
schedule that they were written with: one from elsewhere, or without this file, is taken on trust.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.schedule import DAY_AHEAD_FILE, REMAKE
from agent_kit.inputs.tables import read_series
from protocol.files import write_json

MADE_FROM_FILE = "day_ahead.json"
_FORMAT = 1
LIMITS = "limits"
"""The one input that may change, with a warning: a schedule made under other network limits is
still one from which the market can start."""

Inputs = Mapping[str, object]
"""By file name, the values in it on which a schedule depends."""


def digests(inputs: Inputs) -> dict[str, str]:
    return {name: _digest(values) for name, values in inputs.items()}


def write_made_from(folder: Path, steps: int, inputs: Inputs) -> None:
    """For the schedule that is in the folder now."""
    schedule = read_series(folder / DAY_AHEAD_FILE, steps, Problems(), others=True)
    content = {"format": _FORMAT, "schedule": _schedule_digest(schedule), "inputs": digests(inputs)}
    write_json(folder / MADE_FROM_FILE, content)


def read_made_from(folder: Path, steps: int) -> dict[str, str] | None:
    """The digests, if the schedule that is in the folder has any."""
    schedule = read_series(folder / DAY_AHEAD_FILE, steps, Problems(), others=True)
    return _stored(folder, schedule, Problems())


def check_made_from(
    folder: Path, schedule: Mapping[str, np.ndarray], inputs: Inputs, problems: Problems
) -> None:
    stored = _stored(folder, schedule, problems) or {}
    changed = [name for name in stored if stored[name] != _digest(inputs.get(name))]
    if changed := [name for name in changed if name != LIMITS]:
        message = (
            f"it was made before {' and '.join(changed)} changed; {REMAKE}, or delete"
            f" {MADE_FROM_FILE} to keep it"
        )
        problems.add(folder / DAY_AHEAD_FILE, message)


def _stored(
    folder: Path, schedule: Mapping[str, np.ndarray], problems: Problems
) -> dict[str, str] | None:
    path = folder / MADE_FROM_FILE
    if not schedule or not path.exists():
        return None
    try:
        content = json.loads(path.read_bytes())
        if content["format"] > _FORMAT:
            problems.add(path, "it was made by a newer flexmarket; upgrade flexmarket")
        elif content["schedule"] == _schedule_digest(schedule):
            return dict(content["inputs"])
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        problems.add(path, f"it is damaged or cannot be read; {REMAKE}")
    return None


def _schedule_digest(schedule: Mapping[str, np.ndarray]) -> str:
    return _digest({name.casefold(): values for name, values in schedule.items()})


def _digest(values: object) -> str:
    return hashlib.sha256(json.dumps(_plain(values), sort_keys=True).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    """Without defaults, so that a later release may add fields, and without the order of rows."""
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_defaults=True)
    if isinstance(value, np.ndarray):
        return " ".join(["%.9g"] * value.size) % tuple((value.ravel() + 0.0).tolist())
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | set | frozenset):
        items = [_plain(item) for item in value]
        are_rows = all(isinstance(item, dict) for item in items)
        is_ordered = isinstance(value, list | tuple) and not are_rows
        return items if is_ordered else sorted(json.dumps(item, sort_keys=True) for item in items)
    return f"{value + 0.0:.9g}" if isinstance(value, int | float) else str(value)
