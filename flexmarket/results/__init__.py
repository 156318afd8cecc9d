"""A result folder as a whole: choosing it, adding it up and reading it."""
