"""`flexmarket settle`."""

from pathlib import Path
from typing import Annotated

import typer


def settle(
    result: Annotated[Path, typer.Argument(help="The result of a day, or of many days.")],
    meters: Annotated[
        Path,
        typer.Argument(
            help="A table of step, hub, p_kw and gas_m3h; or a folder with a file for each hub."
        ),
    ],
    rule: Annotated[
        str,
        typer.Option(metavar="uftp|gb", help="UFTP's rule for a shortfall, or Great Britain's."),
    ] = "uftp",
    penalty: Annotated[
        float | None,
        typer.Option(help="UFTP's penalty, in multiples of the price.", show_default="11/7"),
    ] = None,
    make_whole_cap: Annotated[
        list[str] | None,
        typer.Option(
            metavar="AMOUNT",
            help="The most that a hub may claim for a day; 0 refuses all claims."
            " ID=AMOUNT caps one hub; repeatable.",
        ),
    ] = None,
    case: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="For a result of an earlier release: its case, or operator's folder.",
        ),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="When step 0 begins, if the result does not say."),
    ] = None,
) -> None:
    """Pay each hub for what its meter shows, and write a statement for each owner."""
    from flexmarket.settlement import settle as settling
    from flexmarket.settlement.console import answers
    from flexmarket.settlement.store import STATEMENTS

    caps: dict[str, float] = {}
    for text in make_whole_cap or ():
        hub, _, amount = text.rpartition("=")
        try:
            if (hub := hub or settling.EVERY_HUB) in caps:
                raise ValueError
            caps[hub] = float(amount)
        except ValueError:
            message = f"{text!r} must be AMOUNT or ID=AMOUNT, each given once"
            raise typer.BadParameter(message, param_hint="--make-whole-cap") from None
    done = settling.settle(
        result, meters, rule=rule, penalty=penalty, make_whole_cap=caps, case=case, start=start
    )
    for note in done.summary["notes"]:
        typer.echo(note, err=True)
    for label, text in answers(done.summary):
        typer.echo(f"{label:<7} {text}")
    if not done.is_new:
        typer.echo("The readings and the terms are as before, so nothing was written.")
    typer.echo(f"The settlement is in {done.folder}")
    typer.echo(f"Each owner's statement is in a folder of its own, in {done.folder / STATEMENTS}")
    if not done.complete:
        typer.echo("It is not final. Settle again once what is missing is there.", err=True)
        raise typer.Exit(1)
