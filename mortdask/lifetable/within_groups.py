"""The life table inside each closed age group, for one person who enters it.

With `lived` for L(x) / l(x), and l = 1 at the group's first age, sums over its single ages give

    deaths = Σ l(x) lived(x) m(x),    exposure = Σ l(x) lived(x),    rate = deaths / exposure.

Graduation needs these many times over, so all groups are worked through side by side. Rates are
"stacked" by (place in the group, group, year), with zeros after the end of a narrow group.
"""

import numpy as np

from mortdask.conventions import Array
from mortdask.lifetable.intervals import INFANT_RULES, infant_ax, years_lived


class StackedGroups:
    """Adjoining age groups, which begin at `ages`. In `ends_open`, nobody outlives the last age."""

    def __init__(self, ages: Array, widths: Array, sex: str, *, ends_open: bool) -> None:
        self._first_age = ages[0]
        self._widths = widths.astype(int)
        self._sex = sex
        self._ends_open = ends_open
        places = np.arange(self._widths.max())[:, None]
        # These two are by (place, group).
        self.is_inside = places < self._widths
        self.single_ages = np.where(self.is_inside, ages + places, ages)
        self._inside = self.is_inside[:, :, None].astype(float)

    def padded(self, rates: Array) -> Array:
        """Return stacked rates with zeros after the end of each group."""
        return np.asarray(rates * self._inside)

    def unstacked(self, rates: Array) -> Array:
        """Return stacked rates by (year, single age)."""
        by_year: Array = rates.T[:, self.is_inside.T]
        return by_year

    def group_rates(self, mx: Array) -> Array:
        """Return each group's central rate by (group, year), from stacked rates."""
        lived = years_lived(mx, 0.5)
        # The rate of a group of one year is its own, however long its infants live.
        if self._first_age == 0 and self._widths[0] > 1:
            lived[0, 0] = years_lived(mx[0, 0], infant_ax(mx[0, 0], INFANT_RULES[self._sex]))
        if self._ends_open:
            last_age = (self._widths[-1] - 1, -1)
            lived[last_age] = 1 / mx[last_age]
        qx = mx * lived
        survival = 1 - qx

        alive = np.empty_like(mx)
        alive[0] = 1.0
        for place in range(1, len(mx)):
            np.multiply(alive[place - 1], survival[place - 1], out=alive[place])
        deaths = (alive * qx).sum(axis=0)
        exposure = (alive * lived * self._inside).sum(axis=0)
        return np.asarray(deaths / exposure)
