"""The messages, their encoding, the sockets and the keys."""
