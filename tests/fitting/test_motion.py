"""`dynamics_of` applies the options, and keeps the states in their order."""

import numpy as np
import pytest

import mortdask

YEARS = np.arange(1980, 2020)
NOISE = np.random.default_rng(0).normal(0, 0.01, (3, 40))
STATES = {
    "first": 1.0 * (YEARS - 1980) + NOISE[0],
    "second": 2.0 * (YEARS - 1980) + NOISE[1],
    "third": 3.0 * (YEARS - 1980) + NOISE[2],
}


@pytest.mark.parametrize("dynamics", ["random-walk", "trend", "arima"])
def test_a_held_state_stays_level_while_the_others_keep_their_trends(dynamics):
    options = mortdask.DynamicOptions(dynamics=dynamics, arima_order=(0, 1, 0))
    central = mortdask.dynamics_of(YEARS, STATES, options, held=["first"])(10).central
    assert central[0].tolist() == [values[-1] for values in STATES.values()]
    assert central[-1] - central[0] == pytest.approx([0, 20, 30], abs=0.1)


def test_the_trend_of_an_early_window_goes_on_from_the_last_year():
    k = np.minimum(STATES["second"], 40)
    options = mortdask.DynamicOptions(trend_years=(1980, 1995))
    central = mortdask.dynamics_of(YEARS, {"k": k}, options)(10).central
    assert central[-1, 0] == pytest.approx(40 + 20, abs=0.1)


def test_a_window_of_too_few_fitted_years_is_refused():
    options = mortdask.DynamicOptions(trend_years=(2018, 2030))
    with pytest.raises(mortdask.FitError, match="at least 3 of the fitted years, 1980-2019"):
        mortdask.dynamics_of(YEARS, STATES, options)
