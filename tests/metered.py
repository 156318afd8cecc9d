"""Meter readings for a result, and what a settlement makes of them."""

from tiny_case import read_csv, write_csv


def readings(folder, first_step=0, part="operator"):
    """By step and hub: the row of a meter that shows exactly the hub's position."""
    return {
        (step, row["hub"]): {"step": step, "hub": row["hub"]}
        | {name: float(row[name]) for name in ("p_kw", "gas_m3h")}
        for row in read_csv(folder / part / "exchanges.csv")
        for step in [first_step + int(row["step"])]
    }


def written(folder, rows):
    """The table, beside the result."""
    write_csv(path := folder.parent / "meters.csv", list(rows.values()))
    return path


def by_hub(settlement):
    return {row["hub"]: row for row in settlement.table("hubs").rows()}


def files(folder, without="settlement"):
    paths = (one for one in folder.rglob("*") if without not in one.relative_to(folder).parts)
    return {path.relative_to(folder): path.read_bytes() for path in paths if path.is_file()}
