"""The kernel's program, written once for one draw and printed for either back end.

It has two stages. `paths` simulates the law's parameters in every year, with random numbers from
`normals`. The second stage computes what was asked for: life tables (`life_table`), or single rates
and sums along cohorts (`cells`). Both take the law's rates from `year`, and note in `validity`
whether they are possible.

Most scenarios only multiply the rates by factors, so one call serves several. All of them take the
same steps, as does a forecast with no scenario, whose factors are 1. So no scenario's draws depend
on which others are beside it.

These functions run on symbols and only print source; see `mortdask.kernels.builder`. Sizes are
symbols too, so tables are flat, and element (i, j) of one with n columns is read at i * n + j.
"""

from mortdask.kernels.builder import Builder
from mortdask.kernels.program.cells import write_line_sums, write_rates
from mortdask.kernels.program.life_table import write_life_tables
from mortdask.kernels.program.paths import Paths
from mortdask.kernels.program.validity import begin_validity
from mortdask.kernels.recipe import Recipe

_WRITERS = {"tables": write_life_tables, "cells": write_rates, "lines": write_line_sums}


def build(builder: Builder, recipe: Recipe) -> str:
    """Return the source of the kernel for a recipe, in the builder's language."""
    Paths(builder, recipe).simulate()
    begin_validity(builder)
    write = _WRITERS[recipe.output]
    with builder.loop(builder.argument("n_years")) as position:
        write(builder, recipe, position)
    return builder.source()
