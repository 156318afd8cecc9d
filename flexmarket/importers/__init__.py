"""Users' own networks, prices, vehicles and histories, turned into the files of a case."""
