"""One draw's rates in single cells of (year, age), and its sums along lines of such cells.

A line is the cells that one life passes through; see `mortdask.kernels.fused.Line`. Its sum is

    Σ alive(t) × (at_start(t) + per_year(t) × years lived in cell t by each who enters it)

with alive(0) = 1 and alive(t + 1) = alive(t) p(t). Life expectancy and annuities are such sums.
"""

from typing import NamedTuple

import numpy as np

from mortdask.kernels.builder import Builder
from mortdask.kernels.program.year import Year, load_infant_rule
from mortdask.kernels.recipe import Recipe
from mortdask.kernels.symbols import Symbol, Value
from mortdask.lifetable.intervals import infant_ax, years_lived


class _Mortality(NamedTuple):
    """A cell's rate, and the time lived in it by each person who enters it."""

    mx: Symbol
    lived: Value


def _mortality(builder: Builder, recipe: Recipe, cell: Symbol) -> _Mortality:
    """Return the mortality in the cell whose year and age stand at `cell` in `years`, `slots`."""
    year = Year(builder, recipe, cell)
    age = builder.load("slots", cell)
    survival_above = builder.variable(year.law_at(age + 1) if year.gives_survival else 0.0)
    mx = builder.variable(0.0)
    ax = builder.variable(0.5)
    age_in_years = age + builder.argument("first_age")
    with builder.when(age_in_years > 0):
        builder.set(mx, year.rate(age, survival_above))
    with builder.when(age_in_years == 0):
        rule = load_infant_rule(builder)
        builder.set(mx, year.infant_rate(age, survival_above, rule))
        builder.set(ax, infant_ax(builder.get(mx), rule))
    return _Mortality(builder.get(mx), years_lived(builder.get(mx), builder.get(ax)))


def rate_in_cell(builder: Builder, recipe: Recipe, cell: Symbol) -> Symbol:
    """Return m in the cell with this number."""
    return _mortality(builder, recipe, cell).mx


def sum_along_line(builder: Builder, recipe: Recipe, line: Symbol) -> Symbol:
    """Return the expected sum that the line with this number pays to a life that enters it."""
    start, tail_start, stop = (builder.load("lines", 3 * line + column) for column in range(3))
    total = builder.variable(0.0)
    alive = builder.variable(1.0)
    px = builder.variable(1.0)

    def pay_and_move_on(amount: Value) -> None:
        builder.set(total, builder.get(total) + builder.get(alive) * amount)
        builder.set(alive, builder.get(alive) * builder.get(px))

    with builder.loop(start=start, stop=tail_start) as cell:
        mx, lived = _mortality(builder, recipe, cell)
        builder.set(px, np.maximum(1.0 - mx * lived, 0.0))
        years_in_cell = builder.variable(lived)
        is_open_age = builder.load("slots", cell) == builder.argument("n_ages") - 1
        with builder.when(is_open_age):
            builder.set(years_in_cell, 1.0 / mx)
        at_start = builder.load("line_weights", 2 * cell)
        per_year = builder.load("line_weights", 2 * cell + 1)
        pay_and_move_on(at_start + per_year * builder.get(years_in_cell))

    # In the tail, payments go on beyond the last cell, whose p holds in each further year.
    with builder.loop(start=tail_start, stop=stop) as cell:
        pay_and_move_on(builder.load("line_weights", 2 * cell))
    return builder.get(total)
