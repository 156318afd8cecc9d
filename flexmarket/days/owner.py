"""Take part in each day of a market, on the machine of a hub's owner."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from agent_kit.inputs.nomination import NOMINATION_FILE
from agent_kit.runtime.connection import ConnectionSettings, CoordinatorConnection
from agent_kit.runtime.errors import DisconnectedError
from flexmarket.day_ahead import NoScheduleError
from flexmarket.days.calendar import Day
from flexmarket.days.device_reports import following
from flexmarket.days.midnight import next_state
from flexmarket.days.owner_plans import OwnerPlans
from flexmarket.days.progress_file import Progress, open_progress
from flexmarket.local.assembly import HubSetup
from flexmarket.local.programs import run_agent
from flexmarket.results.days import DayFigures, Totals, owners_day, unscheduled_day
from protocol.codec import decode, encode
from protocol.files import files_digest
from protocol.keys import read_public_key
from protocol.messages import REASONS, HelloV2, Refusal, Welcome
from protocol.result_format import agent_dir, read_explanation, read_summary

_PAUSE_S = 1.0
"""For the coordinator of one day to close, before the hub asks for the next."""
_OTHER_DAY = (REASONS["delivery_day"], REASONS["time_grid"], REASONS["replaced"])
"""How the coordinator of another day refuses a hub."""


def take_part_in_days(
    plans: OwnerPlans,
    setup: HubSetup,
    contact: ConnectionSettings,
    keys_dir: Path,
    out_dir: Path,
    *,
    overwrite: bool = False,
    resume: bool = False,
    on_day: Callable[[dict[str, Any], dict[str, Any]], None] = lambda _row, _summary: None,
    on_notice: Callable[[str], None] = lambda _: None,
) -> dict[str, Any]:
    """Return the hub's summary of the period. Raises DisconnectedError if the market stays away."""
    plans.nominated()
    name, days = setup.name, plans.days
    terms = {"hub": name, "reply_noise": setup.reply_noise, "start": plans.market.start}
    inputs = plans.hub.digests | {"a file of --devices": files_digest(setup.device_files)}
    with open_progress(out_dir, terms, inputs, overwrite, resume) as progress:
        for note in plans.hub.notes:
            on_notice(note)
        owner = _Owner(plans, setup, contact, keys_dir, progress, on_notice)
        totals = Totals(out_dir, len(days), plans.market.step_minutes, {"hub": name})
        summary = totals.add(*map(owner.figures, days[: progress.finished]))
        for day in days[progress.finished :]:
            owner.pass_day(day)
            summary = totals.add(owner.figures(day))
            on_day(summary["days"][-1], summary)
    return summary


class _Owner:
    def __init__(
        self,
        plans: OwnerPlans,
        setup: HubSetup,
        contact: ConnectionSettings,
        keys_dir: Path,
        progress: Progress,
        say: Callable[[str], None],
    ) -> None:
        self._plans, self._setup, self._contact = plans, setup, contact
        self._keys_dir, self._progress, self._say = keys_dir, progress, say
        self._market_day = 0
        """The market is known to have reached this one."""

    def pass_day(self, day: Day) -> None:
        name, hub, progress = self._setup.name, self._plans.hub, self._progress
        folder = agent_dir(progress.case_of(day), name)
        result, begin = agent_dir(progress.result_of(day), name), progress.state_of(name)
        try:
            if not (result.exists() and (folder / NOMINATION_FILE).exists()):
                self._plans.schedule(folder, day, begin, self._say)
        except NoScheduleError as error:
            progress.finish(day, {name: hub.idle_state(day, begin)}, str(error))
            return
        has_verdict = read_summary(result).get("status") not in (None, "pending", "aborted")
        if not has_verdict and self._market_day <= day.number:
            with following(partial(hub.pass_on_reports, folder, day, self._say)):
                self._take_part(replace(self._setup, folder=folder), day)
        if explanation := read_explanation(result):
            self._say(explanation)
        progress.finish(day, {name: next_state(hub, folder, result, day, begin, self._say)})

    def figures(self, day: Day) -> DayFigures:
        if why := self._progress.why_unscheduled(day):
            return unscheduled_day(day.columns, why)
        return owners_day(day.columns, self._progress.result_of(day), self._setup.name)

    def _take_part(self, setup: HubSetup, day: Day) -> None:
        """Until the day has its verdict, or the market is found on a later day. A day that was
        stopped may yet be resumed."""
        peer_key, contact = partial(read_public_key, self._keys_dir), self._contact
        result, refused_since = self._progress.result_of(day), None
        while True:
            try:
                verdict = run_agent(setup, result, contact, peer_key, show=self._show)
            except DisconnectedError as error:
                refused_since = refused_since or time.monotonic()
                is_other_day = any(reason in str(error) for reason in _OTHER_DAY)
                if not is_other_day or time.monotonic() - refused_since > contact.wait_s:
                    raise
                later = self._plans.days[day.number :]
                if found := _open_day(contact, later, self._plans.market.step_minutes):
                    self._market_day = found.number
                    return
                time.sleep(_PAUSE_S)
                continue
            refused_since = None
            time.sleep(_PAUSE_S)
            if verdict.status != "aborted" or verdict.round:
                return
            self._say(f"Day {day.number} was stopped. Waiting for the market to go on.")

    def _show(self, level: str, message: str) -> None:
        if level != "info":
            self._say(message)


def _open_day(contact: ConnectionSettings, days: Sequence[Day], step_minutes: float) -> Day | None:
    """The one of these days whose market is open. A refusal does not name the market's day, so
    the hub says hello for each in turn."""
    connection, is_connected = CoordinatorConnection(contact), False
    try:
        for day in days:
            grid = {"steps": day.steps, "step_minutes": float(step_minutes), "start": day.start}
            own = {"agent": contact.agent, "run": None, "round": 0}
            hello = encode(HelloV2.model_validate(own | grid))
            if is_connected:
                connection.send(hello)
            while True:
                if (frame := connection.receive()) is None:
                    is_connected = True
                    connection.send(hello)
                elif isinstance(reply := decode(frame), Welcome):
                    return day
                elif isinstance(reply, Refusal):
                    break
        return None
    finally:
        connection.close(flush=False)
