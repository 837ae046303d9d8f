"""Reading a yield curve: its table, its maturities, and what its values mean."""
