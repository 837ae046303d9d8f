"""What is shown of a fit, and of its errors, agrees with the data and the forecast."""

import numpy as np
import pytest

from tests.results.asking import ONE
from tests.support import expectancy_by_loop


def test_lee_carters_improvement_is_its_drift_from_the_first_year_on(results):
    fit = results.fit(**ONE)
    drift = float(fit["parameters"][-1, 0] - fit["parameters"][0, 0]) / 60
    rates = results.query("improvement", year=[2011, 2040], age=70, **ONE)["central"]
    assert np.allclose(rates, 1 - np.exp(float(fit["b1"][70]) * drift))


@pytest.fixture(scope="module")
def observed_e65(results):
    return results.observed(age=65, sex="male").set_index("year")["value"]


@pytest.fixture(scope="module")
def errors_within(results, observed_e65):
    """Fitted less observed life expectancy at 65, in each fitted year."""
    fitted_mx = results.fit(**ONE)["fitted"].sel(age=slice(65, None))
    fitted_e65 = np.array([expectancy_by_loop(mx) for mx in fitted_mx.values])
    return fitted_e65 - observed_e65.loc[1950:2010]


def test_errors_are_those_of_the_fitted_and_the_later_years(results, observed_e65, errors_within):
    forecast = results.query(year="2011:2017", age=65, **ONE).set_index("year")["central"]
    errors_later = forecast - observed_e65.loc[2011:]
    expected = {"within": errors_within.abs().mean(), "holdout": errors_later.abs().mean()}
    errors = results.errors(65, **ONE).set_index("sample")
    assert errors["mae"].to_dict() == pytest.approx(expected, abs=1e-4)


def test_the_bias_correction_subtracts_the_mean_error_of_the_fit(results, errors_within):
    plain = results.query(year=2030, age=65, **ONE)["q0.5"].item()
    corrected = results.query(year=2030, age=65, correct_bias=True, **ONE)["q0.5"].item()
    assert plain - corrected == pytest.approx(errors_within.mean(), abs=1e-4)
