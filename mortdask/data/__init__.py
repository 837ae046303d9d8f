"""Read mortality data: files → grids of cells → layout → blocks of values → series."""
