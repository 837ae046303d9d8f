"""One draw's period life table in one year, under each scenario.

The law is evaluated once at each age, and its rates are put aside in `scratch`. Each scenario then
multiplies them by its own factors, and passes down the ages for life expectancy:

    e(open age) = 1 / m        e(x) = (1 + (c - m) e(x + 1)) / c,  with c = max(1 + (1 - a) m, m)

Here a is the share of the year that those who die have lived. So 1 / c is the time that each
entrant lives at that age, and (c - m) / c the chance of surviving it. Dividing is the slowest step,
so e is carried as a fraction, and is divided out only at the ages that are kept:

    numerator(x) = denominator(x + 1) + (c - m) numerator(x + 1)
    denominator(x) = c denominator(x + 1)

Absurdly high rates make the denominator overflow. Such a draw passes down a second time, and then
the fraction is divided out at every age.

If other columns are kept, a pass up the ages gives them, with l(x + 1) = l(x) p(x).
"""

import numpy as np

from mortdask.conventions import RADIX
from mortdask.kernels.builder import Builder
from mortdask.kernels.program.validity import note_validity
from mortdask.kernels.program.year import Year, load_factor, load_infant_rule, mortality_at
from mortdask.kernels.recipe import Recipe
from mortdask.kernels.symbols import Symbol, Value
from mortdask.lifetable.intervals import infant_ax, rate_of_probability

# A float32 ends at 3e38, and the numerator is up to a lifetime times the denominator.
_LARGEST_DENOMINATOR = 1e35


def write_life_tables(builder: Builder, recipe: Recipe, position: Symbol) -> None:
    """Write each scenario's table of the year at `position` in `years` to `out`."""
    rates = _RatesByAge(builder, recipe, position)
    rates.put_aside()
    with builder.loop(builder.argument("n_scenarios")) as scenario:
        table = _LifeTable(builder, recipe, position, scenario)
        first_ex = table.write_expectancies()
        if set(recipe.measures) != {"ex"}:
            table.write_other_columns()
        lowest_mx = builder.get(rates.lowest_mx)
        lowest_px = builder.get(rates.lowest_px)
        note_validity(builder, scenario, first_ex, lowest_mx, lowest_px)


def _infant_ages(builder: Builder) -> Value:
    """Return 1 if the table starts at birth, and 0 if it starts later."""
    return 1 - builder.minimum(builder.argument("first_age"), 1)


class _RatesByAge:
    """Prints the code that puts a year's m into `scratch`, before any scenario's factor.

    The variables `lowest_mx` and `lowest_px` become negative if the law gives an impossible value.
    """

    def __init__(self, builder: Builder, recipe: Recipe, position: Symbol) -> None:
        self.builder = builder
        self.recipe = recipe
        self.n_ages = builder.argument("n_ages")
        self.year = Year(builder, recipe, position)
        self.lowest_mx = builder.variable(1.0)
        self.lowest_px = builder.variable(1.0)

        # This variable carries S(x + 1) down the ages.
        survival_at_end = self.year.law_at(self.n_ages) if self.year.gives_survival else 0.0
        self.survival_above = builder.variable(survival_at_end)

    def put_aside(self) -> None:
        builder = self.builder
        infant_ages = _infant_ages(builder)
        open_age = self.n_ages - 1
        self._store(open_age, self.year.rate(open_age, self.survival_above))
        with builder.loop(open_age - infant_ages) as ages_done:
            self._ordinary_age(open_age - 1 - ages_done)
        with builder.when(infant_ages > 0):
            age = builder.constant(0, "index")
            mx = self.year.infant_rate(age, self.survival_above, load_infant_rule(builder))
            builder.store("scratch", age, mx)
            self._lower(self.lowest_mx, mx)

    def _ordinary_age(self, age: Symbol) -> None:
        if self.recipe.law.gives != "qx" or self.recipe.adjustments:
            self._store(age, self.year.rate(age, self.survival_above))
            return
        qx = self.year.law_at(age)
        self._lower(self.lowest_px, 1.0 - qx)
        self._store(age, rate_of_probability(qx, 0.5))

    def _store(self, age: Symbol, mx: Value) -> None:
        self.builder.store("scratch", age, mx)
        if not self.recipe.never_negative:
            self._lower(self.lowest_mx, mx)

    def _lower(self, lowest: Symbol, value: Value) -> None:
        self.builder.set(lowest, self.builder.minimum(value, self.builder.get(lowest)))


