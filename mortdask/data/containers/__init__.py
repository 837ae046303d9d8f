"""Files of any format, as grids of cells."""
