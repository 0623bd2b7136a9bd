"""A real board on USB: what goes on it, how it gets there, and whether it works."""