class _LifeTable:
    """Prints the code for one scenario's table, from the rates that are in `scratch`."""

    def __init__(
        self, builder: Builder, recipe: Recipe, position: Symbol, scenario: Symbol
    ) -> None:
        self.builder = builder
        self.recipe = recipe
        self.position = position
        self.scenario = scenario
        self.step = builder.load("years", position)
        self.open_age = builder.argument("n_ages") - 1
        self.numerator = builder.variable(1.0)
        self.denominator = builder.variable(1.0)

    def _factor(self, age: Symbol) -> Symbol:
        return load_factor(self.builder, self.step, self.scenario, age)

    def _rate(self, age: Symbol) -> Value:
        return self._factor(age) * self.builder.load("scratch", age)

    def _out_row(self, measure: str, slot: Symbol) -> Value:
        """Return a measure's row of `out`, whose rows are by (scenario, measure, year, age)."""
        measures = self.recipe.measures
        measure_row = self.scenario * len(measures) + measures.index(measure)
        year_row = measure_row * self.builder.argument("n_years") + self.position
        return year_row * self.builder.argument("n_kept") + slot

    # The pass down the ages

    def write_expectancies(self) -> Value:
        """Write e at the kept ages, and return it at the first age."""
        builder = self.builder
        self._pass_down()
        overflowed = builder.get(self.denominator) > _LARGEST_DENOMINATOR
        with builder.when(builder.in_any_draw(overflowed)):
            self._pass_down(again_for=overflowed)
        return self._expectancy()

    def _expectancy(self) -> Value:
        return self.builder.get(self.numerator) / self.builder.get(self.denominator)

    def _pass_down(self, again_for: Symbol | None = None) -> None:
        """Pass down the ages. `again_for` marks the draws that overflowed in an earlier pass."""
        builder = self.builder
        builder.set(self.numerator, 1.0)
        builder.set(self.denominator, self._rate(self.open_age))
        age_reached = builder.variable(self.open_age, "index")
        with builder.loop(builder.argument("n_stops")) as stop_number:
            stop = builder.load("stops", stop_number)
            self._descend(builder.get(age_reached), stop, rescale=again_for is not None)
            builder.set(age_reached, stop)
            self._write_if_kept(stop, again_for)

    def _descend(self, start: Symbol, stop: Symbol, *, rescale: bool) -> None:
        """Turn the fraction e(start) into e(stop), for an age `stop` that is no higher."""
        builder = self.builder
        last_ordinary_age = builder.apply("maximum", stop, _infant_ages(builder))
        # Nothing else happens in this loop, so that all its values stay in registers.
        with builder.loop(start - last_ordinary_age) as ages_done:
            self._extend_fraction(self._rate(start - 1 - ages_done), 0.5, rescale=rescale)
        with builder.when(stop < last_ordinary_age):
            mx = self._rate(stop)
            self._extend_fraction(mx, infant_ax(mx, load_infant_rule(builder)), rescale=rescale)

    def _extend_fraction(self, mx: Value, ax: Value, *, rescale: bool) -> None:
        """Turn the fraction e(x + 1) into e(x). With `rescale`, it is first divided out."""
        builder = self.builder
        numerator = builder.get(self.numerator)
        denominator = builder.get(self.denominator)
        if rescale:
            numerator = numerator / denominator
            denominator = builder.constant(1.0, "real")
        mx = builder.rounded(mx)
        c = np.maximum(1.0 + (1.0 - ax) * mx, mx)
        builder.set(self.numerator, denominator + (c - mx) * numerator)
        builder.set(self.denominator, denominator * c)

    def _write_if_kept(self, age: Symbol, again_for: Symbol | None) -> None:
        """Write e if this age is kept. T starts as e too, and is scaled on the way up."""
        slot = self.builder.load("slots", age)
        with self.builder.when(slot > -1):
            for measure in self.recipe.measures:
                if measure in ("ex", "Tx"):
                    self._write_expectancy(self._out_row(measure, slot), again_for)

    def _write_expectancy(self, row: Symbol, again_for: Symbol | None) -> None:
        ex = self._expectancy()
        if again_for is not None:
            # The others keep their first value, so no draw's bits depend on its neighbours.
            ex = self.builder.apply("where", again_for, ex, self.builder.load("out", row))
        self.builder.store("out", row, ex)

    # The pass up the ages

    def write_other_columns(self) -> None:
        """Write every kept column but e."""
        builder = self.builder
        survivors = builder.variable(RADIX)
        with builder.loop(self.open_age + 1) as age:
            mx = self._rate(age)
            mortality = mortality_at(builder, age, mx)
            qx = builder.variable(builder.minimum(mortality.qx, 1.0))
            with builder.when(age == self.open_age):
                builder.set(qx, 1.0)
            lx = builder.get(survivors)
            columns = {"mx": mx, "qx": builder.get(qx), "lx": lx}
            columns["dx"] = lx * columns["qx"]
            columns["Lx"] = lx * mortality.lived
            self._write_age(age, columns)
            builder.set(survivors, lx * (1.0 - columns["qx"]))

    def _write_age(self, age: Symbol, columns: dict[str, Value]) -> None:
        builder = self.builder
        slot = builder.load("slots", age)
        with builder.when(slot > -1):
            for measure in self.recipe.measures:
                row = self._out_row(measure, slot)
                if measure == "Tx":
                    builder.store("out", row, builder.load("out", row) * columns["lx"])
                elif measure != "ex":
                    builder.store("out", row, columns[measure])
