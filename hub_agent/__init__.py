"""One energy hub: its data, its devices and its MILP."""
