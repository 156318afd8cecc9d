"""What the importers of dated tables share: their options, their advice and their receipt."""

import inspect
import io
import shlex
import sys
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from protocol.errors import InputError, SetupError

if TYPE_CHECKING:
    from flexmarket.importers.dated_table import Request

_LAYOUT_OPTIONS: dict[str, tuple[Any, str, str]] = {  # by the key of a layout file
    "columns": (
        list[str],
        "--column ROLE=COLUMN",
        "A column's role. A column is a heading or '#3'.",
    ),
    "where": (list[str], "--where COLUMN=VALUE", "Take only these rows, such as one area's."),
    "sheet": (str, "--sheet NAME", "Of a workbook with several tables."),
    "header_row": (int, "--header-row N", "The row with the headings; 0 if there is none."),
    "time": (str, "--time COLUMN", "The times: one column, Date+Time or Year+Month+Day+Hour."),
    "time_format": (str, "--time-format FORM", "Such as '%d.%m.%Y %H:%M', or excel."),
    "period": (str, "--period COLUMN", "The number of the interval in its day."),
    "period_minutes": (int, "--period-minutes N", "The length of a numbered interval."),
    "duration": (str, "--duration COLUMN", "The length of each interval or session."),
    "day_first": (bool, "--day-first/--month-first", "How to read 01/02/2025."),
    "times": (str, "--times start|end", "What a time marks of its interval."),
    "tz": (str, "--tz ZONE", "The zone in which the day runs; also the file's, if it names none."),
    "file_tz": (str, "--file-tz ZONE", "The zone of the file's times, whatever its headings say."),
    "unit": (str, "--unit UNIT", "Of a column that names none."),
    "totals": (bool, "--totals/--no-totals", "Whether the values are running totals."),
    "registers": (str, "--registers COLUMN", "The column that names each row's register."),
    "missing": (list[str], "--missing CODE", "What stands for a missing value, such as -999."),
    "blank": (str, "--blank refuse|zero|interpolate", "What becomes of a missing value."),
}
_FILE_OPTIONS: dict[str, tuple[Any, str, str]] = {
    "layout": (str, "--layout FILE|NAME", "Take these options from a layout, or a known export."),
    "save_layout": (Path, "--save-layout FILE", "Save these options as a new layout file."),
}
_MAX_ADVICE = 8


def _parse_day(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date such as 2025-05-10") from None


_DAY = typer.Option(parser=_parse_day, metavar="YYYY-MM-DD", help="The day to take, or the first.")
_NEAR = "Take a SimBench grid's profiles from this day, or the same weekday near it."
ProfileDay = Annotated[
    date | None, typer.Option(parser=_parse_day, metavar="YYYY-MM-DD", help=_NEAR)
]
_FILE = typer.Argument(metavar="FILE", help="CSV, an Excel workbook or ENTSO-E XML.")


def reads_a_table(
    without: str, role: str = ""
) -> Callable[[Callable[..., str]], Callable[..., None]]:
    """Makes a command of a function that takes the table and returns what to print. It has all the
    options but those named `without`. With a `role`, --column needs none."""
    shared = {
        "context": typer.Context,
        "file": Annotated[Path, _FILE],
        "day": Annotated[date | None, _DAY],
    }
    for key, (kind, usage, text) in (_LAYOUT_OPTIONS | _FILE_OPTIONS).items():
        flag, _, metavar = (usage.replace("ROLE=", "") if role else usage).partition(" ")
        option = typer.Option(flag, metavar=metavar or None, help=text, rich_help_panel="Layout")
        shared[key] = Annotated[kind | None, option]
    shared = {key: kind for key, kind in shared.items() if key not in without.split()}

    def decorate(function: Callable[..., str]) -> Callable[..., None]:
        def command(**given: Any) -> None:
            stated = {key: given.pop(key) for key in shared}
            _run(lambda table: function(table, **given), stated, role)

        keyword = inspect.Parameter.KEYWORD_ONLY
        context, file, *options = (
            inspect.Parameter(k, keyword, annotation=v) for k, v in shared.items()
        )
        _, *own = (
            one.replace(kind=keyword) for one in inspect.signature(function).parameters.values()
        )
        parameters = [context, file, *own, *(one.replace(default=None) for one in options)]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {one.name: one.annotation for one in parameters}
        command.__doc__ = function.__doc__
        return command

    return decorate


def _run(function: Callable[[Any], str], given: dict[str, Any], role: str) -> None:
    from agent_kit.inputs.settings import write_settings
    from flexmarket.importers.dated_file import read_dated_table
    from flexmarket.importers.dated_table import Refusal

    request, saved = _request(given, role), given["save_layout"]
    if saved and (saved.exists() or not saved.parent.is_dir()):
        raise SetupError(saved, "exists already, or its folder does not; choose another name")
    try:
        data = function(read_dated_table(request))
    except Refusal as refusal:
        lines = [_command(given["context"], one) for one in refusal.advice[:_MAX_ADVICE]]
        *others, last = refusal.problems
        advice = (
            ["Try:" if len(lines) == 1 else "Try the one that is true:", *lines] if lines else []
        )
        raise InputError(
            [*others, replace(last, message="\n  ".join([last.message, *advice]))]
        ) from None
    if saved:
        write_settings(saved, request.stated.model_dump(mode="json", exclude_unset=True))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    print(data, end="", flush=True)
    print(request.receipt.text(), file=sys.stderr)


def _request(given: dict[str, Any], role: str) -> "Request":
    from pydantic import ValidationError

    from agent_kit.inputs.fields import explain
    from flexmarket.importers.dated_table import Request
    from flexmarket.importers.layout import Layout, known_layouts, read_layout

    keys = {key: given[key] for key in _LAYOUT_OPTIONS if given.get(key) not in (None, [], ())}
    for key in keys.keys() & {"where", "columns"}:
        is_bare = role and key == "columns"
        keys[key] = {role: keys[key][-1].removeprefix(f"{role}=")} if is_bare else _pairs(keys[key])
    try:
        stated, name = Layout(format=1, **keys), given["layout"]
    except ValidationError as error:
        fault = error.errors()[0]
        flag = _LAYOUT_OPTIONS[str(fault["loc"][0])][1].split()[0]
        raise typer.BadParameter(explain(fault), param_hint=flag) from None
    if name and name not in known_layouts():
        stated, name = stated.over(read_layout(Path(name))), None
    return Request(given["file"], stated, given.get("day"), name)


def _pairs(texts: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals) or name in found:
            raise typer.BadParameter(f"{text!r} must be NAME=VALUE, with each name given once")
        found[name] = value
    return found


def _command(context: typer.Context, advice: str) -> str:
    """The command as it was given, with the advice in place of what that overrules."""
    advised = shlex.split(advice, comments=True)
    names = {word.partition("=")[0] for word in advised}
    words = ["flexmarket", "import", str(context.info_name), str(context.params["file"])]
    for parameter in context.command.params[1:]:
        flag, given = parameter.opts[0], context.params[str(parameter.name)]
        for value in given or () if parameter.multiple else [given]:
            is_pair = flag == "--where" or (flag == "--column" and context.info_name != "prices")
            is_overruled = str(value).partition("=")[0] in names if is_pair else flag != "--missing"
            if value == parameter.default or (flag in advised and is_overruled):
                continue
            is_flag = isinstance(value, bool)
            words += (
                [flag if value else parameter.secondary_opts[0]] if is_flag else [flag, str(value)]
            )
    return f"{shlex.join(words)} {advice.strip()}"
