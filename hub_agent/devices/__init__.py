"""One file per hub device: its data beside its Pyomo block."""
