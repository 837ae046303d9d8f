"""Line up the years of series that are fitted together."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.data.series import Series
from mortdask.errors import FitError, spans

_FEWEST_COMMON_YEARS = 3


class Aligned(NamedTuple):
    """A series cut to the years of a joint fit, and a warning if that lost it any."""

    series: Series
    warnings: list[str]


def _check_same_ages(members: Sequence[Series]) -> None:
    first = members[0]
    for series in members:
        if not np.array_equal(series.ages, first.ages):
            raise FitError(
                f"{first.name} and {series.name} have different ages, so they cannot be fitted "
                "jointly; choose `ages` or `populations` that agree"
            )


def _cut_to(series: Series, kept: Array) -> Aligned:
    """Return the series in the years of the mask `kept`, with a warning that names the rest."""
    warnings = []
    if not kept.all():
        lost_years = spans(series.years[~kept])
        warnings.append(f"years {lost_years} are left out: a jointly fitted series lacks them")
    return Aligned(series.take(kept), warnings)


def aligned(members: Sequence[Series], *, same_start: bool) -> list[Aligned]:
    """Return each series up to the last year that all of them have.

    With `same_start`, each keeps only the years that all of them have.
    """
    _check_same_ages(members)
    common_years = reduce(np.intersect1d, [series.years for series in members])
    if len(common_years) < _FEWEST_COMMON_YEARS:
        raise FitError(
            f"populations that are fitted jointly need {_FEWEST_COMMON_YEARS} or more years "
            "in common"
        )
    if same_start:
        return [_cut_to(series, np.isin(series.years, common_years)) for series in members]
    return [_cut_to(series, series.years <= common_years[-1]) for series in members]
