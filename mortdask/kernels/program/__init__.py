"""The kernel's program, written once for one draw and printed for either back end.

It has two stages. `paths` simulates the law's parameters in every year, with random numbers from
`normals`. The second stage computes what was asked for: life tables (`life_table`), or single rates
and sums along cohorts (`cells`). Both take the law's rates from `year`.

These functions run on symbols and only print source; see `mortdask.kernels.builder`. Sizes are
symbols too, so tables are flat, and element (i, j) of one with n columns is read at i * n + j.
"""

from mortdask.kernels.builder import Builder
from mortdask.kernels.program.cells import rate_in_cell, sum_along_line
from mortdask.kernels.program.life_table import LifeTable
from mortdask.kernels.program.paths import Paths
from mortdask.kernels.recipe import Recipe
from mortdask.kernels.symbols import Symbol


def build(builder: Builder, recipe: Recipe) -> str:
    """Return the source of the kernel for a recipe, in the builder's language.

    The kernel leaves `lowest` negative for a draw that has a negative rate in a life table, and NaN
    for one whose result is not finite.
    """
    Paths(builder, recipe).simulate()
    lowest = builder.variable(1.0)
    zero_or_nan = builder.variable(0.0)
    with builder.loop(builder.argument("n_years")) as position:
        value = _write_output(builder, recipe, position, lowest)
        # x - x is 0 for a finite x and NaN for any other, and one NaN makes the sum NaN.
        builder.set(zero_or_nan, builder.get(zero_or_nan) + (value - value))
    builder.store("lowest", 0, builder.get(lowest) + builder.get(zero_or_nan))
    return builder.source()


def _write_output(builder: Builder, recipe: Recipe, position: Symbol, lowest: Symbol) -> Symbol:
    """Write one year's table, one cell or one line, and return a value that has to be finite."""
    if recipe.output == "tables":
        return LifeTable(builder, recipe, position, lowest).write()
    if recipe.output == "cells":
        value = rate_in_cell(builder, recipe, position)
    else:
        value = sum_along_line(builder, recipe, position)
    builder.store("out", position, value)
    return value
