"""The columns of a study's CSV files in plain words, for its page."""

from collections.abc import Sequence

_MONEY = {
    "components": "Own assets",
    "external": "External networks",
    "hubs": "Hubs",
    "last_resort": "Last resort",
    "operator_expense": "Operator's expense",
    "hub_profit": "Hubs' profit",
    "system_cost": "System cost",
    "above_perfect_foresight": "Above perfect foresight",
    "imbalance_cost": "Cost of making up the errors",
    "usual_profit": "Usual profit",
    "profit": "Profit",
    "gain": "Gain",
    "operator_loses": "Operator's loss",
    "system_loses": "Rise in system cost",
    "withhold_gain": "Gain by withholding",
    "screened_gain": "Gain with screening",
}
_WORDS = {
    "gap": "Gap (% of cost)",
    "rho": "Penalty ρ",
    "wall": "Time",
    "wall_change": "Change in time",
    "rounds_change": "Change in rounds",
    "operator_expense_change": "Change in operator's expense",
    "hub_profit_change": "Change in hubs' profit",
    "system_cost_change": "Change in system cost",
    "change": "Change in premiums",
    "dearer": "Extra cost",
    "simulated": "Simulated time",
    "round_wait": "Wait for replies",
    "in_transit": "Time in transit",
    "start_and_end": "Start and end",
    "hubs_s": "Waiting for hubs (s)",
    "operator_s": "Waiting for the operator (s)",
    "both_s": "Waiting for both (s)",
    "messages_to": "Messages received",
    "bytes_to": "Bytes received",
    "messages_from": "Messages sent",
    "bytes_from": "Bytes sent",
    "operator_bytes": "Operator's bytes",
    "socket_bytes": "Bytes at the socket",
    "zmq_heartbeats": "ZeroMQ heartbeats",
    "best_withhold": "Best share to withhold",
    "of": "Out of",
    "error_p10": "Error, 10th percentile",
    "error_median": "Error, median",
    "error_p90": "Error, 90th percentile",
    "type": "From the type",
    "final_schedule": "With the final schedule",
    "both_schedules": "With both schedules",
    "transcript": "With the transcript",
    "final_prices": "With the final prices",
    "battery_kw": "Battery power",
    "battery_kwh": "Battery capacity",
    "exact_battery_kw": "Exact battery power",
}
_UNITS = {"s": "s", "ms": "ms", "percent": "%", "kw": "kW", "kwh": "kWh"}


def headings(header: Sequence[str], currency: str) -> list[str]:
    # As a table's first column, `hubs` counts them. Elsewhere it is what they are paid.
    return [
        "Hubs" if (at, column) == (0, "hubs") else _heading(column, currency)
        for at, column in enumerate(header)
    ]


def shown(header: Sequence[str], row: Sequence[object]) -> list[object]:
    """A row under those headings. The files have the gap as a fraction."""
    return [
        100 * cell if column == "gap" and isinstance(cell, int | float) else cell
        for column, cell in zip(header, row, strict=True)
    ]


def _heading(column: str, currency: str) -> str:
    if column in _MONEY:
        return _MONEY[column] + f" ({currency})" * bool(currency)
    if column in _WORDS:
        return _WORDS[column]
    stem, _, last = column.rpartition("_")
    if stem == "rounds_to":
        return f"Rounds to residual {last}"
    if last in _UNITS:
        return f"{_words(stem)} ({_UNITS[last]})"
    return _words(column)


def _words(name: str) -> str:
    plain = name.replace("operator_", "operator's ").replace("_", " ").replace("chp", "CHP")
    return _WORDS.get(name, plain[:1].upper() + plain[1:])
