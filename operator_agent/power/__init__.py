"""The power network and its exact AC flow."""
