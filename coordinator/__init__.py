"""Rounds, penalty rules, acceleration, the stopping rule and the journal."""
