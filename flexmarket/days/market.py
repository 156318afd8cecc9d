"""Clear the days of a case one after another, on the market's machine."""

from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

from coordinator.options import Options
from flexmarket.case.left_out import left_out_note
from flexmarket.case.public import CONNECTIONS_FILE, check_rolling
from flexmarket.case.zones import GivenZones
from flexmarket.day_ahead import NoScheduleError
from flexmarket.days.calendar import Day
from flexmarket.days.device_reports import following
from flexmarket.days.midnight import next_state
from flexmarket.days.no_market import announce_no_market
from flexmarket.days.period import Period
from flexmarket.days.progress_file import Progress, open_progress
from flexmarket.local.launcher import run_market
from flexmarket.results.days import DayFigures, Totals, market_day, unscheduled_day
from protocol.errors import SetupError
from protocol.files import files_digest
from protocol.result_format import agent_dir, read_summary

_SEEDS_APART = 10_000
"""No period has more days, so no two runs or days share a noise draw."""
_NO_GATES = (
    "without --rolling, only the outages and ratings in state.csv count, and only from the next"
    " midnight on."
)


def clear_days(
    case_dir: Path,
    out_dir: Path,
    options: Options,
    *,
    zones: GivenZones = None,
    seed: int = 0,
    network: str = "linearised",
    reply_noise: float = 0.0,
    secret_noise: bool = False,
    accept: Collection[str] = (),
    overwrite: bool = False,
    resume: bool = False,
    on_day: Callable[[dict[str, Any], dict[str, Any]], None] = lambda _row, _summary: None,
    on_notice: Callable[[str], None] = lambda _: None,
    **launch: Any,
) -> dict[str, Any]:
    """Return the period's summary, whatever its days' statuses. Bad input raises InputError.

    `on_day` gets each day's row of days.csv, and the summary so far. `launch` is for `run_market`.
    """
    if options.clock:
        text = "is for `run`: a day's first gate would have to open before the day before has ended"
        raise SetupError("--clock", text)
    period = Period(case_dir, accept)
    market, options = period.case.market, period.with_zones(options, zones)
    check_rolling(options.rolling, market.step_minutes, network)
    remote, keys_dir = period.case.remote, launch.get("keys_dir")
    planned_without = tuple(left_out_note(hub.hub, "") for hub in period.case.operator.hubs)

    def say_if_new(text: str) -> None:
        if not text.startswith(planned_without):  # which the day's schedule has said
            on_notice(text)

    chosen = {"network": network, "reply_noise": reply_noise, "secret_noise": secret_noise}
    launch |= chosen | {
        "options": options,
        "resume": True,
        "is_part": True,
        "on_notice": say_if_new,
    }
    terms = {"seed": seed, **chosen, **options.model_dump(mode="json")}
    inputs = period.digests | {"a file of own code": files_digest(map(Path, options.own_files))}
    about = {"case": case_dir.resolve().name, "seed": seed, "currency": market.currency}
    about |= {"options": options.model_dump(mode="json")}
    with open_progress(out_dir, terms, inputs, overwrite, resume) as progress:
        for note in period.notes:
            on_notice(note)
        for name, hub in period.hubs.items():
            hub.reports.read(on_notice)
            if hub.reports.rows and not options.rolling:
                on_notice(f"{name}: {_NO_GATES}")
        totals = Totals(out_dir, len(period.days), market.step_minutes, about)
        summary = totals.add(*(_figures(progress, d) for d in period.days[: progress.finished]))
        for day in period.days[progress.finished :]:
            clear = partial(run_market, seed=_SEEDS_APART * seed + day.number - 1, **launch)
            _clear_day(period, progress, day, clear, on_notice)
            summary = totals.add(_figures(progress, day))
            on_day(summary["days"][-1], summary)
            if day is period.days[-1] and progress.why_unscheduled(day) and remote and keys_dir:
                listen, deadline_s = launch.get("listen"), launch.get("deadline_s", 30.0)
                on_notice(f"Telling {', '.join(remote)} that the last day has no market.")
                announce_no_market(market, day, remote, keys_dir, listen or "0.0.0.0", deadline_s)
    return summary


def _clear_day(
    period: Period,
    progress: Progress,
    day: Day,
    clear: Callable[[Path, Path], object],
    say: Callable[[str], None],
) -> None:
    """A day that was cut off keeps its schedule, and its market goes on from its journals."""
    case, result, parties = progress.case_of(day), progress.result_of(day), period.parties
    begin = {name: progress.state_of(name) for name in parties}
    try:
        if not (result.exists() and (case / CONNECTIONS_FILE).exists()):
            period.schedule(case, day, begin, say)
    except NoScheduleError as error:
        idle = {name: party.idle_state(day, begin[name]) for name, party in parties.items()}
        progress.finish(day, idle, str(error))
        return

    def pass_on_reports() -> None:
        for name, hub in period.hubs.items():
            hub.pass_on_reports(agent_dir(case, name), day, say)

    if not read_summary(result) or read_summary(result / "coordinator").get("resumable"):
        with following(pass_on_reports):
            clear(case, result)
    states = {
        name: next_state(one, agent_dir(case, name), agent_dir(result, name), day, begin[name], say)
        for name, one in parties.items()
    }
    progress.finish(day, states)


def _figures(progress: Progress, day: Day) -> DayFigures:
    if why := progress.why_unscheduled(day):
        return unscheduled_day(day.columns, why)
    return market_day(day.columns, progress.result_of(day))
