"""A result's summary as the commands print it."""

import shutil
import sys
import textwrap
from typing import Any

from flexmarket.results import answers
from flexmarket.results.details import print_details

_LABEL, _WIDEST = 8, 100
"""Characters."""


def print_summary(summary: dict[str, Any], verbose: bool = False) -> None:
    for answer in (answers.status(summary), *answers.answers(summary)):
        _print(f"{answer.label:<{_LABEL}}{answer.value}. {answer.note}", " " * _LABEL)
    for remark in answers.remarks(summary):
        _print(remark, "  ")
    if verbose:
        print()
        print_details(summary)


def _print(text: str, indent: str) -> None:
    """In a pipe a line stays whole."""
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns, _WIDEST)
        text = textwrap.fill(text, width, subsequent_indent=indent, break_on_hyphens=False)
    print(text, flush=True)
