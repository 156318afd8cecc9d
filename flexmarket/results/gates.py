"""The gates of a rolling result, with the costs and bounds that only the agents know."""

from collections.abc import Container, Iterator
from pathlib import Path
from typing import Any

from flexmarket.results.gap import gap_fields
from flexmarket.results.reading import read_rows
from protocol.rounds import is_traded

Summary = dict[str, Any]


def add_up_gates(
    out_dir: Path, operator: Summary, hubs: dict[str, Summary], no_money: float
) -> list[Summary]:
    """An agent's summary is empty if it is not here. A hub that missed a gate counts in it with the
    cost that it had."""
    gates = []
    for row in read_rows(out_dir / "coordinator" / "gates.csv"):
        gate = {key: None if value != value else value for key, value in row.items()}
        gate["hubs_missing"] = row["hubs_missing"].split()
        gate |= dict.fromkeys(("system_cost", "lower_bound", "unproven", "gap", "gap_amount"))
        gate["not_computed"] = {}
        if gate["final_round"]:
            gate["final_round"] = at = int(gate["final_round"])
            if operator and all(hubs.values()):
                own = next(one for one in operator["gates"] if one["round"] == at)
                shares = {"operator": (own["cost"], own["bound"])}
                shares |= {name: _share(hub, at) for name, hub in hubs.items()}
                costs, bounds = zip(*shares.values(), strict=True)
                cost, bound = sum(costs), None if None in bounds else sum(bounds)
                gate |= {"system_cost": cost, "lower_bound": bound, "unproven": own["unproven"]}
                gate |= gap_fields(cost, bound, no_money)
                if without := [name for name, share in shares.items() if share[1] is None]:
                    gate["not_computed"] = {"lower_bound": without}
        gates.append(gate)
    return gates


def _share(hub: Summary, final_round: int) -> tuple[float, float | None]:
    traded = [one for one in hub["gates"] if one["round"] <= final_round]
    cost = sum(one["cost_increase"] for one in traded)
    return cost, traded[-1]["bound"] if traded and traded[-1]["round"] == final_round else cost


def gates_in_words(gates: list[Summary]) -> str:
    cleared = [gate for gate in gates if is_traded(gate["status"], gate["final_round"])]
    text = f"{len(cleared)} of {len(gates)} cleared"
    cut_short = sum(bool(gate["final_round"]) for gate in gates) - len(cleared)
    if cleared:
        rounds = sorted(gate["rounds"] for gate in cleared)
        text += f", in {rounds[0]} to {rounds[-1]} rounds each"
    return text + f"; {cut_short} more traded without converging" * bool(cut_short)


def gate_remarks(gates: list[Summary], left_out: Container[str]) -> Iterator[str]:
    """A hub that was `left_out` of the day has missed no gate."""
    missed: dict[str, list[int]] = {}
    for gate in gates:
        if not is_traded(gate["status"], gate["final_round"]) and gate["final_round"]:
            yield f"Gate {gate['gate']} ran out of time, and its last balanced schedule was traded."
        elif not is_traded(gate["status"], gate["final_round"]):
            yield f"Gate {gate['gate']} did not clear: {gate['reason']}."
        for hub in (hub for hub in gate["hubs_missing"] if hub not in left_out):
            missed.setdefault(hub, []).append(gate["gate"])
    for hub, numbers in missed.items():
        if len(numbers) < len(gates) and numbers == list(range(numbers[0], numbers[-1] + 1)):
            which = (
                f"gate {numbers[0]}"
                if len(numbers) == 1
                else f"gates {numbers[0]} to {numbers[-1]}"
            )
        else:
            which = f"{len(numbers)} gate{'s' * (len(numbers) > 1)}"
        yield f"{hub} missed {which}, and kept its position."
