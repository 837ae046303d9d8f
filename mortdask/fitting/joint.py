"""Line up populations that are fitted together."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from mortdask.data.series import Series
from mortdask.errors import FitError, spans


def aligned(members: Sequence[Series], *, same_start: bool) -> list[tuple[Series, list[str]]]:
    """Each series up to the last year that all hold, with a note of any years that it lost.

    With `same_start`, only the years that all hold are left.
    """
    first = members[0]
    for other in members:
        if not np.array_equal(other.ages, first.ages):
            raise FitError(
                f"{first.name} and {other.name} have different ages, so they cannot be fitted "
                "jointly; choose `ages` or `populations` that agree"
            )
    common = reduce(np.intersect1d, [series.years for series in members])
    if len(common) < 3:
        raise FitError("populations that are fitted jointly need 3 or more years in common")
    result = []
    for series in members:
        kept = np.isin(series.years, common) if same_start else series.years <= common[-1]
        note = (
            f"years {spans(series.years[~kept])} are left out: a jointly fitted series lacks them"
        )
        result.append((series.take(kept), [] if kept.all() else [note]))
    return result
