"""The clearing algorithm, on arrays. It knows no socket."""
