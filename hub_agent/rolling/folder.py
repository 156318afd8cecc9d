"""A hub's folder, as it was when the hub started and as it is at a gate."""

import hashlib
import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from agent_kit.inputs.problems import Problems
from agent_kit.inputs.schedule import DAY_AHEAD_FILE, read_day_ahead
from agent_kit.inputs.table_file import has_table
from agent_kit.runtime.debounce import Debounce
from agent_kit.runtime.errors import CannotAnswerError, NotYetError
from hub_agent.data import HubData, read_hub
from hub_agent.devices.offers import OFFERS_FILE
from hub_agent.rolling.reports import Report, Reports, lower_ratings
from protocol.errors import InputError
from protocol.rounds import EXCHANGE_COLUMNS, Array

_MOST_WRITING_S = 15.0
"""A hub whose files keep changing for so long misses the gate."""
_READ = ("series", "evs", "hub.", "prices.", "offers.")


class HubFolder:
    def __init__(self, path: Path, rejoins: bool = False, first: Path | None = None) -> None:
        """A hub that `rejoins` a rolling market may have changed its input since day-ahead.
        It starts from `first`, if that is a copy of the folder as the run began."""
        self.path, self.reports = path, Reports(path)
        self.reported: list[Report] = []
        """As of the last `read_reports`."""
        self._explained: set[str] = set()
        path = first or path
        digest, problems, self._stale = self._digest(path), Problems(), Problems()
        data = read_hub(path, problems)
        if data:
            self.day_ahead_table = read_day_ahead(path / DAY_AHEAD_FILE, data.site.steps, problems)
            stale = self._stale if rejoins else problems
            data.check_schedule(path, self.day_ahead_table, stale)
        problems.raise_any()
        assert data
        self.data = data
        self._read, self._debounce = (digest, data), Debounce(digest)
        self._waits_since: float | None = None

    @property
    def day_ahead_exchange(self) -> Array:
        return np.array([self.day_ahead_table[name] for name in EXCHANGE_COLUMNS])

    def require_unchanged(self) -> None:
        """Raises InputError unless `data` is what the day-ahead schedule was made from."""
        self._stale.raise_any()

    @property
    def latest_data(self) -> HubData:
        return self._read[1]

    def read_reports(self, explain: Callable[[str], None]) -> None:
        """A faulty report is explained once, and the others count."""
        problems = Problems()
        self.reported = self.reports.read(self.latest_data, problems)
        for text in map(str, problems.found):
            if text not in self._explained:
                self._explained.add(text)
                explain(f"the hub goes on without this: {text}")

    def current_data(self, first: int) -> HubData:
        """The folder as it is now. A lower rating in hub.toml becomes a report from `first`."""
        data = self._read_again()
        devices = dict(data.devices)
        for name, usual in self.data.devices.items():
            ratings = lower_ratings(usual, devices.get(name, usual))
            is_lower = devices.get(name, usual).model_dump() != usual.model_dump()
            if ratings and name in devices and (is_lower or self.reports.has_ratings(name)):
                self.reports.note_ratings(name, ratings, first)
                devices[name] = usual
        return replace(data, devices=devices)

    def _read_again(self) -> HubData:
        """Only when it has changed, and has stayed so."""
        digest = self._digest()
        if digest != self._read[0]:
            self._wait_for_writer(digest)
            problems = Problems()
            data = read_hub(self.path, problems)
            if self._digest() != digest:
                raise NotYetError
            if data is None:
                raise CannotAnswerError("failed", str(InputError(problems.found)))
            self._read = digest, data
        self._waits_since = None
        return self._read[1]

    def _wait_for_writer(self, digest: bytes) -> None:
        self._waits_since = self._waits_since or time.monotonic()
        try:
            self._debounce.require(digest)
        except NotYetError:
            if time.monotonic() - self._waits_since < _MOST_WRITING_S:
                raise
            self._waits_since = None
            raise CannotAnswerError("failed", "its files keep changing") from None
        self._waits_since = None

    def _digest(self, folder: Path | None = None) -> bytes:
        """Only a hub with offers reads its nomination. Any other writes it."""
        digest, folder = hashlib.sha256(), folder or self.path
        read = _READ + ("nomination.",) * has_table(folder / OFFERS_FILE)
        for path in sorted(folder.glob("[!.~]*")):
            if path.name.casefold().startswith(read):
                try:
                    digest.update(os.fsencode(path.name) + path.read_bytes())
                except OSError:  # reading the folder then says why
                    digest.update(bytes(path))
        return digest.digest()
