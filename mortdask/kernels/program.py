"""The fused kernel, written once for one draw: random numbers, parameter paths, life tables."""

from typing import Any

import numpy as np

from mortdask.conventions import RADIX
from mortdask.kernels.builder import Builder
from mortdask.kernels.formulas import NORMALS_PER_CALL, adjusted, philox, polynomial
from mortdask.kernels.recipe import Recipe
from mortdask.lifetable.intervals import (
    infant_ax,
    infant_rate,
    probability_of_survival,
    rate_of_probability,
    years_lived,
)

# Giles (2011): the inverse error function to single precision, in the centre and in the tails.
_CENTRE = (
    *(2.81022636e-08, 3.43273939e-07, -3.5233877e-06, -4.39150654e-06, 0.00021858087),
    *(-0.00125372503, -0.00417768164, 0.246640727, 1.50140941),
)
_TAILS = (
    *(-0.000200214257, 0.000100950558, 0.00134934322, -0.00367342844, 0.00573950773),
    *(-0.0076224613, 0.00943887047, 1.00167406, 2.83297682),
)
_SCALED_BY_SURVIVORS = ("lx", "dx", "Lx", "Tx")


def build(b: Builder, recipe: Recipe) -> str:
    """The kernel's source. `lowest` ends negative or NaN for a draw with an invalid rate."""
    _simulate_paths(b, recipe)
    lowest, finite = b.variable(1.0), b.variable(0.0)
    with b.loop(b.argument("n_years")) as position:
        if recipe.output == "tables":
            value = _Year(b, recipe, position).life_table(lowest)
        else:
            value = (_cell if recipe.output == "cells" else _line)(b, recipe, position)
            b.store("out", position, value)
        b.set(finite, b.get(finite) + (value - value))
    b.store("lowest", 0, b.get(lowest) + b.get(finite))
    return b.source()


def _bits(b: Builder, index: Any) -> Any:
    return b.emit("to_bits", "index", "bits", [b.symbol(index, "index")])


def _normal(b: Builder, word: Any) -> Any:
    x = b.emit("to_real", "bits", "real", [word >> 9]) * 2.0**-22 + (2.0**-23 - 1.0)
    w = -np.log((1.0 - x) * (1.0 + x))
    scale = np.where(w < 5.0, polynomial(w - 2.5, _CENTRE), polynomial(np.sqrt(w) - 3.0, _TAILS))
    return scale * x * 2.0**0.5


def _matrix_row(b: Builder, row: Any) -> Any:
    total = b.variable(0.0)
    with b.loop(b.load("row_starts", row + 1), b.load("row_starts", row)) as entry:
        term = b.load("weights", entry) * b.load("scratch", b.load("columns", entry))
        b.set(total, b.get(total) + term)
    return b.get(total)


def _columns(
    b: Builder, table: str, row: Any, nodes: tuple[int, ...], width: int
) -> dict[int, Any]:
    return {node: b.load(table, row * width + column) for column, node in enumerate(nodes)}


def _simulate_paths(b: Builder, recipe: Recipe) -> None:
    """Scratch holds the hidden states, this step's shocks, the next states and stocked normals."""
    law, hidden, streams = recipe.law, b.argument("n_hidden"), b.argument("n_streams")
    following, stock = hidden + streams, 2 * hidden + streams
    draw = b.lane() * _bits(b, b.argument("draw_step")) + _bits(b, b.argument("first_draw"))
    key = [_bits(b, b.argument(name)) for name in ("key0", "key1")]
    levels = [b.variable(1.0) for _ in law.states if law.compound]
    with b.loop(b.argument("steps")) as step:
        address = step + b.argument("clock") * np.minimum(step, 1)
        word = address & (NORMALS_PER_CALL - 1)
        with b.loop(streams) as stream:
            own = stock + stream * NORMALS_PER_CALL
            with b.when(word * (step - 1) == 0):  # The clock makes the second step jump.
                counter = [_bits(b, part) for part in (address >> 2, b.load("streams", stream), 0)]
                words = philox([draw, *counter], key, lambda x, by: b.apply("high_word", x, by))
                for offset, bits in enumerate(words):
                    b.store("scratch", own + offset, _normal(b, bits))
            scale = b.load("shock_scale", step * streams + stream)
            b.store("scratch", hidden + stream, b.load("scratch", own + word) * scale)
        with b.loop(hidden) as row:
            b.store("scratch", following + row, _matrix_row(b, np.minimum(step, 1) * hidden + row))
        with b.loop(hidden) as row:
            b.store("scratch", row, b.load("scratch", following + row))
        states = {}
        for index, name in enumerate(law.states):
            state = b.load("central", step * len(law.states) + index)
            states[name] = state + _matrix_row(b, 2 * hidden + index)
            if law.compound:
                states[name] = b.get(levels[index]) * (1.0 + states[name])
                b.set(levels[index], states[name])
        known = _columns(b, "link_table", step, recipe.link_columns, len(recipe.link_columns))
        for index, node in enumerate(law.link.outputs):
            b.store(
                "paths", step * len(law.parameters) + index, law.link.value(node, states, known)
            )


