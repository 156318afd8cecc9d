"""Calling an owner's optimiser. A mistake of its own is named as that, with file and line."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.tables import REMARKS
from agent_kit.runtime.errors import CannotAnswerError
from hub_agent.data import HubData
from hub_agent.devices.registry import source_of
from hub_agent.own_optimiser import Optimiser, Schedule, Terms
from protocol.own_code import OWN_FAULTS, describe, line_in
from protocol.rounds import EXCHANGE_COLUMNS, Array

Table = dict[str, Array]
"""A schedule as columns by step: `COLUMNS`, and then its own series."""
COLUMNS = (*EXCHANGE_COLUMNS, "cost")
TOLERANCE = 1e-4
"""kW or m³/h by which a schedule may miss its connection or the delivered steps. Their cost may
miss by this share."""
_DEFAULTS = {"day_ahead": "commit", "commit": "respond", "bound": "respond"}
"""What each method of `Optimiser` calls, unless the owner has written it."""


def as_schedule(table: Table) -> Schedule:
    """With copies, which the owner's code may change."""
    series = {name: values.copy() for name, values in table.items()}
    return Schedule(**{name: series.pop(name) for name in COLUMNS}, series=series)


def exchange_of(table: Table) -> Array:
    return np.array([table[name] for name in EXCHANGE_COLUMNS])


def _columns(schedule: Schedule) -> Array:
    return np.array([getattr(schedule, name) for name in COLUMNS])


def beyond_connection(data: HubData, exchange: Array) -> Array:
    most = np.array([[data.settings.connection_kw], [data.settings.connection_m3h]])
    return np.maximum(exchange - most, most * [[-1], [0]] - exchange).clip(0)


class CheckedCalls:
    def __init__(self, data: HubData) -> None:
        assert data.optimiser
        self.data, self._class = data, data.optimiser
        self._optimiser = self._call("__init__", self._class, data.optimiser_input)

    def schedule(self, method: str, terms: Terms) -> Table:
        agreed = _columns(terms.agreed) if terms.agreed else None  # before the class can change it
        found = self._call(method, getattr(self._optimiser, method), terms)
        if not isinstance(found, Schedule):
            raise self.mistake(method, f"must return a Schedule, not {type(found).__name__}")
        if not isinstance(found.series, Mapping):
            wanted = "it must be a mapping of names to arrays"
            raise self.mistake(method, f"gave {type(found.series).__name__} as series; {wanted}")
        for name in found.series:
            is_plain = isinstance(name, str) and re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name)
            if not is_plain or name in COLUMNS or key_of(name) == "step" or REMARKS.match(name):
                rule = "use a-z, 0-9 and _, and no name that day_ahead.csv has a meaning for"
                raise self.mistake(method, f"cannot have a series named {name!r}: {rule}")
        given = {name: getattr(found, name) for name in COLUMNS} | dict(found.series)
        table = {name: self._by_step(method, name, values) for name, values in given.items()}
        exchange = exchange_of(table)
        self._require_none(method, beyond_connection(self.data, exchange), "beyond the connection")
        if agreed is not None:
            moved = abs(np.vstack([exchange, table["cost"]]) - agreed)
            moved[-1, moved[-1] <= TOLERANCE * abs(agreed[-1])] = 0
            what = "from what was delivered; see terms.delivered"
            self._require_none(method, moved[:, : terms.delivered], what)
        return table

    def is_inherited(self, method: str) -> bool:
        return method in _DEFAULTS and getattr(self._class, method) is getattr(Optimiser, method)

    def bound(self, terms: Terms) -> float:
        if self.is_inherited("bound"):  # as `Optimiser.bound`, but of a schedule that is checked
            price = self.data.site.step_h * terms.price
            best = self.schedule("respond", terms)
            return float(best["cost"].sum() + (price * exchange_of(best)).sum())
        found = self._call("bound", self._optimiser.bound, terms)
        if isinstance(found, np.ndarray) and not found.shape:
            found = found.item()
        if not (isinstance(found, Real) and math.isfinite(found)):
            raise self.mistake("bound", f"must return a finite number, not {found!r}")
        return float(found)

    def mistake(self, method: str, what: str, line: int | None = None) -> CannotAnswerError:
        while self.is_inherited(method):
            method = _DEFAULTS[method]
        place = source_of(self._class) + f", line {line}" * bool(line)
        return CannotAnswerError("failed", f"{place}: {self._class.__name__}.{method} {what}")

    def _call(self, method: str, function: Any, argument: object) -> Any:
        try:
            return function(argument)
        except OWN_FAULTS as error:
            line = line_in(error, source_of(self._class))
            raise self.mistake(method, f"raised {describe(error)}", line) from None

    def _by_step(self, method: str, name: str, values: Any) -> Array:
        steps = self.data.site.steps
        try:
            array = np.array(values, dtype=float)
        except (TypeError, ValueError):
            raise self.mistake(method, f"gave no numbers as {name}") from None
        if name == "cost" and array.shape != (steps,) and (array.shape or array != 0):
            given = f"the shape {array.shape}" if array.shape else f"as the one number {array:g}"
            wanted = f"it must have one for each of the {steps} steps, not the day's total"
            raise self.mistake(method, f"gave cost {given}; {wanted}")
        if array.shape not in ((), (steps,)):
            wanted = f"it must be one number, or one for each of the {steps} steps"
            raise self.mistake(method, f"gave {name} the shape {array.shape}; {wanted}")
        if not np.isfinite(array).all():
            raise self.mistake(method, f"gave a value of {name} that is not finite")
        return np.broadcast_to(array, steps).copy()

    def _require_none(self, method: str, excess: Array, what: str) -> None:
        if excess.max(initial=0) > TOLERANCE:
            column, step = np.unravel_index(excess.argmax(), excess.shape)
            size = f"{COLUMNS[column]} at step {step} that is {excess.max():.4g}"
            raise self.mistake(method, f"gave a {size} {what}")
