"""`flexmarket audit`."""

from pathlib import Path
from typing import Annotated

import typer


def audit(
    folder: Annotated[Path, typer.Argument(help="The result folder of a run with --record.")],
) -> None:
    """List every field that crossed the wire. Exits 1 if one should not have."""
    from flexmarket.privacy.audit import HEADER, audit_transcript, transcript_path

    found = audit_transcript(transcript_path(folder))
    rows = [HEADER, *found.rows]
    widths = [max(len(str(row[at])) for row in rows) for at in range(len(HEADER))]
    for row in rows:
        cells = zip(row, "<<<<<>>", widths, strict=True)
        typer.echo(" ".join(f"{cell:{side}{width}}" for cell, side, width in cells))
    typer.echo(f"{found.frames:,} frames, {found.bytes:,} bytes.")
    if found.findings:
        typer.echo("\n".join(["This should not have crossed:", *found.complaints]), err=True)
        raise typer.Exit(1)
    typer.echo("Every field is a listed one, and no hub was sent more than its own row.")
    if found.masks.summary:
        typer.echo(found.masks.summary)
    if found.is_sealed:
        typer.echo(
            "The market was sealed: no frame shows an exchange or a price of a single hub,"
            " unless that hub is a zone by itself."
        )
