"""Where a grid's header, labels and values are, and whose they are."""
