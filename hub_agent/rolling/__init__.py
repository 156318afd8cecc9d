"""A hub in a rolling market."""

CHANGING_TABLES = ("series", "evs")
"""Those that its owner may change between gates."""
