"""The whole market as one MILP, for comparison."""
