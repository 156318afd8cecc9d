"""One file per kind of device, with its data beside its Pyomo block; and their registry."""
