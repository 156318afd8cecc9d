"""Every fault of a case, or of one hub's folder, that can be found without solving anything."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from agent_kit.inputs.made_from import digests, read_made_from
from agent_kit.inputs.nomination import NOMINATION_FILE, NOMINATIONS, Nomination, read_nomination
from agent_kit.inputs.problems import Problems
from agent_kit.inputs.schedule import DAY_AHEAD_FILE, REMAKE
from agent_kit.inputs.settings import read_settings
from agent_kit.inputs.table_file import has_table
from agent_kit.inputs.tables import read_rows
from flexmarket.case.join_file import read_join_file
from flexmarket.case.left_out import left_out_note, read_left_out
from flexmarket.case.public import CONNECTIONS_FILE, MarketSettings, read_public
from flexmarket.case.schedule_checks import (
    check_published,
    check_same,
    check_schedules,
    nomination_path,
    planned_exchange,
    read_nominations,
)
from hub_agent.data import HUB_FILE, HubData, read_hub
from hub_agent.devices.registry import device_files
from hub_agent.settings import named_types
from operator_agent.assets import Connection
from operator_agent.data import OperatorData, read_operator
from protocol.delivery_day import starts_differ
from protocol.messages import OPERATOR


@dataclass(frozen=True)
class Case:
    """The folders of a case that are on this machine. No agent ever holds this."""

    folder: Path
    market: MarketSettings
    operator: OperatorData
    hubs: dict[str, HubData]
    nominations: dict[str, Nomination]
    """Of the hubs whose folders are with their owners."""
    device_files: list[Path]
    """Those that were in use when it was read."""
    has_new_limits: bool = False
    """Those of the networks have changed since the day-ahead schedule was made."""
    left_out: dict[str, str] = field(default_factory=dict)
    """The hubs whose nominations were refused, each with why. They are not among `hubs`."""
    faulty: dict[str, str] = field(default_factory=dict)
    """The hubs of a market under way whose folders cannot be read, each with its first fault.
    They are not among `hubs` either."""
    remarks: tuple[str, ...] = ()

    @property
    def notes(self) -> list[str]:
        unused = [hub for hub in self.hubs if has_table(nomination_path(self.folder, hub))]
        notes = [f"hubs/{hub} is here, so the nomination of {hub} is not used." for hub in unused]
        notes += [left_out_note(hub, why) for hub, why in self.left_out.items()]
        notes += [
            f"{hub} is started, but will miss gates, as its folder has a fault: {fault}"
            for hub, fault in self.faulty.items()
        ]
        if self.has_new_limits:
            notes.append(
                "The networks' limits have changed since the day-ahead schedule was made. It"
                f" stands; to plan under the new ones, {REMAKE}."
            )
        books = [*self.folder.glob("operator/**/*.xlsx"), *self.folder.glob("hubs/*/*.xlsx")]
        return [*notes, *self.remarks, *unread_workbooks(self.folder, books)]

    @property
    def local(self) -> list[str]:
        """The hubs whose programs start here."""
        return [*self.hubs, *self.faulty]

    @property
    def remote(self) -> list[str]:
        return sorted({hub.hub for hub in self.operator.hubs} - {*self.local, *self.left_out})

    def device_files_of(self, hub: str) -> list[Path]:
        if hub in self.faulty:
            return device_files(named_types(self.folder / "hubs" / hub / HUB_FILE))
        return device_files(self.hubs[hub].kinds)


def unread_workbooks(folder: Path, books: Iterable[Path]) -> list[str]:
    return [
        f"{book.relative_to(folder).as_posix()} is not read while {book.stem}.csv is beside it."
        for book in sorted(books)
        if book.with_suffix(".csv").exists()
    ]


def check_case(
    folder: Path,
    *,
    day_ahead: bool = True,
    elsewhere: Collection[str] = (),
    intraday: bool = True,
    is_under_way: bool = False,
) -> Case:
    """Raises InputError. No folder or nomination is read of the hubs that are `elsewhere` or left
    out, and without `intraday` none of the operator's measured series.

    In a rolling market that `is_under_way`, hubs may have changed their input since day-ahead, and
    a fault in one hub's folder holds up no other.
    """
    problems = Problems()
    if day_ahead:
        market, public = read_public(folder, problems)
    else:
        market, public = read_settings(folder / "market.toml", MarketSettings, problems), []
    is_public_sound, day_ahead = not problems.count, day_ahead and not is_under_way
    left_out = read_left_out(folder, public)
    elsewhere = {*elsewhere, *left_out}
    operator = read_operator(folder / OPERATOR, problems, intraday)
    registry = folder / OPERATOR / "hubs.csv"
    connections = operator.hubs if operator else read_rows(registry, Connection, Problems())
    found = {p.name for p in (folder / "hubs").glob("*") if p.is_dir() and p.name[0] != "."}
    faults = {name: Problems() if is_under_way else problems for name in sorted(found - elsewhere)}
    hubs = {
        name: data
        for name, own in faults.items()
        if (data := read_hub(folder / "hubs" / name, own))
    }
    lacking = [hub for hub in connections if hub.hub not in {*found, *elsewhere}]
    nominations = read_nominations(folder, lacking, market, problems)

    if operator:
        _check_registry(folder, found, connections, problems)
    if market:
        for name, data in hubs.items():
            path = folder / "hubs" / name / HUB_FILE
            check_day(path, data.settings, market, "market.toml", faults[name])
        if operator:
            path = folder / OPERATOR / "operator.toml"
            check_day(path, operator.settings, market, "market.toml", problems)
    for hub in connections:
        if operator and hub.hub in hubs:
            _check_hub(folder / "hubs" / hub.hub, hubs[hub.hub], hub, operator, faults[hub.hub])
    if day_ahead and operator:
        if is_public_sound:
            check_published(folder / CONNECTIONS_FILE, public, connections, problems)
        check_schedules(folder, operator, hubs, nominations, problems)
    problems.raise_any()
    assert market and operator
    faulty = {name: str(own.found[0]) for name, own in faults.items() if own.count}
    sound = hubs.keys() - faulty.keys()
    in_order = {hub.hub: hubs[hub.hub] for hub in connections if hub.hub in sound}
    made_from = read_made_from(folder / OPERATOR, market.steps) if day_ahead else None
    has_new_limits = bool(made_from and made_from != digests(operator.schedule_inputs))
    files = device_files()
    return Case(
        folder, market, operator, in_order, nominations, files, has_new_limits, left_out, faulty
    )


def check_hub_folder(folder: Path, join: Path | None, *, day_ahead: bool = True) -> HubData:
    """One hub's folder by itself, and against the market's join file. Raises InputError."""
    problems = Problems()
    data = read_hub(folder, problems)
    if data and join:
        check_against_join_file(folder / HUB_FILE, data.settings, join, problems)
    if data and day_ahead and has_table(folder / DAY_AHEAD_FILE):
        planned = planned_exchange(folder, data, problems)
        path = folder / NOMINATION_FILE
        sent = read_nomination(path, data.site.steps, problems) if has_table(path) else None
        if sent and planned is not None and not data.offers:
            check_same(path, sent.exchange, planned, DAY_AHEAD_FILE, problems)
        if sent and starts_differ(sent.start, data.settings.start):
            problems.add(
                path, f"it is for another day than {HUB_FILE}; {REMAKE}", field="day_start"
            )
    problems.raise_any()
    assert data
    return data


def check_against_join_file(path: Path, own: Any, join: Path, problems: Problems) -> None:
    """`own` is the settings of a hub or of the operator."""
    market = read_join_file(join)
    check_day(path, own, market, str(join), problems)
    _check_equal(path, own, market, "gas_lhv_kwh_m3", str(join), problems)
    if market.connection and hasattr(own, "connection_kw"):
        _check_granted(path, own, market.connection, str(join), problems)


def check_day(path: Path, own: Any, market: Any, source: str, problems: Problems) -> None:
    for key in ("steps", "step_minutes"):
        _check_equal(path, own, market, key, source, problems)
    if starts_differ(own.start, market.start):
        problems.add(path, f"it is {own.start} here and {market.start} in {source}", field="start")


def _check_granted(path: Path, own: Any, granted: Any, source: str, problems: Problems) -> None:
    for key in ("connection_kw", "connection_m3h"):
        if (value := getattr(own, key)) > (most := getattr(granted, key)):
            problems.add(path, f"{value:g} is more than the {most:g} in {source}", field=key)


def _check_equal(
    path: Path, own: Any, other: Any, field: str, source: str, problems: Problems
) -> None:
    if (value := getattr(own, field)) != (wanted := getattr(other, field)):
        problems.add(path, f"it is {value:g} here and {wanted:g} in {source}", field=field)


def _check_registry(
    folder: Path, found: set[str], connections: Sequence[Connection], problems: Problems
) -> None:
    registry, listed = folder / OPERATOR / "hubs.csv", {hub.hub for hub in connections}
    if not listed:
        problems.add(registry, "a market needs at least one hub")
    for name in sorted(found - listed):
        problems.add(registry, f"the folder hubs/{name} has no row here", field="hub")
    for path in sorted((folder / OPERATOR / NOMINATIONS).glob("[!.]*.csv")):
        if path.stem not in listed:
            problems.add(path, "operator/hubs.csv has no such hub; name the file <id>.csv")


def _check_hub(
    folder: Path, hub: HubData, connection: Connection, operator: OperatorData, problems: Problems
) -> None:
    path = folder / HUB_FILE
    _check_granted(path, hub.settings, connection, "operator/hubs.csv", problems)
    _check_equal(path, hub.settings, operator.settings, "gas_lhv_kwh_m3", "operator.toml", problems)
