"""What a person sees while a market clears: one live line on a terminal, or every round."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

if TYPE_CHECKING:
    from coordinator.interface import RoundRecord

_DOING = {
    "gate": "opening a gate",
    "open": "opening the market",
    "relax": "finding prices",
    "commit": "switching units on and off",
    "settle": "settling the schedules",
    "final": "collecting the schedules",
    "certify": "checking the result",
    "deliver": "checking the day",
}


def describe(record: "RoundRecord") -> str:
    text = f"round {record.round:>3}  {record.phase:<7}"
    for carrier, primal, dual in (
        ("power", record.primal_power, record.dual_power),
        ("gas", record.primal_gas, record.dual_gas),
    ):
        if primal is not None and dual is not None:
            text += f"  {carrier} PR {primal:.1e} DR {dual:.1e}"
    return text.rstrip()


def in_brief(record: "RoundRecord") -> str:
    text = f"round {record.round} ({record.phase}): {_DOING[record.phase]}"
    if record.primal_power is not None:
        text += f"; the two sides are {record.primal_power:,.3g} kW apart"
    return text


class Display:
    def __init__(self, live: Progress | None, verbose: bool) -> None:
        self._live, self._verbose = live, verbose
        self.is_live = live is not None

    def on_round(self, record: "RoundRecord") -> None:
        if self._live:
            self._live.update(self._live.task_ids[0], description=in_brief(record))
        elif self._verbose:
            try:
                print(describe(record), flush=True)
            except BrokenPipeError:  # `| head` must not end the market
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def on_notice(self, text: str) -> None:
        with suppress(BrokenPipeError):
            print(text, file=sys.stderr, flush=True)


@contextmanager
def showing_progress(verbose: bool = False) -> Iterator[Display]:
    console = Console()
    if verbose or not sys.stdout.isatty() or console.is_dumb_terminal:
        yield Display(None, verbose)
        return
    columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Progress(
        *columns,
        console=console,
        transient=True,
        refresh_per_second=5,
        redirect_stderr=sys.stderr.isatty(),
    ) as live:
        live.add_task("starting the agents")
        yield Display(live, verbose)
