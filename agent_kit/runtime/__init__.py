"""An agent's process: its connection, its journal and its answering loop."""
