"""Read mortality data: containers → grids of cells → layout → blocks of values → series."""
