"""A summary's `congestion` in words, for the console and the report."""

from typing import Any

_PROVIDERS_NAMED = 3


def remaining(congestion: dict[str, Any]) -> int:
    """How many limits are still broken."""
    return sum(one["after"]["steps_broken"] > 0 for one in congestion["limits"])


def outcome(congestion: dict[str, Any]) -> str:
    count, left = len(congestion["limits"]), remaining(congestion)
    limits = f"{count} overloaded limit{'s' * (count != 1)}"
    if not left:
        return f"{limits}, now kept"
    return f"{limits}, of which {left} {'is' if left == 1 else 'are'} still broken"


def name(limit: dict[str, Any]) -> str:
    side = "at most" if limit["upper"] else "at least"
    return f"{limit['element']}, {side} {limit['limit']:.5g} {limit['unit']}"


def providers(limit: dict[str, Any]) -> str:
    named = [one for one in limit["relieved_by"][:_PROVIDERS_NAMED] if one["share"] > 0.005]
    shares = {one["provider"]: one["share"] for one in named}
    if named and (rest := 1 - sum(shares.values())) > 0.005:
        shares["others"] = rest
    return ", ".join(f"{name} ({share:.0%})" for name, share in shares.items())


def pivotal(congestion: dict[str, Any], has_last_resort: bool = False) -> list[str]:
    """A sentence for each hub without which a limit cannot be kept."""
    needed: dict[str, list[str]] = {}
    for limit in congestion["limits"]:
        for hub in limit.get("pivotal", ()):
            needed.setdefault(hub, []).append(limit["element"])
    sentences = []
    for hub, places in needed.items():
        limit = f"limit at {places[0]}" + f" and {len(places) - 1} more" * (len(places) > 1)
        sentences.append(
            f"The {limit} depends on {hub}, which could charge as much as the last resort costs."
            if has_last_resort
            else f"Without {hub}, the {limit} cannot be kept, so that hub can name its own price."
        )
    return sentences
