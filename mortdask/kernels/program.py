"""The fused kernel, written once for one draw: random numbers, parameter paths, life tables."""

from typing import Any

import numpy as np

from mortdask.conventions import RADIX
from mortdask.kernels.builder import Builder
from mortdask.kernels.formulas import NORMALS_PER_CALL, adjusted, philox, polynomial
from mortdask.kernels.plan import Plan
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


def build(b: Builder, plan: Plan) -> str:
    """The kernel's source. `lowest` ends negative or NaN for a draw with an invalid rate."""
    _simulate_paths(b, plan)
    lowest, finite = b.variable(1.0), b.variable(0.0)
    with b.loop(b.argument("n_years")) as position:
        first_ex = _Year(b, plan, position).life_table(lowest)
        b.set(finite, b.get(finite) + (first_ex - first_ex))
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


def _simulate_paths(b: Builder, plan: Plan) -> None:
    """Scratch holds the hidden states, this step's shocks, the next states and stocked normals."""
    law, hidden, streams = plan.law, b.argument("n_hidden"), b.argument("n_streams")
    following, stock = hidden + streams, 2 * hidden + streams
    draw = b.lane() * _bits(b, b.argument("draw_step")) + _bits(b, b.argument("first_draw"))
    key = [_bits(b, b.argument(name)) for name in ("key0", "key1")]
    levels = [b.variable(1.0) for _ in law.states if law.compound]
    with b.loop(b.argument("steps")) as step:
        word = step & (NORMALS_PER_CALL - 1)
        with b.loop(streams) as stream:
            own = stock + stream * NORMALS_PER_CALL
            with b.when(word == 0):
                counter = [_bits(b, part) for part in (step >> 2, b.load("streams", stream), 0)]
                words = philox([draw, *counter], key, lambda x, by: b.apply("high_word", x, by))
                for offset, bits in enumerate(words):
                    b.store("scratch", own + offset, _normal(b, bits))
            b.store("scratch", hidden + stream, b.load("scratch", own + word))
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
        known = _columns(b, "link_table", step, plan.link_columns, len(plan.link_columns))
        for index, node in enumerate(law.link.outputs):
            b.store(
                "paths", step * len(law.parameters) + index, law.link.value(node, states, known)
            )


class _Year:
    """One year's life table: a pass down the ages for ex, and one up for lx if that is wanted."""

    def __init__(self, b: Builder, plan: Plan, position: Any) -> None:
        self.b, self.plan, self.position = b, plan, position
        self.year, self.ages = b.load("years", position), b.argument("n_ages")
        self.survival = plan.law.gives == "survival"
        self.scaled = [name for name in plan.measures if name in _SCALED_BY_SURVIVORS]
        self.known = _columns(b, "year_table", self.year, plan.year_columns, len(plan.year_columns))
        first = self.year * len(plan.law.parameters)
        parameters = {
            name: self.path(first + index)
            for index, name in enumerate(plan.law.parameters)
            if name in plan.law.rate.inputs
        }
        for node in plan.per_year:
            plan.law.rate.value(node, parameters, self.known)

    def path(self, row: Any) -> Any:
        return self.b.load("paths", row - self.b.argument("path_offset"))

    def cell(self, age: Any) -> Any:
        return self.year * (self.ages + int(self.survival)) + age

    def law(self, age: Any) -> Any:
        b, plan, cell = self.b, self.plan, self.cell(age)
        width = len(plan.age_columns) + len(plan.adjustments)
        known = self.known | _columns(b, "age_table", cell, plan.age_columns, width)
        picks = {
            name: self.path(b.load("picks", cell * len(plan.picks) + column))
            for column, name in enumerate(plan.picks)
        }
        return b.symbol(plan.law.rate.value(plan.law.rate.outputs[0], picks, known), "real")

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
        b, plan = self.b, self.plan
        if plan.law.gives == "mx":
            mx = self.law(age)
        else:
            qx = self.probability(age, above, infant=bool(rule))
            mx = infant_rate(qx, rule) if rule else rate_of_probability(qx, 0.5)
        first = self.cell(age) * (len(plan.age_columns) + len(plan.adjustments))
        columns = enumerate(plan.adjustments, len(plan.age_columns))
        return adjusted(mx, {name: b.load("age_table", first + at) for at, name in columns})

    def out_row(self, measure: str, slot: Any) -> Any:
        block = self.plan.measures.index(measure) * self.b.argument("n_years") + self.position
        return block * self.b.argument("n_kept") + slot

    def life_table(self, lowest: Any) -> Any:
        b = self.b
        above, ex = b.variable(self.law(self.ages) if self.survival else 0.0), b.variable(0.0)

        def step(age: Any, *, is_open: bool = False, rule: list[Any] | None = None) -> None:
            if is_open or rule or self.plan.adjustments or self.plan.law.gives == "mx":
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
            if rule or not self.plan.never_negative:
                b.set(lowest, np.minimum(checked, b.get(lowest)))
            if self.scaled:
                b.store("scratch", age, np.maximum(alive, 0.0))
            slot = b.load("slots", age)
            with b.when(slot > -1):
                qx = np.minimum(qx, 1.0)
                values = {"mx": mx, "qx": qx, "dx": qx, "lx": 1.0, "Lx": lived}
                for measure in self.plan.measures:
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
