"""Resampled deaths vary as counts do, and refits to them widen a forecast."""

import numpy as np
import pytest

import mortdask
from mortdask.fitting.bootstrap import resampler
from tests.support import counts, fitted


@pytest.mark.parametrize("kind", ["semiparametric", "residual"])
def test_resampled_deaths_vary_as_poisson_counts(kind):
    fit, _ = fitted("poisson-lee-carter")
    resample = resampler(fit, kind)
    random = np.random.default_rng(0)
    deaths = np.array([resample(random).deaths for _ in range(30)])
    dispersion = 1
    if kind == "residual":
        dispersion = fit.scalars["deviance"] / fit.scalars["n_observations"]
    variance_over_mean = deaths.var(axis=0, ddof=1) / deaths.mean(axis=0)
    assert variance_over_mean.mean() == pytest.approx(dispersion, rel=0.05)


def test_the_bootstrap_widens_a_small_populations_intervals():
    def sd_of_log_rate(refits):
        model = mortdask.fit(
            counts(3e5), "poisson-lee-carter", sex="male", ages=[30, 90], bootstrap=refits
        )
        return np.log(model.simulate(2011, 400, measures="mx", ages=35)["mx"][0]).std()

    assert sd_of_log_rate(refits=20) > 1.2 * sd_of_log_rate(refits=0)
