"""A hub's past meter readings, as a file."""

from datetime import datetime, timedelta

import numpy as np

START = "2025-01-13T00:00:00+01:00"


def write_history(path, kw, days=10, minutes=60, end=START, heading="Time,Power (kW)"):
    """`kw` is repeated to fill so many days before `end`. NaN leaves a row out."""
    first = datetime.fromisoformat(end) - timedelta(days=days)
    values = np.resize(np.asarray(kw, dtype=float), days * 1440 // minutes)
    rows = [
        f"{(first + timedelta(minutes=at * minutes)).isoformat()},{value:g}"
        for at, value in enumerate(values)
        if np.isfinite(value)
    ]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([heading, *rows, ""]))
    return path
