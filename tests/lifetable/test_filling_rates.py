"""Old ages follow Kannisto's curve, empty cells borrow from their neighbours, and levels solve."""

import numpy as np
import pytest

from mortdask.errors import FitError
from mortdask.lifetable.closure import kannisto, replaced_cells
from mortdask.lifetable.pooling import pooled_rates, positive_rates
from mortdask.lifetable.solving import solve_by_year

AGES = np.arange(70, 106)
WIDTHS = np.ones(len(AGES))
YEARS = np.arange(2000, 2005)


def logistic(ages):
    return 1 / (1 + np.exp(2.4 - 0.13 * (ages - 85)))


def test_kannistos_curve_is_recovered_from_its_own_rates():
    mx = logistic(AGES + 0.5)[None]
    exact_ages = np.array([90.0, 110.0])
    fitted = kannisto(mx, AGES, WIDTHS, np.full_like(mx, 1e8), exact_ages)
    assert fitted[0] == pytest.approx(logistic(exact_ages), rel=1e-6)


@pytest.mark.parametrize(("thin_age", "first_replaced"), [(75, 95), (88, 88), (99, 95)])
def test_rates_are_smoothed_from_the_first_thin_age_between_80_and_95(thin_age, first_replaced):
    deaths = np.where(thin_age == AGES, 100, 101)[None]
    replaced = replaced_cells(logistic(AGES)[None], AGES, WIDTHS, deaths)
    assert AGES[replaced[0]].tolist() == list(range(first_replaced, 106))


def test_a_missing_rate_takes_that_of_its_age_where_all_years_are_alike():
    mx = np.tile(logistic(AGES), (len(YEARS), 1))
    mx[2, 10] = np.nan
    assert pooled_rates(mx, None, YEARS, AGES)[2, 10] == pytest.approx(logistic(80))


def test_only_the_age_with_a_zero_rate_is_changed_to_make_it_positive():
    mx = np.tile(logistic(AGES), (len(YEARS), 1))
    mx[2, 10] = 0
    positive = positive_rates(mx, np.full_like(mx, 20.0), YEARS, AGES)
    assert (positive > 0).all()
    assert AGES[(positive != mx).any(axis=0)].tolist() == [80]


def test_each_year_gets_its_own_level_and_a_target_out_of_reach_is_named():
    wanted = np.array([0.5, 20.0])
    level = solve_by_year(lambda k: np.exp(k) - wanted, np.zeros(2), 1.0, "the deaths")
    assert level == pytest.approx(np.log(wanted))
    with pytest.raises(FitError, match="matches the deaths"):
        solve_by_year(lambda k: np.exp(k) + 1, np.zeros(2), 1.0, "the deaths")
