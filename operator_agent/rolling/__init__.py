"""The operator in a rolling market."""
