"""A market in containers: the Compose file, its `setup` and `summary`, and the Swarm stack."""
