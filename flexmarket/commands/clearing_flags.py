"""The flags that set a clearing's `Options`, for every command that takes them."""

import inspect
from collections.abc import Callable, Sequence
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexmarket.commands.market_flags import ALGORITHM, DAY, FAULTS, PRIVACY

if TYPE_CHECKING:
    from coordinator.options import Options

Command = Callable[..., None]


def _flag(
    kind: Any, text: str, default: str | bool = False, names: Sequence[str] = (), **more: Any
) -> Any:
    """`default` is only shown: importing Options to look it up would slow every command."""
    more.setdefault("rich_help_panel", ALGORITHM)
    option = typer.Option(*names, help=text, show_default=default, **more)
    return Annotated[kind | None, option]


def _list_tuning(given: list[str] | None) -> list[str] | None:
    """For `--tune help`: each key with its default and its docstring."""
    if "help" not in (given or ()):
        return given
    from coordinator.tuning import described

    for key, default, text in described():
        typer.echo(f"{key}={default}\n    {text}")
    raise typer.Exit


_FLAGS = {
    "study_case": _flag(int, "Which technologies are flexible, 1 to 5.", "5", rich_help_panel=DAY),
    "algorithm": _flag(str, "phased, textbook, or FILE.py:CLASS.", "phased"),
    "method": _flag(
        str,
        "accelerated, standard, linear, log, or FILE.py:CLASS. `textbook` takes log by default.",
        "accelerated",
    ),
    "rho": _flag(float, "The first penalty weight, dimensionless.", "1"),
    "max_rounds": _flag(
        int, "Give up after so many rounds. Below 140 the schedule may also be dearer.", "600"
    ),
    "tolerance": _flag(float, "Stop when the four residuals sum to this.", "0.001"),
    "gamma": _flag(float, "γ of the adaptive rule. `log` takes 0.005 instead.", "0.1"),
    "sigma": _flag(float, "σ of the adaptive rule.", "1"),
    "threshold": _flag(float, "The ratio of residuals at which ρ adapts.", "10"),
    "rho_min": _flag(float, "The least penalty weight.", "0.01"),
    "rho_max": _flag(float, "The greatest penalty weight.", "100"),
    "zones": _flag(
        str,
        "Clear on masked sums: over N zones that the operator proposes, or those of a CSV file"
        " with the columns hub and zone.",
        metavar="N|FILE",
        rich_help_panel=PRIVACY,
    ),
    "sealed": _flag(
        bool,
        "With --zones: the coordinator gets no value of any single hub.",
        names=["--sealed"],
        rich_help_panel=PRIVACY,
    ),
    "rolling": _flag(
        float,
        "Clear the rest of the day at a gate every so many minutes.",
        metavar="MINUTES",
        rich_help_panel=DAY,
    ),
    "lead": _flag(
        float,
        "A gate opens so long before its period, and knows only the past.",
        metavar="MINUTES",
        rich_help_panel=DAY,
    ),
    "clock": _flag(
        bool,
        "With --lead: gates open by the wall clock, and end before their period begins.",
        names=["--clock"],
        rich_help_panel=DAY,
    ),
    "clock_speed": _flag(
        float,
        "With --clock, for a rehearsal: the day begins now, and passes so many times faster.",
        metavar="TIMES",
        rich_help_panel=DAY,
    ),
    "round_wait": _flag(
        float,
        "After so long, a round goes on with a late hub's last reply. Without it, a round waits.",
        metavar="SECONDS",
        rich_help_panel=FAULTS,
    ),
    "link": _flag(
        list[str],
        "For experiments: what the links do, such as delay=0.05,loss=0.1 or bits=8, or"
        " FILE.py:FUNCTION. Add @HUB for one hub's; repeatable.",
        metavar="LINK",
        rich_help_panel=FAULTS,
    ),
    "tune": _flag(
        list[str],
        "Set a tuning value of the algorithm; repeatable. `--tune help` lists them.",
        metavar="KEY=VALUE",
        callback=_list_tuning,
        is_eager=True,
    ),
}


def with_clearing_flags(*names: str, but: Sequence[str] = ()) -> Callable[[Command], Command]:
    """Give a command these flags, or else all `but` some. It reads them with `clearing_options`."""
    flags = {name: _FLAGS[name] for name in names or _FLAGS if name not in but}

    def add_to(command: Command) -> Command:
        @wraps(command)
        def with_flags(**given: Any) -> None:
            command(**{name: value for name, value in given.items() if name not in flags})

        own, by_name = inspect.signature(command), inspect.Parameter.KEYWORD_ONLY
        added = [
            inspect.Parameter(n, by_name, default=None, annotation=t) for n, t in flags.items()
        ]
        vars(with_flags)["__signature__"] = own.replace(
            parameters=[*own.parameters.values(), *added]
        )
        with_flags.__annotations__ = command.__annotations__ | flags
        return with_flags

    return add_to


def clearing_options(context: typer.Context) -> "Options":
    """The command's flags that are fields of Options; those not given keep their defaults.

    The zones depend on the case, and are left to `flexmarket.case.zones.with_zones`.
    """
    from pydantic import ValidationError

    from coordinator.algorithms import faults_in_code
    from coordinator.options import Options

    given = {name: context.params.get(name) for name in Options.model_fields.keys() - {"zones"}}
    given["tune"] = _pairs(given["tune"] or [])
    given["link"] = given["link"] or None
    try:
        options = Options(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        first = error.errors()[0]
        flag = f"--{first['loc'][0]}".replace("_", "-") if first["loc"] else None
        raise typer.BadParameter(
            first["msg"].removeprefix("Value error, "), param_hint=flag
        ) from None
    for option, fault in faults_in_code(options):
        raise typer.BadParameter(fault, param_hint=f"--{option}")
    return options


def _pairs(words: list[str]) -> dict[str, str] | None:
    pairs: dict[str, str] = {}
    for word in words:
        key, equals, value = word.partition("=")
        key = key.strip().replace("-", "_")
        if not equals:
            raise typer.BadParameter(f"write KEY=VALUE, not {word!r}", param_hint="--tune")
        if key in pairs:
            raise typer.BadParameter(f"{key} is given twice", param_hint="--tune")
        pairs[key] = value.strip()
    return pairs or None
