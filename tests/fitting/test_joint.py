"""Series that are fitted together are cut to common years, or refused."""

import pytest

from mortdask.data.reading import read_series
from mortdask.errors import FitError
from mortdask.fitting.joint import aligned
from tests.support import gompertz


@pytest.fixture(scope="module")
def series():
    return read_series(gompertz())[0]


@pytest.mark.parametrize(("same_start", "first_year"), [(False, 1990), (True, 1995)])
def test_the_longer_series_loses_years_and_is_warned_of_it(series, same_start, first_year):
    longer, shorter = aligned([series, series.select((1995, 2005))], same_start=same_start)
    assert longer.series.years.tolist() == list(range(first_year, 2006))
    assert "2006-2010 are left out" in longer.warnings[0]
    assert shorter.warnings == []


def test_different_ages_are_refused(series):
    with pytest.raises(FitError, match="have different ages"):
        aligned([series, series.select(ages=(20, 80))], same_start=False)


def test_too_few_common_years_are_refused(series):
    with pytest.raises(FitError, match="3 or more years in common"):
        aligned([series.select((1990, 2000)), series.select((1999, 2010))], same_start=False)
