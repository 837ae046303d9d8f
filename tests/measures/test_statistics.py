"""Statistics and scores of draws, against NumPy and the closed forms of the normal distribution."""

import numpy as np
import pytest

from mortdask.measures.statistics import quantile_errors, scores, summarise

COUNT = 200_000


@pytest.fixture(scope="module")
def ordered():
    """One row of sorted draws from N(80, 2²)."""
    return np.sort(np.random.default_rng(0).normal(80, 2, (1, COUNT)).astype(np.float32))


def test_the_mean_sd_and_quantiles_equal_numpys(ordered):
    exact = ordered[0].astype(float)
    quantiles = np.quantile(exact, [0.025, 0.1, 0.5, 0.9, 0.975])
    expected = [79, exact.mean(), exact.std(ddof=1), *quantiles]
    assert np.allclose(summarise(np.array([79.0]), ordered.copy())[0], expected, rtol=1e-12)


def test_the_error_of_the_median_is_that_of_a_normal_sample(ordered):
    assert quantile_errors(ordered, [0.5])[0, 0] == pytest.approx(1.2533 * 2 / COUNT**0.5, rel=0.15)


def test_scores_equal_the_closed_forms_of_the_normal(ordered):
    at_the_mean = scores(np.array([79.0]), ordered, np.array([80.0]))[0]
    assert at_the_mean == pytest.approx([80, -1, 1, 1, 2 * 0.23369], abs=0.003)
    between_the_intervals = scores(np.array([80.0]), ordered, np.array([83.0]))[0]
    assert between_the_intervals[2:4].tolist() == [0, 1]


def test_nothing_is_scored_where_nothing_was_observed(ordered):
    assert np.isnan(scores(np.array([79.0]), ordered, np.array([np.nan]))).all()
