"""The options with which the importers read a dated table."""

from datetime import date, tzinfo
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from flexmarket.importers.dated_table import Request


class Mark(StrEnum):
    START = "start"
    END = "end"


def _parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2025-05-10") from None


def _parse_zone(text: str) -> tzinfo:
    from flexmarket.importers.timestamps import find_zone

    try:
        return find_zone(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


File = Annotated[
    Path, typer.Argument(metavar="FILE", help="CSV, an Excel workbook or ENTSO-E XML.")
]
INTO = typer.Option(metavar="CASE", help="Write into this case; replaced files are backed up.")
Into = Annotated[Path | None, INTO]
Day = Annotated[
    date | None,
    typer.Option(parser=_parse_day, metavar="YYYY-MM-DD", help="The day to take, or the first."),
]
Zone = Annotated[
    tzinfo | None,
    typer.Option(
        "--tz",
        parser=_parse_zone,
        metavar="ZONE",
        help="The zone in which the day runs, such as Europe/Berlin; also that of times for"
        " which the file names none.",
    ),
]
DayFirst = Annotated[
    bool | None,
    typer.Option(
        "--day-first/--month-first", help="How to read 01/02/2025, if the file does not show it."
    ),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(metavar="ROLE=HEADING", help="Name a column that is not found by its heading."),
]
ProfileDay = Annotated[
    date | None,
    typer.Option(
        parser=_parse_day,
        metavar="YYYY-MM-DD",
        help="Take a SimBench grid's profiles from this day, or the same weekday near it.",
    ),
]
IntoEither = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Write into this case or hub's folder; replaced files are backed up."
    ),
]
Hub = Annotated[str | None, typer.Option(metavar="ID", help="With --into CASE: the hub to change.")]
Times = Annotated[
    Mark | None,
    typer.Option(help="What a time marks of its interval, if the file does not show it."),
]
Where = Annotated[
    list[str] | None,
    typer.Option(metavar="HEADING=VALUE", help="Take only these rows, such as one area's."),
]
Sheet = Annotated[
    str | None, typer.Option(metavar="NAME", help="Of a workbook with several tables.")
]


def request(context: typer.Context) -> "Request":
    """From those of these options that the command has."""
    from flexmarket.importers.dated_table import Request

    given = context.params
    named = {name: given.get(name) for name in ("day", "zone", "day_first", "times", "sheet")}
    return Request(**named, where=pairs(given["where"], "--where"))


def pairs(texts: list[str] | None, option: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals) or name in found:
            message = f"{text!r} must be NAME=VALUE, with each name given once"
            raise typer.BadParameter(message, param_hint=option)
        found[name] = value
    return found
