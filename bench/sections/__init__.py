"""One table of figures to a module. Each has a `run` that yields its rows."""
