"""The rates of one draw in one year, from the parameters that the first stage left in `paths`.

A law gives m, q or the survival curve S. From the last two, with a = 1/2 after the first year,

    q(x) = (S(x) - S(x + 1)) / S(x)        m(x) = q(x) / (1 - (1 - a) q(x))

A scenario then multiplies m by its factor. An `age` here is a position among the projection's
ages, counted from 0.
"""

from collections.abc import Sequence
from typing import NamedTuple

from mortdask.kernels.builder import Builder
from mortdask.kernels.formulas import adjusted
from mortdask.kernels.recipe import Recipe
from mortdask.kernels.symbols import Symbol, Value
from mortdask.lifetable.intervals import (
    INFANT_RULES,
    infant_ax,
    infant_rate,
    rate_between,
    rate_of_probability,
    years_lived,
)


def load_columns(
    builder: Builder, table: str, row: Symbol, nodes: Sequence[int], width: int
) -> dict[int, Value]:
    """Return the values of tabulated nodes, which are the first of a row's `width` columns."""
    return {node: builder.load(table, row * width + column) for column, node in enumerate(nodes)}


def load_infant_rule(builder: Builder) -> list[Symbol]:
    """Return the coefficients that give a0 from m0."""
    return [builder.load("infant_rule", index) for index in range(len(INFANT_RULES["total"]))]


def load_factor(builder: Builder, step: Symbol, scenario: Symbol, age: Symbol) -> Symbol:
    """Return what a scenario multiplies m by, in one year and at one age."""
    row = step * builder.argument("n_scenarios") + scenario
    return builder.load("factors", row * builder.argument("n_ages") + age)


class Mortality(NamedTuple):
    """The chance of dying within a year at some age, and the years lived at it per entrant."""

    qx: Value
    lived: Value


def mortality_at(builder: Builder, age: Symbol, mx: Value) -> Mortality:
    """Return what follows from the rate at any age: the first year of life, or the open age too."""
    ax = builder.variable(0.5)
    with builder.when(age + builder.argument("first_age") == 0):
        builder.set(ax, infant_ax(mx, load_infant_rule(builder)))
    lived_within_year = years_lived(mx, builder.get(ax))
    lived = builder.variable(lived_within_year)
    with builder.when(age == builder.argument("n_ages") - 1):
        builder.set(lived, 1.0 / mx)
    return Mortality(mx * lived_within_year, builder.get(lived))


class Year:
    """Prints the code for the rates of the year that stands at `position` in `years`.

    Making one prints the parts of the law that do not depend on age, so that all ages share them.
    """

    def __init__(self, builder: Builder, recipe: Recipe, position: Symbol) -> None:
        self.builder = builder
        self.recipe = recipe
        self.gives_survival = recipe.law.gives == "survival"
        self.step = builder.load("years", position)
        self._age_table_width = len(recipe.age_columns) + len(recipe.adjustments)
        self._same_at_all_ages = self._nodes_without_age()

    def _nodes_without_age(self) -> dict[int, Value]:
        """Return the values of the law's nodes that are the same at all ages."""
        law = self.recipe.law
        columns = self.recipe.year_columns
        known = load_columns(self.builder, "year_table", self.step, columns, len(columns))
        first_row = self.step * len(law.parameters)
        parameters = {}
        for index, name in enumerate(law.parameters):
            if name in law.rate.inputs:
                parameters[name] = self.builder.load("paths", first_row + index)
        for node in self.recipe.per_year:
            known[node] = law.rate.value(node, parameters, known)
        return known

    def _table_row(self, age: Symbol) -> Value:
        """Return the row of an age of this year, in the tables that are by (step, age)."""
        # A survival curve is also needed at the end of the last age.
        extra_ages = 1 if self.gives_survival else 0
        return self.step * (self.builder.argument("n_ages") + extra_ages) + age

    def law_at(self, age: Symbol) -> Symbol:
        """Return what the law gives at an age: m, q or S."""
        builder = self.builder
        recipe = self.recipe
        row = self._table_row(age)
        by_age = load_columns(builder, "age_table", row, recipe.age_columns, self._age_table_width)
        picks = {}
        for column, name in enumerate(recipe.picks):
            path_row = builder.load("picks", row * len(recipe.picks) + column)
            picks[name] = builder.load("paths", path_row)
        formula = recipe.law.rate
        value = formula.value(formula.outputs[0], picks, self._same_at_all_ages | by_age)
        return builder.symbol(value, "real")

    def rate(self, age: Symbol, survival_above: Symbol) -> Value:
        """Return m before any factor, at an age after the first year of life.

        For a survival law, the variable `survival_above` must hold S(x + 1). It is left holding
        S(x), so a pass from the oldest age down evaluates the law only once at each age.
        """
        value = self.law_at(age)
        if self.recipe.law.gives == "mx":
            mx = value
        elif self.recipe.law.gives == "qx":
            mx = rate_of_probability(value, 0.5)
        else:
            mx = rate_between(value, self.builder.get(survival_above))
            self.builder.set(survival_above, value)
        return self._adjusted(mx, age)

    def infant_rate(self, age: Symbol, survival_above: Symbol, rule: Sequence[Symbol]) -> Value:
        """Return m before any factor in the first year of life, where `rule` gives a0."""
        if self.recipe.law.gives == "mx":
            return self._adjusted(self.law_at(age), age)
        # All are alive at birth, whatever a survival curve's formula gives there.
        q0 = 1.0 - self.builder.get(survival_above) if self.gives_survival else self.law_at(age)
        return self._adjusted(infant_rate(q0, rule), age)

    def _adjusted(self, mx: Value, age: Symbol) -> Value:
        """Return m after the shared adjustments, the last columns of `age_table`."""
        row_start = self._table_row(age) * self._age_table_width
        first_column = len(self.recipe.age_columns)
        adjustments = {}
        for column, name in enumerate(self.recipe.adjustments, start=first_column):
            adjustments[name] = self.builder.load("age_table", row_start + column)
        return adjusted(mx, adjustments)
