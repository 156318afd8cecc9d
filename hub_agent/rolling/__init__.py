"""A hub's input, which its owner may change between gates."""

CHANGING_TABLES = ("series", "evs", "state")
"""Those that its owner may change between gates."""
