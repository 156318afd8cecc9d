"""An intra-day flexibility market for coupled power and gas networks."""
