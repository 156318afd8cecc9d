"""What the coordinator and the operator each know of the hubs, after a recorded run."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from flexmarket.case.public import read_market
from flexmarket.casebuild.profiles import TimeGrid
from flexmarket.privacy.audit import transcript_path
from flexmarket.privacy.estimates import Subject
from flexmarket.privacy.facts import Facts, facts_of, known_of
from flexmarket.privacy.observed import Observed, Schedule, certified_schedules, observe
from flexmarket.privacy.views import HubView, View, ZoneView
from flexmarket.privacy.zone_readings import observe_members
from flexmarket.privacy.zone_view import ZoneRecord, observe_zones
from flexmarket.results.reading import Table, read_table
from hub_agent.rolling.folder import HubFolder
from protocol.errors import SetupError
from protocol.messages import COORDINATOR, OPERATOR
from protocol.result_format import agent_dir, read_summary
from protocol.rounds import EXCHANGE_COLUMNS, SAME_SCHEDULE


@dataclass(frozen=True)
class Recording:
    grid: TimeGrid
    truths: dict[str, Facts]
    subjects: dict[str, dict[str, Subject]]
    """By observer and hub. The two share theirs unless the market was sealed."""
    zones: list[ZoneRecord]

    def view(self, observer: str) -> View:
        """Of copies, so that an estimator can spoil nothing."""
        hubs = {name: _hub_view(one) for name, one in self.subjects[observer].items()}
        zones = (
            ZoneView(one.members, sums[1:] - sums[0], one.premiums(sums))
            for one in self.zones
            for sums in [np.array(one.sums)]
        )
        return View(observer, self.grid.step_h, hubs, tuple(zones))


def _hub_view(hub: Subject) -> HubView:
    seen, known, price = hub.seen, hub.known, hub.prices
    return HubView(
        *(known.kind, known.connection_kw, known.connection_m3h, price.copy()),
        day_ahead=seen.day_ahead.copy() if seen.schedules else None,
        schedules=tuple(replace(one, exchange=one.exchange.copy()) for one in hub.schedules),
        replies=seen.exchange.copy() if seen.schedules else seen.exchange[:0],
        reply_prices=None if seen.premium is None else seen.premium + price,
    )


def read_recording(case_dir: Path, result_dir: Path) -> Recording:
    """Of a hub's folder, an observer knows the kind, the connection and the prices.

    The operator gets every reply or sum, and the coordinator's terms follow from those. So it is
    taken to know all that the coordinator does. In a sealed market it also has the hubs' schedules,
    which are read from its results here.
    """
    market, path = read_market(case_dir), transcript_path(result_dir)
    run = read_summary(path.parent)
    if run and (run["steps"], run["hubs"]) != (market.steps, list(market.hubs)):
        raise SetupError(case_dir, "is not the case of this run: its hubs or its steps differ")
    grid = TimeGrid(market.steps, market.step_minutes)
    folders = {
        hub: HubFolder(folder, rejoins=True)
        for hub in market.hubs
        if (folder := agent_dir(case_dir, hub)).is_dir()
    }
    clearings = observe_zones(path, market.steps)
    is_sealed = any(zone.is_sealed for zones in clearings for zone in zones)
    if clearings:
        prices = {hub: folder.data.prices for hub, folder in folders.items()}
        seen = observe_members(clearings, prices, grid)
        for hub, agreed in certified_schedules(path, market.steps).items():
            if hub in seen:
                seen[hub] = replace(seen[hub], final=agreed[-1].exchange, schedules=agreed)
    else:
        seen = observe(path, market.steps)
    if not (names := [hub for hub in folders if hub in seen]):
        raise SetupError(path, "holds no finished clearing of a hub whose folder is in the case")

    by_operator = {}
    if is_sealed:
        if not (table := result_dir / OPERATOR / "exchanges.csv").is_file():
            raise SetupError(table, "is missing; a sealed run cannot be scored without it")
        exchanges = read_table(table)
        by_operator = {hub: _unsealed(exchanges, hub, seen[hub]) for hub in names}
    subjects: dict[str, dict[str, Subject]] = {COORDINATOR: {}, OPERATOR: {}}
    truths = {}
    for hub in names:
        data, own = folders[hub].data, by_operator.get(hub, seen[hub])
        if (
            own.schedules
            and abs(own.day_ahead - folders[hub].day_ahead_exchange).max() > SAME_SCHEDULE
        ):
            raise SetupError(case_dir, f"is not the case of this run: {hub} has another schedule")
        subjects[COORDINATOR][hub] = subject = Subject(
            known_of(data.settings), seen[hub], data.prices
        )
        subjects[OPERATOR][hub] = replace(subject, seen=own) if is_sealed else subject
        load = data.site.load_kw
        truths[hub] = facts_of(data.settings, load["power"], load["heat"], data.devices.values())
    return Recording(grid, truths, subjects, [z for zones in clearings[-1:] for z in zones])


def _unsealed(exchanges: Table, hub: str, seen: Observed) -> Observed:
    table = exchanges.where(hub=hub)
    final, day_ahead, price = (
        np.array([table[name] for name in names], dtype=float)
        for names in (
            EXCHANGE_COLUMNS,
            [f"day_ahead_{name}" for name in EXCHANGE_COLUMNS],
            ("p_price", "gas_price"),
        )
    )
    shown, schedules = np.array([day_ahead, final]), (Schedule(final, price),)
    return replace(seen, day_ahead=day_ahead, final=final, exchange=shown, schedules=schedules)
