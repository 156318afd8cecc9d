"""What the operator owes in all, and to whom. Only a hub knows its make-whole, so the bill is drawn
up from the agents' results and never crosses the wire."""

from pathlib import Path
from typing import Any

from flexmarket.results.reading import read_rows
from protocol.files import write_table

Summary = dict[str, Any]

TABLE = "bill.csv"
OWN_ITEMS = {
    "components": "own assets",
    "external": "external networks",
    "last_resort": "last resort",
}
"""The parts of the operator's expense that go to no hub."""


def own_cost(operator: Summary) -> float:
    return float(sum(operator["expense"].get(key, 0) for key in OWN_ITEMS))


def totals(operator: Summary, hubs: list[Summary]) -> dict[str, float | None]:
    """With the make-whole of these hubs. One of the first release has none."""
    bill = operator["expense"]["total"] + sum(hub.get("make_whole") or 0 for hub in hubs)
    alone = operator.get("without_market")
    return {"operator_bill": bill, "saving": None if alone is None else alone - bill}


def write_bill(out_dir: Path, operator: Summary, hubs: dict[str, Summary]) -> None:
    """A hub's summary is empty if it is not here, and its make-whole is then left empty."""
    if not operator:
        (out_dir / TABLE).unlink(missing_ok=True)
        return
    paid = {name: hub["payment"] for name, hub in hubs.items() if hub}
    paid |= {row["hub"]: row["payment"] for row in read_rows(out_dir / "operator" / "hubs.csv")}
    rows: list[tuple[object, ...]] = []
    for name, payment in paid.items():
        is_missing = name in hubs and not hubs[name]
        claim = None if is_missing else float(hubs.get(name, {}).get("make_whole") or 0)
        rows.append(("hub", name, payment, claim, payment + (claim or 0)))
    for key, item in OWN_ITEMS.items():
        rows.append((item, None, None, None, float(operator["expense"].get(key, 0))))
    write_table(out_dir / TABLE, ("item", "hub", "payment", "make_whole", "due"), rows)
