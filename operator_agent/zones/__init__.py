"""The operator in a market on zone sums."""
