"""The ensemble's compiled loops over age, against NumPy."""

import numpy as np
import pytest

from mortdask.lifetable.table import life_table
from mortdask.models.ensemble.compiled import expectancy_along, newton_steps

SHAPES = [(1, 3), (8, 46), (21, 111)]


@pytest.mark.parametrize(("n_years", "n_ages"), [(3, 2), *SHAPES])
@pytest.mark.parametrize("sex", ["female", "male"])
def test_life_expectancy_along_a_pattern_is_that_of_the_life_table(n_years, n_ages, sex):
    random = np.random.default_rng(0)
    first_age = 111 - n_ages
    # The oldest rates are so high that nobody survives a year.
    log_rates = np.linspace(-4, 1, n_ages)
    pattern = random.uniform(0.5, 1.5, (n_years, n_ages))
    k = random.normal(size=n_years)
    table = life_table(np.exp(log_rates - k[:, None] * pattern), first_age, sex)
    expectancy_at = expectancy_along(log_rates, pattern, n_years, first_age, sex)
    assert expectancy_at(k) == pytest.approx(table["ex"][:, 0], rel=1e-12)


@pytest.mark.parametrize(("n_years", "n_ages"), SHAPES)
def test_newtons_steps_are_those_of_a_dense_solver(n_years, n_ages):
    random = np.random.default_rng(0)
    expected = random.uniform(0.1, 200, (n_years, n_ages))
    deaths = random.poisson(expected) + 0.05
    bends = np.diff(np.eye(n_ages), 2, axis=0)
    penalty = (bends.T * random.uniform(100, 10_000, n_ages - 2)) @ bends
    diagonals = np.array([np.pad(np.diag(penalty, -below), (0, below)) for below in range(3)])
    start = random.normal(0, 0.3, deaths.shape)

    excess = start.copy()
    for year in [*range(n_years)] * 2:
        fitted = expected[year] * np.exp(excess[year])
        right_side = fitted * excess[year] + deaths[year] - fitted
        excess[year] = np.linalg.solve(penalty + np.diag(fitted), right_side)
    assert newton_steps(deaths, expected, start, diagonals, 2) == pytest.approx(excess, abs=1e-10)


def test_tables_of_other_sizes_never_reach_the_compiled_code():
    table = np.ones((2, 5))
    with pytest.raises(ValueError, match="not one for 5 ages"):
        newton_steps(table, table, table, np.ones((3, 4)), 1)
    with pytest.raises(ValueError, match="broadcast"):
        expectancy_along(table, np.ones(4), 2, 60, "male")
    with pytest.raises(ValueError, match="needs a closed age"):
        expectancy_along(np.ones(1), np.ones(1), 2, 110, "male")
