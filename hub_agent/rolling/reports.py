"""What an owner says of the devices during the day: a store's true level, an outage, a rating."""

import json
import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from agent_kit.inputs.problems import Problems, quoted, suggestion
from agent_kit.inputs.records import Name, NonNegative, Record, Share
from agent_kit.inputs.table_file import has_table
from agent_kit.inputs.tables import read_rows
from hub_agent.data import HubData
from hub_agent.devices.base import Device
from hub_agent.devices.ev import Ev, EvStay
from hub_agent.devices.stores import BaseStore
from hub_agent.devices.unit import Unit
from protocol.rounds import Snapshot

STATE_FILE = "state.csv"
STORE_RATINGS = ("charge_kw", "discharge_kw")
_STORE_FIELDS = ("level_kwh", *STORE_RATINGS)
_KEY = "reports"
_FULL = 1.02
"""A level may be measured so far above the capacity, and then counts as the capacity."""


class Report(Record):
    """A row of state.csv. A rating holds from its step until another row changes it."""

    step: NonNegative
    """4 is the beginning of step 4, and 4.5 its middle."""
    device: Name
    level_kwh: NonNegative | None = None
    """The measured level of a store or a vehicle."""
    available: Share | None = None
    """The share of its rating that the device can give; 0 is an outage."""
    charge_kw: NonNegative | None = None
    discharge_kw: NonNegative | None = None
    """Both are lower ratings of a store or a vehicle."""

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if all(getattr(self, name) is None for name in (*_STORE_FIELDS, "available")):
            raise ValueError("give level_kwh, available, charge_kw or discharge_kw")
        return self

    def misfit(self, data: HubData) -> tuple[str, str] | None:
        """The field that does not fit the hub, and why."""
        devices = {name.casefold(): one for name, one in data.devices.items()}
        if self.step > data.site.steps:
            return "step", f"{self.step:g} is after the last of the {data.site.steps} steps"
        if (device := devices.get(self.device.casefold())) is None:
            hint = suggestion(self.device, list(data.devices))
            return "device", f"the hub has no device {quoted(self.device)}{hint}"
        if (store := store_of(device)) is None:
            given = [name for name in _STORE_FIELDS if getattr(self, name) is not None]
            return (given[0], f"{self.device} is no store or vehicle") if given else None
        if self.level_kwh is not None and self.level_kwh > _FULL * store.capacity_kwh:
            return "level_kwh", f"{self.level_kwh:g} is above the {store.capacity_kwh:g} it holds"
        return None


class Rating(Report):
    """One that hub.toml gives. It holds beside the other reports, and the lower one counts."""


def store_of(device: Device) -> BaseStore | EvStay | None:
    if isinstance(device, Ev):
        return device.stays[0]
    return device if isinstance(device, BaseStore) else None


def lower_ratings(old: Device, new: Device) -> dict[str, float] | None:
    """As the fields of a report, if the two differ in nothing else."""
    if type(old) is not type(new):
        return None
    changed = {name for name in type(old).model_fields if getattr(old, name) != getattr(new, name)}
    if isinstance(old, BaseStore) and changed <= {*STORE_RATINGS}:
        ratings = {name: getattr(new, name) for name in STORE_RATINGS}
        return ratings if all(kw <= getattr(old, name) for name, kw in ratings.items()) else None
    if isinstance(old, Unit) and isinstance(new, Unit) and len(changed) <= 1:
        is_rating = not changed or new.rated_kw < old.rated_kw
        return {"available": new.rated_kw / old.rated_kw} if is_rating else None
    return None


class Reports:
    """Those of state.csv, which is read anew at each gate, and those that came in other ways."""

    def __init__(self, folder: Path) -> None:
        self._path, self._lock = folder / STATE_FILE, threading.Lock()
        self._in_file: list[Report] = []
        self._ratings: list[Report] = []
        self._added: dict[str, Report] = {}

    def add(self, report: Report) -> None:
        """From any thread. Of several levels within a step only the last is kept."""
        fields = sorted(report.model_dump(exclude_none=True, exclude={"step", "device"}))
        when = int(report.step) if fields == ["level_kwh"] else report.step
        with self._lock:
            key = f"{when} {report.device.casefold()} {fields}"
            earlier = self._added.pop(key, report)
            self._added[key] = max(report, earlier, key=lambda one: one.step)

    @property
    def added(self) -> list[dict[str, Any]]:
        with self._lock:
            return _as_fields(self._added.values())

    def add_earlier(self, added: list[dict[str, Any]]) -> None:
        """As `added` gave them before a restart."""
        for fields in (*added, *self.added):
            self.add(Report.model_construct(**fields))

    def note_ratings(self, device: str, ratings: Mapping[str, float], first: int) -> None:
        """Those that hub.toml now gives. A change counts from the step `first`."""
        own = [one for one in self._ratings if one.device == device]
        if not own or own[-1].model_dump(include={*ratings}) != ratings:
            self._ratings.append(Rating(step=first, device=device, **ratings))

    def has_ratings(self, device: str) -> bool:
        return any(one.device == device for one in self._ratings)

    def read(self, data: HubData, problems: Problems) -> list[Report]:
        """The sound ones, in the order of time. A file that is gone or has become unreadable as a
        whole keeps the rows that it had, as it may just be being saved."""
        rows = read_rows(self._path, Report, problems, optional=True)
        if rows or (has_table(self._path) and not problems.count):
            self._in_file = []
        for report in rows:
            if misfit := report.misfit(data):
                problems.add(self._path, misfit[1], report.row, misfit[0])
            else:
                self._in_file.append(report)
        with self._lock:
            found = [*self._in_file, *self._added.values(), *self._ratings]
        return sorted(found, key=lambda report: report.step)

    def snapshot(self) -> Snapshot:
        parts = [_as_fields(self._in_file), _as_fields(self._ratings), self.added]
        return {_KEY: np.frombuffer(json.dumps(parts).encode(), np.uint8)} if any(parts) else {}

    def restore(self, snapshot: Snapshot) -> None:
        if _KEY in snapshot:
            in_file, ratings, added = json.loads(snapshot[_KEY].tobytes())
            self._in_file = [Report(**fields) for fields in in_file]
            self._ratings = [Rating(**fields) for fields in ratings]
            self.add_earlier(added)


def _as_fields(reports: Iterable[Report]) -> list[dict[str, Any]]:
    return [report.model_dump(exclude_none=True) for report in reports]
