"""The result format: its version, where each agent's part lies, and every summary.json."""

import json
from pathlib import Path
from typing import Any

from protocol.errors import InputError, Problem
from protocol.files import write_json
from protocol.messages import COORDINATOR, OPERATOR

RESULT_FORMAT = 1
SUMMARY_FILE = "summary.json"
EXPLANATION_FILE = "explanation.txt"


def agent_dir(parent: Path, agent: str) -> Path:
    """An agent's folder in a result. A case is laid out alike."""
    return parent / agent if agent in (COORDINATOR, OPERATOR) else parent / "hubs" / agent


def read_summary(folder: Path) -> dict[str, Any]:
    """The summary of a result or of one agent's part; empty if there is none."""
    path = folder / SUMMARY_FILE
    try:
        summary: dict[str, Any] = json.loads(path.read_bytes())
        newer = summary["format"] > RESULT_FORMAT
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError([Problem(path, "this is no summary written by flexmarket")]) from None
    if newer:
        raise InputError([Problem(path, "written by a newer flexmarket", field="format")])
    return summary


def write_summary(folder: Path, content: dict[str, Any]) -> dict[str, Any]:
    """Returns what was written, which begins with the format."""
    summary = {"format": RESULT_FORMAT, **content}
    write_json(folder / SUMMARY_FILE, summary)
    return summary


def remove_summary(folder: Path) -> None:
    (folder / SUMMARY_FILE).unlink(missing_ok=True)


def read_explanation(folder: Path) -> str:
    """Why the agent of this folder could not answer, if so. It never crosses the wire."""
    path = folder / EXPLANATION_FILE
    return path.read_text("utf-8", "replace").strip() if path.is_file() else ""
