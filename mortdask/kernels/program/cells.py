"""One draw's rates in single cells of (year, age), and its sums along lines of such cells.

A line is the cells that one life passes through; see `mortdask.kernels.fused.Line`. Its sum is

    Σ alive(t) × (at_start(t) + per_year(t) × years lived in cell t by each who enters it)

with alive(0) = 1 and alive(t + 1) = alive(t) p(t). Life expectancy and annuities are such sums.

The law is evaluated once in each cell, and each scenario multiplies its rate by a factor.
"""

from typing import NamedTuple

import numpy as np

from mortdask.kernels.builder import Builder
from mortdask.kernels.program.validity import note_validity
from mortdask.kernels.program.year import Year, load_factor, load_infant_rule, mortality_at
from mortdask.kernels.recipe import Recipe
from mortdask.kernels.symbols import Symbol, Value


class _Bounds(NamedTuple):
    """The numbers of the cells at which a line starts, its tail starts, and it stops."""

    start: Symbol
    tail_start: Symbol
    stop: Symbol


def write_rates(builder: Builder, recipe: Recipe, cell: Symbol) -> None:
    """Write each scenario's m in the cell with this number."""
    unscaled_mx = _unscaled_rate(builder, recipe, cell)
    with builder.loop(builder.argument("n_scenarios")) as scenario:
        _write(builder, scenario, cell, _factor(builder, scenario, cell) * unscaled_mx)


def write_line_sums(builder: Builder, recipe: Recipe, line: Symbol) -> None:
    """Write what the line with this number pays to a life that enters it, in each scenario."""
    bounds = _Bounds(*(builder.load("lines", 3 * line + column) for column in range(3)))
    with builder.loop(start=bounds.start, stop=bounds.tail_start) as cell:
        builder.store("scratch", cell - bounds.start, _unscaled_rate(builder, recipe, cell))
    with builder.loop(builder.argument("n_scenarios")) as scenario:
        _write(builder, scenario, line, _sum_along(builder, bounds, scenario))


def _write(builder: Builder, scenario: Symbol, position: Symbol, value: Value) -> None:
    """Write a result to `out`, whose rows are by (scenario, cell or line)."""
    row = scenario * builder.argument("n_years") + position
    builder.store("out", row, value)
    note_validity(builder, scenario, builder.rounded(value))


def _unscaled_rate(builder: Builder, recipe: Recipe, cell: Symbol) -> Symbol:
    """Return m before any factor, at the year and age that stand at `cell` in `years`, `slots`."""
    year = Year(builder, recipe, cell)
    age = builder.load("slots", cell)
    survival_above = builder.variable(year.law_at(age + 1) if year.gives_survival else 0.0)
    mx = builder.variable(0.0)
    age_in_years = age + builder.argument("first_age")
    with builder.when(age_in_years > 0):
        builder.set(mx, year.rate(age, survival_above))
    with builder.when(age_in_years == 0):
        builder.set(mx, year.infant_rate(age, survival_above, load_infant_rule(builder)))
    return builder.get(mx)


def _factor(builder: Builder, scenario: Symbol, cell: Symbol) -> Symbol:
    step = builder.load("years", cell)
    return load_factor(builder, step, scenario, builder.load("slots", cell))


def _sum_along(builder: Builder, bounds: _Bounds, scenario: Symbol) -> Symbol:
    """Return one scenario's sum along a line, whose rates are in `scratch`."""
    total = builder.variable(0.0)
    alive = builder.variable(1.0)
    px = builder.variable(1.0)

    def pay_and_move_on(amount: Value) -> None:
        builder.set(total, builder.get(total) + builder.get(alive) * amount)
        builder.set(alive, builder.get(alive) * builder.get(px))

    with builder.loop(start=bounds.start, stop=bounds.tail_start) as cell:
        mx = _factor(builder, scenario, cell) * builder.load("scratch", cell - bounds.start)
        mortality = mortality_at(builder, builder.load("slots", cell), mx)
        builder.set(px, np.maximum(1.0 - mortality.qx, 0.0))
        at_start = builder.load("line_weights", 2 * cell)
        per_year = builder.load("line_weights", 2 * cell + 1)
        pay_and_move_on(at_start + per_year * mortality.lived)

    # In the tail, payments go on beyond the last cell, whose p holds in each further year.
    with builder.loop(start=bounds.tail_start, stop=bounds.stop) as cell:
        pay_and_move_on(builder.load("line_weights", 2 * cell))
    return builder.get(total)
