"""Dates and times as exports and spreadsheets write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from agent_kit.inputs.fields import key_of
from agent_kit.inputs.problems import quoted, suggestion

_MONTHS = (
    "january januar janvier januari", "february februar février februari",
    "march märz mrz mars maart", "april avril", "may mai mei", "june juni juin",
    "july juli juillet", "august août augustus", "september septembre", "october oktober octobre",
    "november novembre", "december dezember décembre",
)  # fmt: skip
_WEEKDAY = re.compile(
    r"\(?\b((mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so|tu|we|th|su"
    r"|(mon|diens|donners|frei|sams|sonn)tag|mittwoch|(lun|mar|mercre|jeu|vendre|same)di|dimanche"
    r"|(maan|dins|woens|donder|vrij|zater|zon)dag)\b\.?\)?,?"
)
_SPELLINGS = (
    (r"(?<=\d)(st|nd|rd|th)\b| uhr\b| at\b| um\b", ""),
    (r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)$", r"\1-\2-\3"),
    (r"^((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[t :]?([0-2]\d):?([0-5]\d)(?::?00)?(?!\d)",
     r"\1-\2-\3 \4:\5"),
    (r"^([a-z]{3} \d\d?) (\d\d:\d\d(?::\d\d)?(?: [a-z]{3,4})?) (\d{4})$", r"\1 \3 \2"),
    (r"(?<![\d:.])(\d\d?) ?([ap]m)$", r"\1:00 \2"),
    (r"^(\d[-/.\d]{7,9}) ([0-2]\d)$", r"\1 \2:00"),
)  # fmt: skip
"""Rarer forms, each with its common one: 10th, 20240510, 202405101345, May 10 13:45 2024,
1 pm, and a date with the hour alone."""
_OFFSETS_H = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "mez": 1, "cest": 2}
_OFFSETS_H |= {"mesz": 2, "eet": 2, "eest": 3, "edt": -4, "est": -5, "pdt": -7, "pst": -8}
_OFFSETS_H |= {"aest": 10, "aedt": 11, "bst": 1, "jst": 9}
_DATE = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)"
    r"|(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year2>\d{4}|\d\d)"
    r"|(?:(?P<day2>\d\d?)\.?[ -](?P<name>[a-zäéû]{3,9})\.?"
    r"|(?P<name2>[a-zäéû]{3,9})\.? (?P<day3>\d\d?))"
    r",?[ -](?P<year3>\d{4}|\d\d)"
)
_CLOCK = (
    r"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<sec>\d\d)(?:[.,]\d+)?)? ?(?P<half>[ap]\.?m\.?)?"
)
_ZONE = rf"\(?(?P<zone>{'|'.join(_OFFSETS_H)})?(?P<offset>[+-]\d\d?(?::?\d\d)?)?\)?"
_STAMP = re.compile(rf"(?:{_DATE})(?:(?:t|,? ){_CLOCK} ?{_ZONE})?")
_UNIX = re.compile(r"[12]\d{9}(\d{3})?")
_CLOCK_ALONE = re.compile(r"(\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?)([-–]\d\d?:\d\d(:\d\d)?)?")
_ZONES_IN_HEADINGS = {
    r"\b(cet|cest|mez|mesz)\b": "Europe/Brussels",
    r"\b(eet|eest)\b": "Europe/Helsinki",
    r"\b(wet|west)\b.*\b(wet|west)\b|\bwet\b": "Europe/Lisbon",
    r"\bbst\b": "Europe/London",
    r"\b(ept|edt)\b": "America/New_York",
    r"\b(cpt|cdt)\b": "America/Chicago",
    r"\b(mpt|mdt)\b": "America/Denver",
    r"\b(ppt|pdt)\b": "America/Los_Angeles",
    r"\baedt\b": "Australia/Sydney",
    r"\b(aest|nem)\b": "+10:00",
    r"\bjst\b": "+09:00",
    r"(?<!o)utc|gmt|\bzulu\b": "UTC",
}
"""EST, CST and PST are left to --tz: some files mean them all year, and others only in winter."""


class Stamp(NamedTuple):
    time: datetime
    """With a zone only if the cell gave one."""
    ends_day: bool = False
    """Written as 24:00."""


def is_timestamp(cell: str) -> bool:
    text = _start(cell)
    return bool(_STAMP.fullmatch(text) or _UNIX.fullmatch(text))


def is_clock_time(cell: str) -> bool:
    return bool(_CLOCK_ALONE.fullmatch(_start(cell)))


def is_range(cell: str) -> bool:
    return bool(re.search(r"\d.{0,10} [-–] \d|^\d\d?:\d\d(:\d\d)?[-–]\d", cell))


def is_date_alone(cell: str) -> bool:
    """A spreadsheet stores one as its midnight."""
    match = _STAMP.fullmatch(_start(cell))
    if not match:
        return False
    hour = int(match["hour"] or 0) - 12 * (match["half"] or "").startswith("a")
    return hour == int(match["minute"] or 0) == 0


def with_clock(day: str, clock: str) -> str:
    """One cell out of a date's and a time's."""
    dated, timed = re.match(_DATE, _start(day)), _CLOCK_ALONE.fullmatch(_start(clock))
    return f"{dated[0] if dated else day} {timed[1] if timed else clock or '?'}"


def words_of(heading: str) -> str:
    """In lower case, with a space between any two: HourUTC is "hour utc"."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", heading)
    return key_of(parted).replace("_", " ")


