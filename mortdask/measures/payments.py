"""Annuities and assurances as weighted sums of S(t), the share alive after t years.

With the discount factor v, and m periods a year that each run from s to e = s + 1/m:

    annuity due = Σ v^s S(s) / m
    annuity immediate = Σ v^e S(e) / m
    assurance = Σ v^e (S(s) - S(e))

Deaths are uniform within each year, so S(k + f) = (1 - f) S(k) + f S(k + 1) for whole years k.
"""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import Array

# A time that rounding has left just short of a whole year counts as that year.
_ROUNDING_ERROR = 1e-9


class CashFlows(NamedTuple):
    """A contract as Σ amounts × S(times). The amounts are discounted, and may be negative."""

    times: Array
    amounts: Array


class Contract(NamedTuple):
    """The terms of an annuity or an assurance.

    It begins after `deferred` years, and lasts `term` years, or for life if that is None. A year
    has `frequency` periods, and `v` is the discount factor for one year.
    """

    deferred: float
    term: float | None
    frequency: int
    v: float

    def cash_flows(self, measure: str, length: int) -> CashFlows:
        """Return the cash flows of the annuity or assurance `measure`, within `length` years."""
        years = length - self.deferred
        if self.term is not None:
            years = min(self.term, years)
        n_periods = int(max(years, 0) * self.frequency)
        starts = self.deferred + np.arange(n_periods) / self.frequency
        ends = starts + 1 / self.frequency
        if measure == "assurance":
            discounts = self.v**ends
            return CashFlows(np.append(starts, ends), np.append(discounts, -discounts))
        times = starts if measure == "annuity_due" else ends
        return CashFlows(times, self.v**times / self.frequency)


def _years_and_fractions(times: Array) -> tuple[Array, Array]:
    """Return each time as whole years k and a fraction f."""
    years = np.floor(times + _ROUNDING_ERROR).astype(int)
    return years, times - years


def on_whole_years(times: Array, amounts: Array, length: int) -> Array:
    """Return `length` weights w for which Σ w[k] S(k) = Σ amounts × S(times).

    Nobody is taken to be alive after `length` years.
    """
    years, fractions = _years_and_fractions(times)
    size = max(length, years.max(initial=0) + 2)
    on_year_before = np.bincount(years, weights=amounts * (1 - fractions), minlength=size)
    on_year_after = np.bincount(years + 1, weights=amounts * fractions, minlength=size)
    weights: Array = on_year_before + on_year_after
    return weights[:length]


def _alive_at(times: Array, alive: Array) -> Array:
    """Return S(times), from S at whole years along the last axis."""
    years, fractions = _years_and_fractions(times)
    between: Array = alive[..., years] * (1 - fractions) + alive[..., years + 1] * fractions
    return between


def on_two_lives(
    first: Array, second: Array, measure: str, status: str, contract: Contract
) -> Array:
    """Return the value of a contract on two independent lives.

    `first` and `second` are each life's share alive after 0, 1, 2, ... years, along the last axis.
    The chance that `status` holds takes the place of S: that both live ("joint"), that either does
    ("last"), or that the second alone does ("reversionary").
    """
    # The last payment must still have a whole year after it to interpolate to.
    times, amounts = contract.cash_flows(measure, first.shape[-1] - 2)
    first_alive = _alive_at(times, first)
    second_alive = _alive_at(times, second)
    chance_of_status = {
        "joint": first_alive * second_alive,
        "last": first_alive + second_alive - first_alive * second_alive,
        "reversionary": second_alive * (1 - first_alive),
    }
    value: Array = chance_of_status[status] @ amounts
    return value