def _rate_and_years_lived(b: Builder, recipe: Recipe, cell: Any) -> tuple[Any, Any]:
    """In the cell whose year and age stand at this place in `years` and `slots`."""
    year, age = _Year(b, recipe, cell), b.load("slots", cell)
    above = b.variable(year.law(age + 1) if year.survival else 0.0)
    mx, ax, exact_age = b.variable(0.0), b.variable(0.5), age + b.argument("first_age")
    with b.when(exact_age > 0):
        b.set(mx, year.rate(age, above, None))
    with b.when(exact_age == 0):
        rule = [b.load("infant_rule", index) for index in range(5)]
        b.set(mx, year.rate(age, above, rule))
        b.set(ax, infant_ax(b.get(mx), rule))
    return b.get(mx), years_lived(b.get(mx), b.get(ax))


def _cell(b: Builder, recipe: Recipe, cell: Any) -> Any:
    return _rate_and_years_lived(b, recipe, cell)[0]


def _line(b: Builder, recipe: Recipe, line: Any) -> Any:
    """Σ alive × (paid at the cell's start + paid per year lived in it), as `Lines` describes."""
    start, tail, stop = (b.load("lines", 3 * line + part) for part in range(3))
    total, alive, surviving = b.variable(0.0), b.variable(1.0), b.variable(1.0)

    def pay(amount: Any) -> None:
        b.set(total, b.get(total) + b.get(alive) * amount)
        b.set(alive, b.get(alive) * b.get(surviving))

    with b.loop(tail, start) as cell:
        mx, lived = _rate_and_years_lived(b, recipe, cell)
        b.set(surviving, np.maximum(1.0 - mx * lived, 0.0))
        years = b.variable(lived)
        with b.when(b.load("slots", cell) == b.argument("n_ages") - 1):
            b.set(years, 1.0 / mx)
        pay(b.load("line_weights", 2 * cell) + b.load("line_weights", 2 * cell + 1) * b.get(years))
    with b.loop(stop, tail) as cell:
        pay(b.load("line_weights", 2 * cell))
    return b.get(total)


