"""The hubs whose nominations were refused.

connections.csv marks them for the coordinator. The reasons tell of their loads, so they stay with
the operator, in screening.json.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from coordinator.interface import LEFT_OUT
from flexmarket.case.public import DayConnection
from protocol.files import write_json
from protocol.messages import OPERATOR

SCREENING_FILE = "screening.json"
_FORMAT = 1


def write_screening(folder: Path, refused: Mapping[str, str], accepted: Mapping[str, str]) -> None:
    """With neither there is no file."""
    path = folder / OPERATOR / SCREENING_FILE
    if refused or accepted:
        write_json(path, {"format": _FORMAT, "refused": dict(refused), "accepted": dict(accepted)})
    else:
        path.unlink(missing_ok=True)


def read_left_out(folder: Path, public: Sequence[DayConnection]) -> dict[str, str]:
    """By hub: why. Only people read that, so it is empty if the file is lost."""
    hubs = [hub.hub for hub in public if hub.left_out]
    try:
        refused = json.loads((folder / OPERATOR / SCREENING_FILE).read_bytes())["refused"]
        return {hub: str(refused.get(hub, "")) for hub in hubs}
    except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return dict.fromkeys(hubs, "")


def left_out_note(hub: str, why: str) -> str:
    return f"{hub} {LEFT_OUT}, so it is left out and planned at its usual load. {why}".strip()
