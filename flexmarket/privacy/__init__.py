"""What crossed the wire in a recorded run, and what it gives away about the hubs."""
