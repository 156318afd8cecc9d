"""Dates and times as exports and spreadsheets write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from agent_kit.inputs.problems import quoted, suggestion
from flexmarket.importers.words import WORDS, kind_of, words_of

_WEEKDAY = re.compile(rf"\(?\b({WORDS['weekday']})\b\.?\)?,?")
_OFFSETS_H = WORDS["offsets"]
_RANGE = re.compile(r" (?:[-–]|to|bis|tot|until) ")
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


class Stamp(NamedTuple):
    time: datetime
    """With a zone only if the cell gave one."""
    ends_day: bool = False
    """Written as 24:00."""


@lru_cache(maxsize=1024)
def is_timestamp(cell: str) -> bool:
    text = _start(cell)
    return bool(_STAMP.fullmatch(text) or _UNIX.fullmatch(text))


def is_clock_time(cell: str) -> bool:
    return bool(_CLOCK_ALONE.fullmatch(_start(cell)))


def is_range(cell: str) -> bool:
    return bool(re.search(rf"\d.{{0,10}}{_RANGE.pattern}\d|^\d\d?:\d\d(:\d\d)?[-–]\d", cell))


def is_date_alone(cell: str) -> bool:
    """A spreadsheet stores one as its midnight."""
    match = _STAMP.fullmatch(_start(cell))
    if not match:
        return False
    hour = int(match["hour"] or 0) - 12 * (match["half"] or "").startswith("a")
    return hour == int(match["minute"] or 0) == 0


def range_end(cell: str) -> str:
    return _RANGE.split(cell)[-1]


def parse_duration(cell: str, unit: str) -> timedelta | None:
    """2:30:00, PT15M, 1h 30min, or a number in the `unit` that a heading names."""
    text = cell.lower().replace(",", ".").removeprefix("pt")
    if clock := re.fullmatch(r"(\d{1,4}):(\d\d)(?::(\d\d))?", text):
        return timedelta(hours=int(clock[1]), minutes=int(clock[2]), seconds=int(clock[3] or 0))
    part = r"(\d{1,7}(?:\.\d+)?)(?![\d.]) ?([a-z]*) ?"
    parts = re.findall(part, text) if re.fullmatch(f"({part}){{1,3}}", text) else []
    units = [kind_of(WORDS["durations"], own or unit) for _, own in parts]
    minutes = [float(n) * float(one) for (n, _), one in zip(parts, units, strict=True) if one]
    return timedelta(minutes=sum(minutes)) if parts and all(units) else None


def with_clock(day: str, clock: str) -> str:
    """One cell out of a date's and a time's."""
    dated, timed = re.match(_DATE, _start(day)), _CLOCK_ALONE.fullmatch(_start(clock))
    return f"{dated[0] if dated else day} {timed[1] if timed else clock or '?'}"


def zone_of_heading(heading: str) -> tzinfo | None:
    """The zone that a heading such as MTU (CET/CEST), time_utc or HourUTC names."""
    if offset := re.search(r"(?:utc|gmt) ?[+-](?:1[0-4]|0?\d)(?::?[0-5]\d)?", heading.lower()):
        return find_zone(offset[0])
    if named := re.search(
        r"(Europe|America|Asia|Africa|Atlantic|Australia|Pacific|US)/[\w/]+", heading
    ):
        with suppress(ValueError):
            return find_zone(named[0])
    words = re.sub(r"\b(time|hour|date|datetime|timestamp)(?=[a-z]{3,4}\b)", "", words_of(heading))
    zone = kind_of(WORDS["zones"], words)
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


@lru_cache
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
    first, *rest = _RANGE.split(text)
    is_parted = rest and re.fullmatch(_DATE, first) and _CLOCK_ALONE.fullmatch(rest[0])
    text = f"{first} {rest[0]}" if is_parted else first
    for rare, common in WORDS["spellings"]:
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
    months = (i for i, names in enumerate(WORDS["months"], 1) if f" {name}" in f" {names}")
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
