"""The two errors of grouping lives by age are as small as `sums/grouping.py` explains."""

import numpy as np
import pytest

from mortdask.valuation.mortality.cohorts import AGE_CODES, Cells
from mortdask.valuation.sums.grouping import Grouping
from mortdask.valuation.sums.survival import ROW_OF_YEAR_0

YEARS = 40
MX = 0.02 * np.exp(0.07 * np.arange(YEARS))


def rates_of(mx):
    """One draw, on which every cohort meets mx[k] in year k."""
    return {0: Cells(mx[:, None], np.arange(YEARS)[:, None].repeat(AGE_CODES, axis=1))}


def exact_curves(mx, ages, multipliers):
    """l by (year, life), which is 1 at each life's own age."""
    met = mx[:, None] * multipliers
    qx = met / (1 + met / 2)
    return np.cumprod(1 - qx, axis=0) / (1 - ages % 1 * qx[0])


def grouped_curves(mx, ages, multipliers):
    """The same from one cohort's curves, blended for the central path `MX`."""
    grouping = Grouping.by_age(np.zeros(len(ages), int), ages, multipliers, np.ones(len(ages)))
    blends = grouping.blends(ages, grouping.central_survival(rates_of(MX), YEARS))
    return grouping.central_survival(rates_of(mx), YEARS)[ROW_OF_YEAR_0 + 1 :][:YEARS] @ blends.T


@pytest.mark.parametrize(("lowest", "highest"), [(0.9, 1.1), (0.7, 1.6), (0.2, 5)])
def test_a_few_nodes_give_any_multipliers_expectation_of_life(lowest, highest):
    ages = np.full(50, 70.0)
    multipliers = np.linspace(lowest, highest, 50)
    expected = exact_curves(MX, ages, multipliers).sum(axis=0)
    assert grouped_curves(MX, ages, multipliers).sum(axis=0) == pytest.approx(expected, rel=1e-3)


def test_a_fraction_of_a_year_is_exact_on_the_central_path_and_cancels_on_a_draw():
    ages = np.array([70.0, 70.45, 70.9])
    ones = np.ones(3)
    assert grouped_curves(MX, ages, ones) == pytest.approx(exact_curves(MX, ages, ones), rel=1e-12)

    errors = grouped_curves(1.05 * MX, ages, ones)[10] / exact_curves(1.05 * MX, ages, ones)[10] - 1
    higher_qx = 0.021 / (1 + 0.021 / 2) - 0.02 / (1 + 0.02 / 2)
    # (F - f) Δq leaves out terms of the relative size (F + f) q, which is under 3%.
    assert errors == pytest.approx((70.45 - ages) * higher_qx, rel=0.03, abs=1e-9)
    assert abs(errors.mean()) < 1e-5
