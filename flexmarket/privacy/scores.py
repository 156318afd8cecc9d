"""How well each observer finds the hubs' costs and loads: the rows of leakage.csv."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np

from coordinator.interface import AbortedError
from coordinator.own_code import MistakeError, checked_array, file_of, load, naming_mistakes
from flexmarket.privacy.facts import COSTS, Facts
from flexmarket.privacy.leakage import EXACT, Leakage, leakage_of
from flexmarket.privacy.observers import Recording
from flexmarket.privacy.posterior import NEAR
from protocol.errors import SetupError
from protocol.messages import COORDINATOR, OPERATOR

LEAKAGE_FILE = "leakage.csv"
HEADER = (
    *("observer", "knows", "exact", "near", "of"),
    *(f"error_{share}_percent" for share in ("p10", "median", "p90")),
    *("gain_percent", "loads_exact"),
)
_KNOWS = {"type": "type", "schedules": "final_prices", "transcript": "transcript"}
"""Each with its name among the estimates."""
_LOAD = "power_load"
_EXACT_KW = 0.0101

Row = tuple[object, ...]


def by_observer(recording: Recording) -> dict[str, Leakage]:
    own = leakage_of(recording, COORDINATOR)
    coordinator, operator = recording.subjects.values()
    is_shared = all(coordinator[hub] is operator[hub] for hub in operator)
    return {COORDINATOR: own, OPERATOR: own if is_shared else leakage_of(recording, OPERATOR)}


def score_rows(recording: Recording, leakages: Mapping[str, Leakage], own: str = "") -> list[Row]:
    """With an `own` estimator, FILE.py:NAME, each observer has a row for that too."""
    rows = []
    for observer, leakage in leakages.items():
        has_schedules = any(one.seen.schedules for one in recording.subjects[observer].values())
        for knows, view in _KNOWS.items():
            if has_schedules or knows != "schedules":
                rows.append((observer, knows, *score(leakage, view)))
        if own:
            leakage.estimates[own] = _own_estimates(own, recording, observer, leakage)
            rows.append((observer, own, *score(leakage, own)))
    return rows


def score(leakage: Leakage, view: str) -> Row:
    """The gain is the share of the median error that is gone, against the type alone."""
    errors, prior = _cost_errors(leakage, view), _cost_errors(leakage, "type")
    counts = int((errors < EXACT).sum()), int((errors < NEAR).sum()), len(errors)
    spread, gain = [None] * 3, None
    if len(errors):
        spread = (100 * np.quantile(errors, (0.1, 0.5, 0.9))).round(2).tolist()
        gain = round(100 * float(1 - np.median(errors) / max(np.median(prior), 1e-12)), 1)
    truth = leakage.values(_LOAD)
    loads = (truth > 0) & (abs(leakage.values(_LOAD, view) - truth) < _EXACT_KW)
    return *counts, *spread, gain, int(loads.sum())


def _cost_errors(leakage: Leakage, view: str) -> np.ndarray:
    truth, found = (np.hstack([leakage.values(f, v) for f in COSTS]) for v in (None, view))
    has = np.nan_to_num(truth) > 0
    return np.asarray(abs(found[has] / truth[has] - 1))


def read_estimator(given: str) -> Any:
    try:
        function = load(given) if file_of(given) else None
    except ValueError as error:
        raise SetupError("--estimator", str(error)) from None
    if not callable(function):
        raise SetupError("--estimator", f"{given} is no function; give FILE.py:NAME")
    return function


def _own_estimates(given: str, recording: Recording, observer: str, known: Leakage) -> list[Facts]:
    """What the user's function leaves out is guessed from the type."""
    function, found = read_estimator(given), deepcopy(known.estimates["type"])
    try:
        with naming_mistakes(given, function):
            for hub, figures in _checked(function(recording.view(observer)), known.hubs).items():
                at = known.hubs.index(hub)
                for fact, value in figures.items():
                    values = checked_array(value, found[at][fact].shape, f"{fact} of {hub}")
                    found[at][fact] = values / known.connection_kw[at] if fact == _LOAD else values
    except AbortedError as mistake:
        raise SetupError("--estimator", str(mistake)) from None
    return found


def _checked(estimates: Any, hubs: list[str]) -> Mapping[str, Mapping[str, Any]]:
    if not (
        isinstance(estimates, Mapping)
        and all(isinstance(one, Mapping) for one in estimates.values())
    ):
        raise MistakeError("must return a dict from each hub's id to a dict of its figures")
    for hub, figures in estimates.items():
        if hub not in hubs:
            raise MistakeError(f"named {hub!r}, which is no hub of its view")
        for fact in figures.keys() - {*COSTS, _LOAD}:
            raise MistakeError(f"gave {fact!r}; the figures are {', '.join((*COSTS, _LOAD))}")
    return estimates
