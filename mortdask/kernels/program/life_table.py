"""One draw's period life table in one year.

A pass from the open age down gives life expectancy with no need for l(x). With p = 1 - q, and
`lived` = L(x) / l(x), the time lived at an age by each person who reaches it:

    e(open age) = 1 / m        e(x) = lived(x) + p(x) e(x + 1)

The columns lx, dx, Lx and Tx are first written per survivor, as 1, q, lived and e. If any of them
is wanted, a second pass up the ages multiplies them by l(x), where l(x + 1) = l(x) p(x).
"""

from typing import NamedTuple

import numpy as np

from mortdask.conventions import RADIX
from mortdask.kernels.builder import Builder
from mortdask.kernels.program.year import Year, load_infant_rule
from mortdask.kernels.recipe import Recipe
from mortdask.kernels.symbols import Symbol, Value
from mortdask.lifetable.intervals import infant_ax, rate_of_probability, years_lived

_SCALED_BY_SURVIVORS = ("lx", "dx", "Lx", "Tx")


class _Interval(NamedTuple):
    """What happens within one age. `validity` is negative if the law's value is impossible."""

    mx: Value
    qx: Value
    lived: Value
    validity: Value


class LifeTable:
    """Prints the code that writes the table of the year at `position` in `years` to `out`.

    The variable `lowest` is made negative if the year has an impossible rate.
    """

    def __init__(self, builder: Builder, recipe: Recipe, position: Symbol, lowest: Symbol) -> None:
        self.builder = builder
        self.recipe = recipe
        self.position = position
        self.lowest = lowest
        self.n_ages = builder.argument("n_ages")
        self.scaled_measures = [name for name in recipe.measures if name in _SCALED_BY_SURVIVORS]
        self.year = Year(builder, recipe, position)

        # These variables carry S(x + 1) and e(x + 1) down the ages.
        survival_at_end = self.year.law_at(self.n_ages) if self.year.gives_survival else 0.0
        self.survival_above = builder.variable(survival_at_end)
        self.ex = builder.variable(0.0)

    def write(self) -> Symbol:
        """Write the table's kept ages, and return life expectancy at its first age."""
        builder = self.builder
        # This is 1 if the table starts at birth, and 0 if it starts later.
        infant_ages = 1 - builder.minimum(builder.argument("first_age"), 1)
        self._open_age(self.n_ages - 1)
        with builder.loop(self.n_ages - 1 - infant_ages) as ages_done:
            self._ordinary_age(self.n_ages - 2 - ages_done)
        with builder.when(infant_ages > 0):
            self._infant_age(builder.constant(0, "index"))
        if self.scaled_measures:
            self._scale_by_survivors()
        return builder.get(self.ex)

    def _open_age(self, age: Symbol) -> None:
        mx = self.year.rate(age, self.survival_above)
        interval = _Interval(mx, qx=1.0, lived=1.0 / mx, validity=mx)
        self.builder.set(self.ex, interval.lived)
        if not self.recipe.never_negative:
            self._check(interval)
        self._keep(age, interval, px=0.0)

    def _ordinary_age(self, age: Symbol) -> None:
        interval = self._ordinary_interval(age)
        px = 1.0 - interval.qx
        self._extend_expectancy(interval, px)
        if not self.recipe.never_negative:
            self._check(interval)
        self._keep(age, interval, px)

    def _ordinary_interval(self, age: Symbol) -> _Interval:
        if self.recipe.adjustments or self.recipe.law.gives == "mx":
            mx = self.year.rate(age, self.survival_above)
            lived = years_lived(mx, 0.5)
            return _Interval(mx, qx=mx * lived, lived=lived, validity=mx)
        # Going by way of m would cost two divisions, which are the slowest steps. The compiler
        # drops the one below unless m is kept.
        qx = self.year.probability(age, self.survival_above)
        mx = rate_of_probability(qx, 0.5)
        return _Interval(mx, qx, lived=1.0 - 0.5 * qx, validity=np.minimum(qx, 1.0 - qx))

    def _infant_age(self, age: Symbol) -> None:
        rule = load_infant_rule(self.builder)
        mx = self.year.infant_rate(age, self.survival_above, rule)
        lived = years_lived(mx, infant_ax(mx, rule))
        interval = _Interval(mx, qx=mx * lived, lived=lived, validity=mx)
        px = 1.0 - interval.qx
        self._extend_expectancy(interval, px)
        self._check(interval)
        self._keep(age, interval, px)

    def _extend_expectancy(self, interval: _Interval, px: Value) -> None:
        """Turn e(x + 1) into e(x)."""
        self.builder.set(self.ex, interval.lived + px * self.builder.get(self.ex))

    def _check(self, interval: _Interval) -> None:
        so_far = self.builder.get(self.lowest)
        self.builder.set(self.lowest, self.builder.minimum(interval.validity, so_far))

    def _keep(self, age: Symbol, interval: _Interval, px: Value) -> None:
        """Put p aside for the second pass, and write a kept age's measures per survivor."""
        builder = self.builder
        if self.scaled_measures:
            builder.store("scratch", age, np.maximum(px, 0.0))
        slot = builder.load("slots", age)
        with builder.when(slot > -1):
            qx = np.minimum(interval.qx, 1.0)
            values = {"mx": interval.mx, "qx": qx, "lx": 1.0, "dx": qx, "Lx": interval.lived}
            for measure in self.recipe.measures:
                row = self._out_row(measure, slot)
                values["ex"] = values["Tx"] = builder.get(self.ex)
                builder.store("out", row, values[measure])

    def _out_row(self, measure: str, slot: Symbol) -> Value:
        """Return a measure's row of `out`, whose rows are by (measure, year, kept age)."""
        measure_index = self.recipe.measures.index(measure)
        table_index = measure_index * self.builder.argument("n_years") + self.position
        return table_index * self.builder.argument("n_kept") + slot

    def _scale_by_survivors(self) -> None:
        """Pass up the ages, and multiply by l(x) what was written per survivor."""
        builder = self.builder
        lx = builder.variable(RADIX)
        with builder.loop(self.n_ages) as age:
            slot = builder.load("slots", age)
            with builder.when(slot > -1):
                for measure in self.scaled_measures:
                    row = self._out_row(measure, slot)
                    builder.store("out", row, builder.load("out", row) * builder.get(lx))
            builder.set(lx, builder.get(lx) * builder.load("scratch", age))
