"""What the tests of both back ends share: some draws, and their exact life tables."""

from dataclasses import replace
from functools import cache

import numpy as np

from mortdask.dynamics.process import Process
from mortdask.kernels import reference
from mortdask.kernels.law import Law
from mortdask.kernels.projection import Draws, Projection
from mortdask.lifetable.table import life_table

DRAWS = Draws((7, 8), range(100))


def exact_rates(projection, draws=DRAWS):
    """Return mx by (forecast year, draw, age), from the float64 reference."""
    states = reference.states(projection.process, draws)
    paths = reference.parameters(projection.law, states, projection.terms)
    return reference.rates(projection, paths)[1:]


def exact_table(projection, draws=DRAWS):
    """Return each column by (year, age, draw), from the float64 reference."""
    table = life_table(exact_rates(projection, draws), int(projection.ages[0]), projection.sex)
    return {name: column.transpose(0, 2, 1) for name, column in table.items()}


@cache
def ex_to_100(projection):
    """Return the ages up to 100, and the exact life expectancy there by (year, age, draw)."""
    ages = projection.ages[projection.ages <= 100]
    return ages, exact_table(projection)["ex"][:, : len(ages)]


def random_walk(formula=lambda v: np.exp(v.k + 0.1 * v.x - 10), **changes):
    """Return a projection of ages 60-100 in 2000-2010, whose k is a random walk from 0."""
    unit = np.ones((1, 1))
    process = Process.of(np.zeros((11, 1)), unit, unit, noise=0.1 * unit, initial=0 * unit)
    ages = np.arange(60, 101)
    law = Law.of(formula, "mx", ["k"])
    projection = Projection(law, process, np.arange(2000, 2011), ages, "male", {"x": ages[None]})
    return replace(projection, **changes)
