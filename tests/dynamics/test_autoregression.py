"""Autoregressions, alone and coupled to a walk, recover the dynamics of long made series."""

import numpy as np
import pytest

from mortdask.dynamics.autoregression import MOST_PERSISTENT, automatic, long_memory
from mortdask.dynamics.coupled import walks_and_deviations
from tests.dynamics.series import autoregression

YEARS = np.arange(3000)
SHOCKS = np.random.default_rng(0).normal(size=(3000, 2))
WALK = np.cumsum(SHOCKS[:, 0] - 0.5)


def test_a_walk_is_forecast_by_its_changes():
    process = automatic(YEARS, WALK, 40, drift_uncertainty=False)
    assert (process.central[-1, 0] - WALK[-1]) / 40 == pytest.approx(-0.5, abs=0.06)
    assert process.covariance()[-1, 0, 0] == pytest.approx(40, rel=0.2)


def test_a_stationary_series_returns_to_its_mean():
    values = 5 + autoregression(0.3, SHOCKS[:, 1])
    process = automatic(YEARS, values, 40, drift_uncertainty=False)
    assert process.central[-1, 0] == pytest.approx(5, abs=0.1)
    assert process.covariance()[-1, 0, 0] == pytest.approx(1 / (1 - 0.3**2), rel=0.1)


def test_a_few_scattered_years_of_a_trend_give_a_walk_with_drift():
    years = np.array([1950, 1960, 1975, 1980, 2000])
    process = automatic(years, np.array([0, -9, -26, -29, -50.0]), 10, drift_uncertainty=True)
    assert process.central[-1, 0] == pytest.approx(-60)


def test_long_memory_has_the_variance_of_a_stationary_series():
    process = long_memory(YEARS, autoregression(0.7, SHOCKS[:, 1]), 60)
    assert process.central[-1, 0] == pytest.approx(0, abs=0.1)
    assert process.covariance()[-1, 0, 0] == pytest.approx(1 / (1 - 0.7**2), rel=0.15)


@pytest.mark.parametrize("step", [1, 5])
def test_a_coupled_fit_finds_the_yearly_drift_persistence_and_correlation(step):
    deviation = autoregression(0.9, SHOCKS @ [0.6, 0.8])
    years = YEARS[::step]
    values = np.column_stack([WALK, deviation])[::step]
    process = walks_and_deviations(years, values, years >= 0, 1, 1, drift_uncertainty=False)
    assert process.central[1, 0] - process.central[0, 0] == pytest.approx(-0.5, abs=0.06)
    assert process.transition[1, 1] == pytest.approx(0.9, abs=0.03)
    assert np.allclose(process.covariance()[1], [[1, 0.6], [0.6, 1]], atol=0.15)


def test_a_deviation_that_never_returns_is_made_to():
    values = np.column_stack([WALK, np.cumsum(SHOCKS[:, 1])])
    process = walks_and_deviations(YEARS, values, YEARS >= 0, 1, 1, drift_uncertainty=False)
    assert process.transition[1, 1] == MOST_PERSISTENT
