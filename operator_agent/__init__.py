"""The system operator: its data, networks, assets and MILP."""
