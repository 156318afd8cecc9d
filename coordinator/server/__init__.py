"""The coordinator's side of the wire: its socket, its participants and its journal."""
