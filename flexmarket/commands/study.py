"""`flexmarket study`."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flexmarket.commands import market_flags as flags
from flexmarket.commands.clearing_flags import clearing_options, with_clearing_flags
from flexmarket.studies import NOMINATION_LEVELS, STUDIES
from hub_agent.noise_level import check_noise

if TYPE_CHECKING:
    from flexmarket.studies.plans import Request

_SWEPT = {f"{name}s": name for name in ("study_case", "method", "algorithm", "rho", "seed")}
"""A sweep, and the flag that it takes the place of."""
_MAY_BE_NONE = (
    "hubs",
    "links",
    "zones",
    "simulate",
    "gates",
    "markups",
    "withholds",
    "nominations",
)
_MOST_SEEDS = 100_000
_SHARED = ("study_case", "algorithm", "method", "rho", "max_rounds", "tolerance", "round_wait")


def _sweep(text: str) -> Any:
    return typer.Option(help=text, metavar="A,B,...", rich_help_panel="Sweeps")


@with_clearing_flags(*_SHARED, "link", "tune")
def study(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help=f"One of {', '.join(STUDIES)}.")],
    case: flags.Case = "reference",
    out: Annotated[
        Path | None,
        typer.Option(
            help="The folder of all studies of a case.", show_default="results/CASE-studies"
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace the tables and the page. Runs are kept.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only list the runs.")] = False,
    in_process: Annotated[
        bool | None,
        typer.Option(
            "--in-process/--processes",
            help="Make each run in one process, or with a process for each agent.",
            show_default="in one process, but for communication",
        ),
    ] = None,
    jobs: Annotated[int, typer.Option(min=1, max=1024, help="Make so many runs at a time.")] = 1,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Send the runs to this Dask scheduler.")
    ] = None,
    seed: Annotated[
        int | None, typer.Option(min=0, help="The seed of the operator's noise.", show_default="0")
    ] = None,
    study_cases: Annotated[str | None, _sweep("cases, seeds: the study cases.")] = None,
    methods: Annotated[str | None, _sweep("methods, penalty, communication: the methods.")] = None,
    algorithms: Annotated[str | None, _sweep("methods: the algorithms.")] = None,
    rhos: Annotated[str | None, _sweep("penalty: the first penalty weights.")] = None,
    changes: Annotated[str | None, _sweep("prices: changes of the premiums, in per cent.")] = None,
    seeds: Annotated[
        str | None, _sweep("seeds, privacy: the noise draws. 0-99 is a hundred.")
    ] = None,
    hubs: Annotated[str | None, _sweep("communication: smaller numbers of hubs, or none.")] = None,
    links: Annotated[
        str | None, _sweep("communication: each DELAY_MS or DELAY_MS:LOSS_PERCENT, or none.")
    ] = None,
    simulate: Annotated[
        list[str] | None,
        typer.Option(
            metavar="LINK",
            help="communication: a link to simulate, as for --link, or none; repeatable.",
            rich_help_panel="Sweeps",
        ),
    ] = None,
    bidders: Annotated[str | None, _sweep("strategy: the hubs that bid strategically.")] = None,
    markups: Annotated[str | None, _sweep("strategy: factors on a hub's costs, or none.")] = None,
    withholds: Annotated[str | None, _sweep("strategy: shares withheld, or none.")] = None,
    nominations: Annotated[
        str | None,
        _sweep(f"strategy: how far to inflate: {', '.join(NOMINATION_LEVELS)}, or none."),
    ] = None,
    reply_noises: Annotated[str | None, _sweep("privacy: the levels of --reply-noise.")] = None,
    zones: Annotated[
        str | None, _sweep("privacy, communication: numbers of zones, or none.")
    ] = None,
    gates: Annotated[str | None, _sweep("foresight, privacy: the minutes between gates.")] = None,
    devices: flags.Devices = None,
) -> None:
    """Run a set of markets, and write tables and a page. Finished runs are not made again."""
    from agent_kit.inputs.problems import suggestion
    from flexmarket.local.signals import interrupt_on_signals
    from flexmarket.studies.plans import WorkersError
    from flexmarket.studies.runner import PAGE_NAME, find_study, run_study
    from flexmarket.studies.store import open_store

    if name not in STUDIES:
        raise typer.BadParameter(f"no such study{suggestion(name, STUDIES)}", param_hint="NAME")
    request = _request(context, name)
    out_dir = out or Path("results") / f"{request.case_dir.resolve().name}-studies"
    interrupt_on_signals()
    try:
        if dry_run:
            runs = dict.fromkeys(find_study(name).plan(request))
            with open_store(request.case_dir, out_dir) as store:
                for run in runs:
                    typer.echo(f"{'kept   ' if store.finished(run) else 'to make'} {run.label}")
            return
        results = run_study(name, request, out_dir, typer.echo, overwrite)
    except KeyboardInterrupt:
        typer.echo("Interrupted. The same command goes on after the last finished run.", err=True)
        raise typer.Exit(130) from None
    except WorkersError as error:
        typer.echo(f"{error} The same command goes on after the last finished run.", err=True)
        raise typer.Exit(1) from None
    typer.echo(f"The tables and {PAGE_NAME} are in {out_dir / name}")
    if failed := {one.folder for one in results if one.has_failed}:
        typer.echo(f"Runs that did not clear: {len(failed)}. See runs.csv.", err=True)
        raise typer.Exit(1)


def _request(context: typer.Context, name: str) -> "Request":
    from coordinator.algorithms import find_algorithm
    from coordinator.links import read_link
    from coordinator.methods import find_method
    from coordinator.options import PHASED, Options
    from flexmarket.case.public import locate
    from flexmarket.studies.plans import Request
    from flexmarket.studies.relay import Link
    from flexmarket.studies.runner import find_study

    given, options = context.params, clearing_options(context)

    def setting(field: str) -> Callable[[str], Any]:
        return lambda text: getattr(Options(**options.model_dump() | {field: text}), field)

    def found_by(find: Callable[[str], object]) -> Callable[[str], str]:
        return lambda text: text if find(text) else ""

    def link(text: str) -> Link:
        delay, _, loss = text.partition(":")
        return Link(float(delay), float(loss or 0))

    readers: dict[str, Callable[[str], Any]] = {
        "study_cases": setting("study_case"),
        "methods": found_by(find_method),
        "algorithms": found_by(lambda text: text == PHASED or find_algorithm(text)),
        "simulate": found_by(read_link),
        "bidders": str,
        "markups": lambda text: _within(float(text), 0.01, 1000),
        "withholds": lambda text: _within(float(text), 0, 1),
        "nominations": _nomination_level,
        "rhos": setting("rho"),
        "changes": lambda text: _within(float(text), -99, 1000),
        "seeds": lambda text: _within(int(text), 0, 2**63 - 1),
        "hubs": lambda text: _within(int(text), 1, 100_000),
        "links": link,
        "gates": setting("rolling"),
        "zones": lambda text: _within(int(text), 1, 100_000),
        "reply_noises": lambda text: check_noise(float(text)),
    }
    takes = getattr(find_study(name), "FLAGS", ())
    sweeps: dict[str, Any] = {}
    for sweep, read in readers.items():
        single = "" if name == "privacy" else _SWEPT.get(sweep, "")  # it takes --seed as well
        if sweep in takes and given.get(single) is not None:
            raise typer.BadParameter(f"this study takes {_flag(sweep)}", param_hint=_flag(single))
        if given[sweep] not in (None, (), []):
            if sweep not in takes:
                raise typer.BadParameter(
                    f"the study {name} has no such sweep", param_hint=_flag(sweep)
                )
            sweeps[sweep] = _values(sweep, given[sweep], read)
    case_dir, seed = locate(given["case"]), given["seed"] or 0
    how: dict[str, Any] = {key: given[key] for key in ("in_process", "jobs", "cluster")}
    if how["cluster"] and how["jobs"] > 1:
        raise typer.BadParameter("give it or --cluster, not both", param_hint="--jobs")
    if how["in_process"] is False and (how["cluster"] or how["jobs"] > 1):
        text = "such runs are made here and alone, so leave out --jobs and --cluster"
        raise typer.BadParameter(text, param_hint="--processes")
    return Request(case_dir, options, seed, **how, **sweeps)


def _values(sweep: str, given: str | Sequence[str], read: Callable[[str], Any]) -> tuple[Any, ...]:
    from pydantic import ValidationError

    words = given.split(",") if isinstance(given, str) else list(given)
    if words == ["none"] and sweep in _MAY_BE_NONE:
        return ()
    values: list[Any] = []
    for word in words:
        try:
            values += map(read, _spanned(word) if sweep == "seeds" else [word.strip()])
        except ValueError as error:
            why = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
            raise typer.BadParameter(f"{word!r}: {why}", param_hint=_flag(sweep)) from None
    return tuple(dict.fromkeys(values))


def _spanned(word: str) -> list[str]:
    if not (ends := re.fullmatch(r"\s*(\d+)-(\d+)\s*", word)):
        return [word]
    first, last = map(int, ends.groups())
    if not 0 <= last - first < _MOST_SEEDS:
        raise ValueError(f"a range goes upward, over at most {_MOST_SEEDS:,} seeds")
    return list(map(str, range(first, last + 1)))


def _nomination_level(word: str) -> str:
    if word not in NOMINATION_LEVELS:
        raise ValueError(f"must be one of {', '.join(NOMINATION_LEVELS)}")
    return word


def _within(value: float, least: float, most: float) -> float:
    if not least <= value <= most:
        raise ValueError(f"must be from {least} to {most}")
    return value


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"
