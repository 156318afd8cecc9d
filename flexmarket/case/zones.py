"""`--zones`: a number for the operator to propose, or a file that gives each hub's zone."""

import re
from collections.abc import Mapping
from pathlib import Path

from agent_kit.inputs.problems import Problems, quoted, suggestion
from agent_kit.inputs.records import HubId, Name, Record
from agent_kit.inputs.tables import read_rows
from coordinator.options import Options
from flexmarket.case.public import read_market
from protocol.errors import SetupError
from protocol.zones import LEAST_ZONE

GivenZones = int | str | Path | Mapping[str, str] | None


class ZoneRow(Record):
    hub: HubId
    zone: Name


def zones_file(given: GivenZones) -> Path | None:
    is_number = isinstance(given, str) and re.fullmatch(r"\s*[+-]?\d+\s*", given)
    return Path(given) if isinstance(given, str | Path) and not is_number else None


def with_zones(options: Options, given: GivenZones, case_dir: Path) -> Options:
    """Raises InputError unless the zones suit the case's hubs."""
    if given is None and options.sealed:
        raise SetupError("--sealed", "needs --zones")
    if given is None:
        return options
    if options.algorithm:
        raise SetupError(
            "--zones", "needs the default algorithm, whose anchor ends the hubs' noise"
        )
    hubs = read_market(case_dir).hubs
    zones: int | dict[str, str]
    if isinstance(given, Mapping):
        zones = {hub: str(zone) for hub, zone in given.items()}
        if odd := sorted(zones.keys() ^ set(hubs)):
            raise SetupError("zones", f"must name the case's hubs, and differs in {', '.join(odd)}")
    elif path := zones_file(given):
        zones = _read(path, hubs)
    else:
        zones = _count(given, len(hubs))
    return Options(**options.model_dump(exclude_unset=True) | {"zones": zones})


def most_zones(count: int) -> int:
    """That so many hubs can fill."""
    return count // LEAST_ZONE


def _count(given: object, hubs: int) -> int:
    count = int(given) if isinstance(given, str) else given
    if type(count) is not int or count < 1:
        raise SetupError("--zones", f"must be a whole number from 1 up or a file, not {given!r}")
    if count > (most := most_zones(hubs)):
        raise SetupError(
            "--zones",
            f"a zone has at least {LEAST_ZONE} hubs, so the case's {hubs} fill {most or 'none'}."
            " For smaller zones, list them in a file, and lower least_zone in each hub.toml",
        )
    return count


def _read(path: Path, hubs: tuple[str, ...]) -> dict[str, str]:
    problems = Problems()
    rows = read_rows(path, ZoneRow, problems, unique="hub")
    is_sound = not problems.count
    for row in rows:
        if row.hub not in hubs:
            message = f"the case has no hub {quoted(row.hub)}{suggestion(row.hub, hubs)}"
            problems.add(path, message, row.row, "hub")
    zones = {row.hub: row.zone for row in rows}
    if is_sound and (missing := [hub for hub in hubs if hub not in zones]):
        problems.add(path, f"there is no row for {', '.join(missing)}", field="hub")
    problems.raise_any()
    return zones
