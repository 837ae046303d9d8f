"""Defaults that the commands' help shows. They are apart, so that `--help` need not load NumPy."""

# The number of next years that one-year capital simulates.
DEFAULT_REFITS = 2000
