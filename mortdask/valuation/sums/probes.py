"""*Probes* are a few paths of rates that span those of the draws.

The lightest and the heaviest probe begin as the least and the greatest rate of each cell, in a
sample of draws. They are then moved further out, so that few of all the other draws pass them. A
draw that does so in any cell is a *stray*. The other probes lie evenly between the two.
"""

from dataclasses import dataclass

import numpy as np

from mortdask.conventions import Array
from mortdask.valuation.mortality.cohorts import Cells, Rates
from mortdask.valuation.sums.survival import MOST_YEARS

_COUNT = 5
# The extremes of 250 normal draws lie near 2.8 SDs, which the first of these takes to 3.9. Later
# years have many more cells for a draw to stray in, and their spread hardly adds to the error.
_WIDENING_IN_THE_FIRST_YEAR = 1.4
_WIDENING_LATER = 2.0
# The probes also keep this distance from the sample, in log m, which covers its rounding.
_MARGIN = 0.01
# A rate of 0 has no logarithm, and a probe needs none beyond a table's certain death.
_LEAST_RATE = 1e-30
_GREATEST_RATE = 1e7
# The lightest probe decides how long lives are followed. With this share of its cumulative hazard,
# less a slight amount, about three times as many are left then, which is still negligible.
_LEAST_SHARE_OF_HAZARD = 0.93
_SLIGHT_HAZARD = 0.02


def _logs(mx: Array) -> Array:
    return np.asarray(np.log(np.clip(mx, _LEAST_RATE, _GREATEST_RATE), dtype=float))


@dataclass(frozen=True, eq=False)
class Probes:
    """The `central` path's rates, and the probes as the draws of `rates`, lightest first."""

    central: Rates
    rates: Rates

    @classmethod
    def around(cls, central: Rates, sample: Rates) -> "Probes":
        """Return the probes for draws like those of the sample."""
        rates = {}
        for owner, cells in central.items():
            middle = _logs(cells.mx[:, 0])
            # These two pass over the NaN of an invalid draw.
            least = np.fmin(_logs(np.fmin.reduce(sample[owner].mx, axis=1)), middle)
            greatest = np.fmax(_logs(np.fmax.reduce(sample[owner].mx, axis=1)), middle)
            widening = np.full(len(middle), _WIDENING_LATER)
            widening[cells.places_of(cells.cohort_ages(), 1)] = _WIDENING_IN_THE_FIRST_YEAR
            lightest = middle + widening * (least - middle) - _MARGIN
            heaviest = middle + widening * (greatest - middle) + _MARGIN
            mx = np.exp(np.linspace(lightest, heaviest, _COUNT, axis=1))
            rates[owner] = Cells(mx, cells.places)
        return cls(central, rates)

    def lightest(self) -> Rates:
        """Return the lightest probe, as one draw."""
        return _chosen_draws(self.rates, np.array([0]))

    def extremes(self) -> Rates:
        """Return the lightest probe and the heaviest, as two draws."""
        return _chosen_draws(self.rates, np.array([0, -1]))

    def strays_among(self, rates: Rates) -> Rates:
        """Return those of the draws that pass the probes. There may be none."""
        passing = []
        for owner, cells in rates.items():
            probes = self.rates[owner].mx.astype(cells.mx.dtype)
            # An observed rate of 0 is no reason to call every draw a stray.
            lightest = np.where(probes[:, :1] > _LEAST_RATE, probes[:, :1], 0)
            passing.append((cells.mx < lightest).any(axis=0))
            passing.append((cells.mx > probes[:, -1:]).any(axis=0))
        return _chosen_draws(rates, np.flatnonzero(np.any(passing, axis=0)))

    def are_outlived_on(self, strays: Rates) -> bool:
        """Return whether some cohort lives far longer on these draws than on the lightest probe."""
        for owner, cells in strays.items():
            places = cells.places_of(cells.cohort_ages(), MOST_YEARS)
            hazards = np.cumsum(cells.mx[places], axis=0)
            lightest = np.cumsum(self.rates[owner].mx[places, :1], axis=0)
            if (hazards < _LEAST_SHARE_OF_HAZARD * lightest - _SLIGHT_HAZARD).any():
                return True
        return False

    def with_strays(self, strays: Rates) -> "Probes":
        """Return the probes with these draws among them, and extremes that hold those too."""
        rates = {}
        for owner, cells in self.rates.items():
            mx = np.hstack([cells.mx, strays[owner].mx])
            lightest = np.fmin.reduce(mx, axis=1, keepdims=True)
            heaviest = np.fmax.reduce(mx, axis=1, keepdims=True)
            rates[owner] = Cells(np.hstack([lightest, mx, heaviest]), cells.places)
        return Probes(self.central, rates)


def _chosen_draws(rates: Rates, chosen: Array) -> Rates:
    """Return some of the draws, in double precision."""
    chosen_rates = {}
    for owner, cells in rates.items():
        chosen_rates[owner] = Cells(cells.mx[:, chosen].astype(float), cells.places)
    return chosen_rates
