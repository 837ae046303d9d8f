"""The step from a fit to its projection, and what it tells the author of a faulty model."""

from dataclasses import replace

import numpy as np
import pytest

from mortdask.dynamics.process import Process
from mortdask.errors import FitError
from mortdask.fitting.projecting import central_rates, project
from tests.support import fitted


@pytest.fixture(scope="module")
def fit():
    return fitted("poisson-lee-carter")[0]


@pytest.mark.parametrize("oldest", [80, 110])
def test_central_rates_are_lee_carters_whether_or_not_the_table_is_closed(fit, oldest):
    k = fit.parameters["k1"]
    k_in_2020 = k[-1] + 10 * np.diff(k).mean()
    expected = np.exp(fit.terms["a"] + fit.terms["b1"] * k_in_2020)
    rates = central_rates(fit, 2020, "fitted", oldest)
    assert rates.shape[1] > oldest
    assert rates[-1, :81] == pytest.approx(expected[:81])


def test_a_term_that_the_law_reads_and_the_fit_lacks_is_named(fit):
    without_b = replace(fit, terms={"a": fit.terms["a"]})
    with pytest.raises(FitError, match="the law reads b1, which the fit does not give"):
        project(without_b, 2020, "fitted")


def test_a_forecast_must_end_after_the_data(fit):
    with pytest.raises(FitError, match="after the last fitted year, 2010"):
        project(fit, 2010, "fitted")


def test_the_first_year_without_valid_rates_is_named(fit):
    k = np.array([[0.0], [0.0], [np.nan], [np.nan]])
    failing = replace(fit, dynamics=lambda horizon: Process.fixed(k))
    with pytest.raises(FitError, match="no valid rates in 2012"):
        project(failing, 2013, "fitted")
