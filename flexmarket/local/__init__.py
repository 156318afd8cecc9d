"""Starting the programs of a market on this machine."""
