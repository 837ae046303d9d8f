"""Annuities and assurances as weights on the share alive after 0, 1, 2, ... years.

Deaths are uniform within each year, so survival to any time lies on a line between two whole years.
"""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array


def on_whole_years(times: Array, amounts: Array, length: int) -> Array:
    """Weights w for which Σ w[t] S(t) = Σ amounts × S(times). Nobody outlives `length`."""
    whole = np.floor(times + 1e-9).astype(int)
    share, size = times - whole, max(length, whole.max(initial=0) + 2)
    weights: Array = np.bincount(whole, amounts * (1 - share), size)
    return (weights + np.bincount(whole + 1, amounts * share, size))[:length]


class Contract(NamedTuple):
    """`frequency` periods a year, for `term` years from `deferred`, discounted by `v` a year."""

    deferred: float
    term: float | None
    frequency: int
    v: float

    def cash_flows(self, measure: str, length: int) -> tuple[Array, Array]:
        """Times, and the present value of each survivor at that time.

        An assurance pays at the end of a period for those alive at its start and not at its end.
        """
        years = max(min(np.inf if self.term is None else self.term, length - self.deferred), 0)
        starts = self.deferred + np.arange(int(years * self.frequency)) / self.frequency
        ends = starts + 1 / self.frequency
        if measure == "assurance":
            return np.append(starts, ends), np.append(self.v**ends, -(self.v**ends))
        times = starts if measure == "annuity_due" else ends
        return times, self.v**times / self.frequency


def on_two_lives(
    first: Array, second: Array, measure: str, status: str, contract: Contract
) -> Array:
    """From each life's share alive after 0, 1, 2, ... years, along the last axis."""
    length = first.shape[-1]
    times, amounts = contract.cash_flows(measure, length - 2)
    whole = np.floor(times + 1e-9).astype(int)
    share = times - whole
    x, y = (s[..., whole] * (1 - share) + s[..., whole + 1] * share for s in (first, second))
    lasting = {"joint": x * y, "last": x + y - x * y, "reversionary": y * (1 - x)}[status]
    value: Array = lasting @ amounts
    return value
