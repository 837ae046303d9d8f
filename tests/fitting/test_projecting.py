"""The step from a fit to its projection, and what it tells the author of a faulty model."""

from dataclasses import replace

import numpy as np
import pytest

from mortdask.dynamics.process import Process
from mortdask.errors import FitError
from mortdask.fitting.model import DynamicOptions, Fit, Future
from mortdask.fitting.motion import dynamics_of
from mortdask.fitting.projecting import central_rates, project
from mortdask.kernels import reference
from mortdask.kernels.law import Law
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


def quadratic_fit(data, names, kind):
    """Return a fit whose law has the states a, b and c, and whose dynamics have `names`."""
    noise = np.random.default_rng(0).normal(size=(3, len(data.years)))
    a, b, c = np.array([[-9.0], [6.0], [1.0]]) + [[0.01], [0.03], [0.09]] * noise.cumsum(axis=1)
    parameters = {"a": a, "b": b, "c": c}
    law = Law.of(lambda v: np.exp(v.a + v.b * v.x / 100 + v.c * v.x * v.x / 1e4), "mx", list("abc"))
    states = {name: parameters[name] for name in names}
    dynamics = dynamics_of(data.years, states, DynamicOptions(dynamics=kind))
    return Fit(data, law, parameters, dynamics, law_ages=np.arange(111))


@pytest.mark.parametrize("kind", ["random-walk", "trend"])
@pytest.mark.parametrize("in_a_future", [False, True])
def test_states_in_another_order_than_the_laws_are_matched_by_name(fit, kind, in_a_future):
    in_order = quadratic_fit(fit.data, "abc", kind)
    shuffled = quadratic_fit(fit.data, "bca", kind)
    if in_a_future:
        dynamics = shuffled.dynamics
        shuffled = replace(shuffled, dynamics=lambda horizon: Future(dynamics(horizon)))
    expected = in_order.dynamics(10)
    projection = project(shuffled, 2020, "fitted").projection
    assert projection.process.central == pytest.approx(expected.central)
    assert projection.process.covariance() == pytest.approx(expected.covariance())

    a, b, c = expected.central[-1]
    mx_at_50 = np.exp(a + b / 2 + c / 4)
    assert reference.central_rates(projection)[-1, 50] == pytest.approx(mx_at_50)
    assert central_rates(shuffled, 2020, "fitted", 80)[-1, 50] == pytest.approx(mx_at_50)


def test_states_with_other_names_than_the_laws_are_matched_by_position(fit):
    states = {"index": fit.parameters["k1"]}
    renamed = replace(fit, dynamics=dynamics_of(fit.data.years, states, DynamicOptions()))
    process = project(renamed, 2020, "fitted").projection.process
    assert process.central == pytest.approx(fit.dynamics(10).process.central)
    # A store keeps every field of the process, so the names must be gone.
    assert type(process) is Process
