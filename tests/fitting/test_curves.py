"""Least squares for all years at once, on curves whose minima are known."""

import numpy as np
import pytest

from mortdask.errors import FitError
from mortdask.fitting.curves import Curves

X = np.linspace(0, 3, 25)
LEVELS = np.array([1.0, 1.5, 2.0, 2.5])
START = {"level": 0.0, "slope": 0.0}


def lines(observed, highest_level=10):
    bounds = {"level": (-10, highest_level), "slope": (-10, 10)}
    return Curves.of(lambda v: v.level + v.slope * v.x - v.y, bounds, {"x": X, "y": observed})


def test_a_parameter_stops_at_its_bound_and_the_other_makes_up_for_it():
    solution = lines(LEVELS[:, None] + 0.5 * X, highest_level=2).solve(START)
    assert solution.converged
    assert solution.values["level"] == pytest.approx([1, 1.5, 2, 2])
    assert solution.values["slope"][-1] == pytest.approx(0.5 + 0.5 * X.sum() / (X @ X))


def test_a_shared_slope_is_the_mean_of_the_yearly_ones():
    slopes = np.array([0.1, 0.2, 0.4, 0.9])
    solution = lines(LEVELS[:, None] + slopes[:, None] * X).solve_shared(START, ["slope"])
    assert solution.converged
    assert solution.values["slope"] == pytest.approx(np.full(4, slopes.mean()), abs=1e-4)


def test_a_year_in_a_poor_minimum_is_rescued_by_its_neighbours():
    def bump(x, centre):
        return np.exp(-50 * (x - centre) * (x - centre))

    centres = np.array([0.5, 0.6, 0.7])
    inputs = {"x": X, "y": bump(X, centres[:, None])}
    curves = Curves.of(lambda v: bump(v.x, v.centre) - v.y, {"centre": (0, 3)}, inputs)
    start = {"centre": np.array([0.5, 2.5, 2.5])}
    assert curves.solve(start).values["centre"][-1] > 2
    assert curves.solve(start, again=True).values["centre"] == pytest.approx(centres)


def test_data_that_the_curve_cannot_be_compared_with_are_refused():
    with np.errstate(all="ignore"), pytest.raises(FitError, match="cannot be evaluated"):
        lines(np.full((2, len(X)), np.nan)).solve(START)
