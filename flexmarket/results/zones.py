"""A summary's `zones` and `disclosed_in` in words, for the console and the report."""

from typing import Any


def in_words(summary: dict[str, Any]) -> str:
    sizes, rounds = sorted(map(len, summary["zones"].values())), summary["disclosed_in"]
    members = f"{sizes[0]}" if sizes[0] == sizes[-1] else f"{sizes[0]} to {sizes[-1]}"
    text = f"{len(sizes)} zone{'s' * (len(sizes) > 1)} of {members} hub{'s' * (sizes[-1] > 1)}"
    text += ", sealed" * bool(summary["options"].get("sealed"))
    if not rounds:
        return f"{text}; no rounded exchange was disclosed"
    listed = ", ".join(map(str, rounds))
    text += ";" + " at the last gate," * bool(summary["options"].get("rolling"))
    return f"{text} rounded exchanges were disclosed in round{'s' * (len(rounds) > 1)} {listed}"
