"""A market in containers: the Compose file, the Swarm stack file, and Compose's two chores."""
