"""Random walks, and the operations on a process, against their closed forms."""

import numpy as np
import pytest

from mortdask.dynamics.walk import random_walk, walk
from mortdask.kernels import reference
from mortdask.kernels.projection import Draws
from tests.dynamics.series import NOISE, WALK, YEARS


@pytest.mark.parametrize(
    ("uncertain", "years_of_variance"), [(False, 30), (True, 30 + 30**2 / 119)]
)
def test_random_walk_has_the_textbook_mean_and_covariance(uncertain, years_of_variance):
    process = random_walk(YEARS, WALK, WALK[-1], 30, drift_uncertainty=uncertain)
    changes = np.diff(WALK, axis=0)
    expected = np.cov(changes.T) * years_of_variance
    assert np.allclose(process.central[-1], WALK[-1] + 30 * changes.mean(axis=0))
    assert np.allclose(process.covariance()[-1], expected)
    last_draws = reference.states(process, Draws((1, 2), range(20_000)))[-1]
    assert np.allclose(np.cov(last_draws), expected, rtol=0.05)


def test_uneven_years_give_the_annual_drift_and_variance():
    values = np.random.default_rng(4).normal(-0.5, 2.0, (6000, 1)).cumsum(axis=0)
    years = np.sort(np.random.default_rng(5).choice(6000, 1500, replace=False))
    process = random_walk(years, values[years], np.zeros(1), 1, drift_uncertainty=False)
    assert process.central[1, 0] == pytest.approx(-0.5, abs=0.08)
    assert process.covariance()[1, 0, 0] == pytest.approx(4.0, rel=0.1)


def test_the_errors_of_noisy_estimates_do_not_accumulate():
    line_with_errors = -0.4 * YEARS[:, None] + NOISE[:, :1]
    start = line_with_errors[-1]
    plain = random_walk(YEARS, line_with_errors, start, 50).covariance()[:, 0, 0]
    noisy = random_walk(YEARS, line_with_errors, start, 50, noisy=True).covariance()[:, 0, 0]
    assert noisy[1] == pytest.approx(plain[1], rel=0.02)
    # A change over ten years holds two errors, as one over a year does, so about a tenth lasts.
    lasting = 0.1 / (1 - 10 / 119)
    passing = (1 - lasting) / (50 + 50**2 / 119)
    assert noisy[-1] / plain[-1] == pytest.approx(lasting + passing, rel=0.3)


def test_an_anchored_state_has_the_variance_of_an_autoregression():
    process = random_walk(YEARS, WALK, WALK[-1], 200, anchored=np.array([True, False]))
    one_year = np.diff(WALK[:, 0]).var(ddof=1)
    assert process.covariance()[-1, 0, 0] == pytest.approx(one_year / (1 - 0.9**2))


def test_lags_of_an_advanced_walk_covary_as_brownian_motion():
    process = walk(np.zeros(1), np.ones(1), np.eye(1), None, 5).with_lags(2).advanced(2)
    assert process.central[1].tolist() == [3, 2, 1]
    assert np.allclose(process.covariance()[1], np.minimum.outer([3, 2, 1], [3, 2, 1]))
