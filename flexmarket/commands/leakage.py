"""`flexmarket leakage`."""

from pathlib import Path
from typing import Annotated

import typer

from flexmarket.commands import market_flags as flags


def leakage(
    result: Annotated[Path, typer.Argument(help="The result folder of a run with --record.")],
    case: Annotated[str, typer.Argument(help="Its case, which has the hubs' true figures.")],
    estimator: Annotated[
        str | None, typer.Option(metavar="FILE.py:NAME", help="Also score this function of yours.")
    ] = None,
    devices: flags.Devices = None,
) -> None:
    """Score what the coordinator and the operator can infer of the hubs from a recorded run."""
    from flexmarket.case.public import locate
    from flexmarket.privacy import scores
    from flexmarket.privacy.observers import read_recording
    from flexmarket.privacy.operator_secrets import OPERATOR_FILE, OPERATOR_HEADER, operator_rows
    from protocol.files import write_table

    if estimator:
        scores.read_estimator(estimator)
    recording = read_recording(case_dir := locate(case), result)
    rows = scores.score_rows(recording, scores.by_observer(recording), estimator or "")
    of_operator = operator_rows(case_dir, result)
    write_table(result / scores.LEAKAGE_FILE, scores.HEADER, rows)
    write_table(result / OPERATOR_FILE, OPERATOR_HEADER, of_operator)
    for observer, knows, exact, near, count, _, median, *_, loads in rows:
        line = f"{observer:<11}  {knows:<10}  {near} of {count} costs within 5 %, {exact} exact"
        typer.echo(line + f", median error {median} %" * bool(count) + f"; {loads} loads exact")
    for fact, found, steps in of_operator:
        typer.echo(f"The coordinator finds the operator's {fact} at {found} of {steps} steps.")
    typer.echo(f"The tables are {result / scores.LEAKAGE_FILE} and {OPERATOR_FILE} beside it.")