def zone_of_heading(heading: str) -> tzinfo | None:
    """The zone that a heading such as MTU (CET/CEST), time_utc or HourUTC names."""
    if offset := re.search(r"(?:utc|gmt) ?[+-](?:1[0-4]|0?\d)(?::?[0-5]\d)?", heading.lower()):
        return find_zone(offset[0])
    if named := re.search(r"(Europe|America|Asia|Africa|Australia|Pacific|US)/[\w/]+", heading):
        with suppress(ValueError):
            return find_zone(named[0])
    words = re.sub(r"\b(time|hour|date|datetime|timestamp)(?=[a-z]{3,4}\b)", "", words_of(heading))
    found = (zone for mark, zone in _ZONES_IN_HEADINGS.items() if re.search(mark, words))
    zone = next(found, None)
    return find_zone(zone) if zone else None


def shown_day_first(cells: Iterable[str]) -> bool | None:
    """Whether dates such as 01/02/2024 begin with the day, if one like 13/02/2024 shows it."""
    for cell in cells:
        match = _STAMP.fullmatch(_start(cell))
        if match and match["first"] and max(int(match["first"]), int(match["second"])) > 12:
            return int(match["first"]) > 12
    return None


def parse_timestamp(cell: str, day_first: bool | None) -> Stamp:
    """The time in a cell, or the start of its range. Raises ValueError with a user's message."""
    text = _start(cell)
    if _UNIX.fullmatch(text):
        return Stamp(datetime.fromtimestamp(int(text[:10]), UTC))
    match = _STAMP.fullmatch(text)
    if not match:
        raise ValueError(f"{quoted(cell)} is not a date and time such as 2025-05-10 13:45")
    if match["mark"] in ("/", "-") and day_first is None and match["first"] != match["second"]:
        raise ValueError(
            f"{quoted(cell)} may begin with the day or the month; say which with"
            " --day-first or --month-first"
        )
    try:
        day, clock = _date(match, day_first), _time_of_day(match)
        midnight = datetime(day.year, day.month, day.day, tzinfo=_zone(match))
        return Stamp(midnight + clock, clock == timedelta(days=1))
    except ValueError:
        raise ValueError(f"{quoted(cell)} is not a date and time that exists") from None


def find_zone(name: str) -> tzinfo:
    """A zone of the tz database, in any letter case, or a fixed offset such as +01:00."""
    if offset := re.fullmatch(r"(?:utc|gmt)? ?([+-](?:1[0-4]|0?\d)(?::?[0-5]\d)?)", name.lower()):
        return timezone(_offset(offset[1]))
    zones = {zone.casefold(): zone for zone in available_timezones()}
    if name.casefold() not in zones:
        hint = suggestion(name, sorted(zones.values())) or "; give one such as Europe/Berlin"
        raise ValueError(f"{quoted(name)} is not a time zone{hint}")
    return ZoneInfo(zones[name.casefold()])


@lru_cache(maxsize=1024)
def _start(cell: str) -> str:
    text = " ".join(_WEEKDAY.sub(" ", cell[:200].lower()).split()).strip(" ,")
    first, *rest = re.split(" [-–] ", text)
    is_parted = rest and re.fullmatch(_DATE, first) and _CLOCK_ALONE.fullmatch(rest[0])
    text = f"{first} {rest[0]}" if is_parted else first
    for rare, common in _SPELLINGS:
        text = re.sub(rare, common, text)
    return text


def _date(match: re.Match[str], day_first: bool | None) -> date:
    year = int(match["year"] or match["year2"] or match["year3"])
    year += 2000 * (year < 100)
    if not 1900 <= year <= 2200:
        raise ValueError
    if match["year"]:
        return date(year, int(match["month"]), int(match["day"]))
    if match["first"]:
        first, second = int(match["first"]), int(match["second"])
        return date(year, first, second) if day_first is False else date(year, second, first)
    name = match["name"] or match["name2"]
    months = (i for i, names in enumerate(_MONTHS, 1) if f" {name}" in f" {names}")
    return date(year, next(months, 0), int(match["day2"] or match["day3"]))


def _time_of_day(match: re.Match[str]) -> timedelta:
    hour, minute, second = (int(match[part] or 0) for part in ("hour", "minute", "sec"))
    if (hour, minute, second) > (24, 0, 0) or max(minute, second) > 59:
        raise ValueError
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + 12 * match["half"].startswith("p")
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _zone(match: re.Match[str]) -> tzinfo | None:
    if match["offset"]:
        return timezone(_offset(match["offset"]))
    return timezone(timedelta(hours=_OFFSETS_H[match["zone"]])) if match["zone"] else None


def _offset(text: str) -> timedelta:
    digits = text[1:].replace(":", "")
    hours, minutes = (digits[:-2], digits[-2:]) if len(digits) > 2 else (digits, "0")
    return timedelta(hours=int(hours), minutes=int(minutes)) * (-1 if text[0] == "-" else 1)
