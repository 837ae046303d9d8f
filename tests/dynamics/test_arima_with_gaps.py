"""ARIMA dynamics keep their variance where years are missing, or a state never varies."""

import numpy as np
import pytest

import mortdask
from mortdask.dynamics.arima import fit_arima
from tests.warned import CALM


@pytest.mark.parametrize("seed", range(6))
def test_arima_keeps_the_variance_of_a_walk_with_a_gap(seed):
    years = np.array([*range(1985, 2020), 2022, 2023])
    walk = np.random.default_rng(seed).normal(-1, 1, 39).cumsum()[years - 1985]
    process = fit_arima(years, walk, 2023).process(16, drift_uncertainty=False)
    assert 1.5 < np.sqrt(process.covariance()[-1, 0, 0]) < 9  # The truth is 4.


@pytest.mark.slow
def test_arima_on_the_real_series_that_collapsed(shared):
    cases = [(shared / "faults/walk-with-gap.csv", None, None), ("sample", "JPN", "female")]
    cases += [(shared / "data/hmd", *who) for who in (("FRATNP", "female"), ("ITA", "male"))]
    for source, population, sex in cases:
        options = {"years": [1950, 2023], "exclude_years": [2020, 2021]}
        arima, walk = (
            mortdask.fit(source, "lee-carter", population, sex, dynamics=kind, **options)
            .forecast(2040, 2000)
            .query(year=2040, age=0)["sd"]
            .item()
            for kind in ("arima", "random-walk")
        )
        assert 0.5 < arima / walk < 1.5


def test_a_parameter_with_no_innovations_needs_no_arima():
    model = mortdask.fit(CALM, "dynamic-gompertz", dynamics="arima", rectangularisation=False)
    assert 0.1 < model.forecast(2040, 500).query(year=2040, age=65)["sd"].item() < 2
