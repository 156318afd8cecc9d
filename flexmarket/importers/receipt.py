"""What an import did. Each step of the reader enters its own part as it takes it."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from protocol.rounds import Array

RECEIPTS_FILE = "receipts.txt"


@dataclass
class Receipt:
    facts: dict[str, str] = field(default_factory=dict)
    columns: dict[str, str] = field(default_factory=dict)
    """Each column of the file, with what it was used for."""
    results: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add_result(self, name: str, values: Array, unit: str, hours: Array | None = None) -> None:
        """With `hours`, the values are kW and their total is the energy."""
        total = f"{values.sum():.6g}" if hours is None else f"{values @ hours:.6g} kWh"
        self.results.append(
            f"{name}: {len(values)} values, total {total}, mean {np.mean(values):.6g},"
            f" least {values.min():.6g}, greatest {values.max():.6g} {unit}".strip()
        )

    def text(self) -> str:
        lines = [*self.facts.items()]
        lines += [("Used", f"{name} as {use}") for name, use in self.columns.items() if use]
        left_out = [name for name, use in self.columns.items() if not use]
        lines += [("Left out", ", ".join(left_out) or "no column")]
        lines += [("Result", result) for result in self.results]
        rows = (f"  {label:<9} {text}" for label, text in lines)
        return "\n".join([*dict.fromkeys(self.notes), "Receipt", *rows])


def keep_receipt(folder: Path, text: str) -> None:
    """Add it to those in the folder, unless it repeats the last."""
    path, entry = folder / RECEIPTS_FILE, f"{text}\n\n".encode(errors="backslashreplace")
    old = path.read_bytes() if path.exists() else b""
    if not old.endswith(entry):
        path.write_bytes(old + entry)