class _Year:
    """One year's life table: a pass down the ages for ex, and one up for lx if that is wanted."""

    def __init__(self, b: Builder, recipe: Recipe, position: Any) -> None:
        self.b, self.recipe, self.position = b, recipe, position
        self.year, self.ages = b.load("years", position), b.argument("n_ages")
        self.survival = recipe.law.gives == "survival"
        self.scaled = [name for name in recipe.measures if name in _SCALED_BY_SURVIVORS]
        self.known = _columns(
            b, "year_table", self.year, recipe.year_columns, len(recipe.year_columns)
        )
        first = self.year * len(recipe.law.parameters)
        parameters = {
            name: b.load("paths", first + index)
            for index, name in enumerate(recipe.law.parameters)
            if name in recipe.law.rate.inputs
        }
        for node in recipe.per_year:
            recipe.law.rate.value(node, parameters, self.known)

    def cell(self, age: Any) -> Any:
        return self.year * (self.ages + int(self.survival)) + age

    def law(self, age: Any) -> Any:
        b, recipe, cell = self.b, self.recipe, self.cell(age)
        width = len(recipe.age_columns) + len(recipe.adjustments)
        known = self.known | _columns(b, "age_table", cell, recipe.age_columns, width)
        picks = {
            name: b.load("paths", b.load("picks", cell * len(recipe.picks) + column))
            for column, name in enumerate(recipe.picks)
        }
        return b.symbol(recipe.law.rate.value(recipe.law.rate.outputs[0], picks, known), "real")

    def probability(self, age: Any, above: Any, *, infant: bool = False) -> Any:
        """q from a law that does not give m. `above` carries S(x + 1) down the ages."""
        if not self.survival:
            return self.law(age)
        after = self.b.get(above)
        if infant:
            return 1.0 - after
        self.b.set(above, alive := self.law(age))
        return probability_of_survival(alive, after)

    def rate(self, age: Any, above: Any, rule: list[Any] | None) -> Any:
        """Adjusted mx at one age. `rule` marks the first year of life."""
        b, recipe = self.b, self.recipe
        if recipe.law.gives == "mx":
            mx = self.law(age)
        else:
            qx = self.probability(age, above, infant=bool(rule))
            mx = infant_rate(qx, rule) if rule else rate_of_probability(qx, 0.5)
        first = self.cell(age) * (len(recipe.age_columns) + len(recipe.adjustments))
        columns = enumerate(recipe.adjustments, len(recipe.age_columns))
        return adjusted(mx, {name: b.load("age_table", first + at) for at, name in columns})

    def out_row(self, measure: str, slot: Any) -> Any:
        block = self.recipe.measures.index(measure) * self.b.argument("n_years") + self.position
        return block * self.b.argument("n_kept") + slot

    def life_table(self, lowest: Any) -> Any:
        b = self.b
        above, ex = b.variable(self.law(self.ages) if self.survival else 0.0), b.variable(0.0)

        def step(age: Any, *, is_open: bool = False, rule: list[Any] | None = None) -> None:
            if is_open or rule or self.recipe.adjustments or self.recipe.law.gives == "mx":
                mx = checked = self.rate(age, above, rule)
                lived = (
                    1.0 / mx if is_open else years_lived(mx, infant_ax(mx, rule) if rule else 0.5)
                )
                qx = 1.0 if is_open else mx * lived
            else:
                # Going by way of m would cost two divisions, which are the slowest steps.
                qx = self.probability(age, above)
                mx, lived = rate_of_probability(qx, 0.5), 1.0 - 0.5 * qx
                checked = np.minimum(qx, 1.0 - qx)
            alive = 1.0 - qx
            b.set(ex, lived if is_open else lived + alive * b.get(ex))
            if rule or not self.recipe.never_negative:
                b.set(lowest, np.minimum(checked, b.get(lowest)))
            if self.scaled:
                b.store("scratch", age, np.maximum(alive, 0.0))
            slot = b.load("slots", age)
            with b.when(slot > -1):
                qx = np.minimum(qx, 1.0)
                values = {"mx": mx, "qx": qx, "dx": qx, "lx": 1.0, "Lx": lived}
                for measure in self.recipe.measures:
                    b.store("out", self.out_row(measure, slot), values.get(measure, b.get(ex)))

        infants = 1 - np.minimum(b.argument("first_age"), 1)
        step(self.ages - 1, is_open=True)
        with b.loop(self.ages - 1 - infants) as down:
            step(self.ages - 2 - down)
        with b.when(infants > 0):
            step(b.constant(0, "index"), rule=[b.load("infant_rule", index) for index in range(5)])
        if self.scaled:
            self.scale_by_survivors()
        return b.get(ex)

    def scale_by_survivors(self) -> None:
        b = self.b
        lx = b.variable(RADIX)
        with b.loop(self.ages) as age:
            slot = b.load("slots", age)
            with b.when(slot > -1):
                for measure in self.scaled:
                    row = self.out_row(measure, slot)
                    b.store("out", row, b.load("out", row) * b.get(lx))
            b.set(lx, b.get(lx) * b.load("scratch", age))
