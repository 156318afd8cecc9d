"""What the coordinator is doing, in a file that `flexmarket watch` reads. No result depends on it,
so it is never synced, and a write that fails is passed over."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from coordinator.interface import Market
from protocol.gates import GateQuestion
from protocol.rounds import Answer, Array, Question
from protocol.zones import ZoneQuestion

LIVE_FILE = ".live"
_LIVE_FORMAT = 1
_EVERY_S = 0.5
_ARRAYS = ("opening", "hubs", "operator", "price")


class LiveWriter:
    def __init__(self, folder: Path, market: Market, run: str, options: dict[str, Any]) -> None:
        self._path, self._market = folder / LIVE_FILE, market
        self._facts = {"format": _LIVE_FORMAT, "run": run, "options": options}
        for name in ("hubs", "steps", "step_minutes", "start", "currency"):
            self._facts[name] = getattr(market, name)
        self._opening: Array | None = None
        self._round: tuple[Question, Array] | None = None
        self._written, self._steps = -_EVERY_S, market.steps

    def note(self, question: Question, answer: Answer) -> None:
        """The operator's question and answer hold the exchanges and prices of a whole round."""
        if isinstance(question, GateQuestion):
            self._steps = self._market.steps - question.first
        if answer.exchange is not None and question.phase == "open":
            self._opening, self._round = answer.exchange, None
        elif question.sealed is not None and question.phase == "open":  # its sums are changes
            shape = len(question.hubs), 2, self._steps
            self._opening, self._round = np.zeros(shape), None
        elif answer.exchange is not None and question.phase in ("relax", "settle"):
            self._round = question, answer.exchange

    def write(self, status: Callable[[], dict[str, Any]]) -> None:
        if time.monotonic() - self._written < _EVERY_S:
            return
        self._written = time.monotonic()
        state = {**self._facts, **status(), "time": time.time(), "trade": self._trade()}
        draft = self._path.with_suffix(".draft")
        with suppress(OSError):
            draft.write_bytes(msgpack.packb(state))
            draft.replace(self._path)

    def close(self) -> None:
        for path in (self._path, self._path.with_suffix(".draft")):
            with suppress(OSError):
                path.unlink()

    def _trade(self) -> dict[str, Any] | None:
        if self._round is None or self._opening is None:
            return None
        (asked, operator), opening, rows = self._round, self._opening, list(self._market.hubs)
        if asked.price is None or asked.target is None or asked.penalty is None:
            return None
        if isinstance(asked, ZoneQuestion):
            members = np.arange(asked.zones)[:, None] == np.array(asked.zone_of)
            opening = np.tensordot(members, opening, 1)
            rows = [" ".join(np.array(rows)[own]) for own in members]
        price = asked.price + asked.penalty * (asked.target - operator)
        arrays = zip(_ARRAYS, (opening, asked.target, operator, price), strict=True)
        return {"rows": rows} | {name: one.astype("<f4").tobytes() for name, one in arrays}


def read_live(folder: Path) -> dict[str, Any]:
    """Empty if there is none that this version can read. The arrays of its `trade` have the shape
    (rows, 2, steps not yet delivered)."""
    try:
        state: dict[str, Any] = msgpack.unpackb((folder / LIVE_FILE).read_bytes())
        if state["format"] != _LIVE_FORMAT:
            return {}
        if trade := state["trade"]:
            for name in _ARRAYS:
                values = np.frombuffer(trade[name], "<f4").astype(float)
                trade[name] = values.reshape(len(trade["rows"]), 2, -1)
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    return state
