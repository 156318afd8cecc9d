"""The ways in which the networks enter the operator's MILP."""
