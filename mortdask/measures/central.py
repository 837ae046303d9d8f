"""Rates on the path with no shocks. A fit's scenarios share the law's, and then adjust them."""

from dataclasses import replace
from functools import lru_cache

from mortdask.conventions import Array
from mortdask.kernels import reference
from mortdask.kernels.formulas import adjusted
from mortdask.kernels.projection import Projection


class _Unadjusted:
    """A projection as a key that is equal for all scenarios of one loaded fit.

    Those hold the very same objects, which is quicker to see than that they hold equal ones. The
    key keeps its objects alive, so no others can take their identities.
    """

    def __init__(self, projection: Projection) -> None:
        self.projection = projection
        inputs = (projection.law, projection.process.central, projection.terms, projection.picks)
        self._identities = (*map(id, inputs), id(projection.ages), projection.sex)

    def __hash__(self) -> int:
        return hash(self._identities)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Unadjusted) and self._identities == other._identities


@lru_cache(maxsize=8)
def _rates_of_the_law(key: _Unadjusted) -> Array:
    return reference.central_rates(replace(key.projection, adjustments={}))


def central_rates(projection: Projection) -> Array:
    """Return what `reference.central_rates` does: mx by (year, age), which must not be changed."""
    mx: Array = adjusted(_rates_of_the_law(_Unadjusted(projection)), projection.adjustments)
    return mx
