"""What a file says of its time zone: in a heading, in a column or in its title."""

import csv
import re
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from itertools import pairwise

from flexmarket.importers.dated_table import DatedTable
from flexmarket.importers.timestamps import find_zone, zone_of_heading
from flexmarket.importers.words import WORDS, kind_of, says

_LABELLED = re.compile(
    r"(?i)(?:time ?zone|zeitzone|utc offset|times? (?:are )?in)\W+(.*)|\(([\w/+:-]+)\)"
)
_OFFSET = re.compile(r"[+-]?((1[0-4]|0?\d)(:\d\d)?|[01]\d[034][05])")
_BARE = re.compile(r"\b((?:UTC|GMT)(?: ?[+-][\d:]+)?|[CEM]ES?[TZ]|[A-Z]\w+/[A-Z][\w/]+)\b")
_NOT_OF_THE_ROWS = re.compile(r"(?i)lo[ck]al|ortszeit|utc_|(?<![-+\d])\d\d?:\d\d")
"""A zone beside a time is that of the download."""


def fixed(t: datetime) -> datetime:
    """At its own offset, so that times subtract exactly."""
    return t.replace(tzinfo=timezone(t.utcoffset() or timedelta(0)), fold=0)


def _spelt(cell: str) -> str:
    """+01:00 as UTC+01:00."""
    return "UTC" + "+" * cell[0].isdigit() + cell if _OFFSET.fullmatch(cell) else cell


def zone_in_cell(cell: str) -> tzinfo | None:
    return zone_of_heading(_spelt(cell))


def file_zone(table: DatedTable, columns: Sequence[int]) -> tuple[tzinfo | None, str]:
    """That of the times in these columns which have no offset, and what says so."""
    stated, known = table.request.stated.file_tz, table.layout.file_tz
    found = ((zone_of_heading(text), place) for text, place in _statements(table, columns))
    own = None if stated else next((pair for pair in found if pair[0]), None)
    if own and any(map(_is_winter_time, [table.title, *(table.header[i] for i in columns)])):
        january, july = (datetime(2025, month, 1, tzinfo=own[0]) for month in (1, 7))
        return fixed(july if july.dst() == timedelta(0) else january).tzinfo, f"{own[1]}, all year"
    if own or known:
        return own or (find_zone(str(known)), table.source("file_tz"))
    return table.layout.zone, "by --tz, as the file names none"


def _is_winter_time(text: str) -> bool:
    """Not where both seasons are named."""
    return says("winter_time", text) and not says("both_seasons", text)


def refuse_unclear_zone(table: DatedTable, columns: Sequence[int]) -> None:
    for text, place in _statements(table, columns):
        if zones := kind_of(WORDS["unclear_zones"], text):
            message = f"{text[:60]!r}, {place}, may or may not include summer time; say which"
            table.refuse(message, *(f"--file-tz {zone}" for zone in zones.split()))


def _statements(table: DatedTable, columns: Sequence[int]) -> Iterator[tuple[str, str]]:
    for i in columns:
        yield table.header[i], f"from the heading {table.shown(i)}"
    for i in table.headed("zone_column"):
        labels = sorted(table.labels(i), key=lambda label: not zone_in_cell(label))
        if labels and len(set(map(zone_in_cell, labels)) - {None}) < 2:
            table.use(i, "the zone")
            yield _spelt(labels[0]), f"from the column {table.shown(i)}"
    lines = table.title.splitlines()
    rows = (next(csv.reader([line[:999]], delimiter=table.delimiter or " "), []) for line in lines)
    for names, cells in pairwise(rows):
        for name, cell in zip(names, cells, strict=False) if len(names) == len(cells) > 2 else ():
            if says("zone_column", name) and re.fullmatch(r"-?\d{1,3}00", cell):
                yield str(timezone(timedelta(seconds=int(cell)))), "from the title"
            elif says("zone_column", name):
                yield _spelt(cell), "from the title"
    for line in lines:
        named = [b or f"time zone {_spelt(a.strip(' ,;'))}" for a, b in _LABELLED.findall(line)]
        bare = [] if _NOT_OF_THE_ROWS.search(line) else _BARE.findall(line)
        yield from ((text, "from the title") for text in named + bare)
