"""Pyomo blocks and data that hubs and the operator share."""
