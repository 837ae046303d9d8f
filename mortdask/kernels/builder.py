"""The language that the kernel's program is written in, and the arguments of every kernel.

A builder prints source code while the program runs on symbols. One subclass prints LLVM IR, and
the other CUDA C. So this Python:

    total = builder.variable(0.0)
    with builder.loop(10) as row:
        builder.set(total, builder.get(total) + builder.load("weights", row))

runs once, and prints a loop that adds up ten weights when the kernel runs. Python's own `if` and
`for` choose what is printed; `when` and `loop` branch and repeat inside the kernel.

The kinds of symbols, such as "real", "index" and "bits", are listed in `symbols`. Among the
arguments, a *cell* is one year and age, a *line* the cells that one life passes through (see
`fused.Line`), and a *pick* an input that reads another parameter at each age (see `Projection`).
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Literal, TypeAlias

from mortdask.kernels.symbols import Kind, Symbol, Value

# The name of the function that a builder prints.
KERNEL_NAME = "simulate"

ArgumentKind: TypeAlias = Literal[
    "index",  # one whole number
    "integers",  # a flattened table of int32, the same for all draws
    "reals",  # a flattened table of float32, the same for all draws
    "rows",  # a float32 array by (row, draw), which the kernel fills
]

# The arguments of every kernel, in order. A step is a year, counted from the last fitted one.
ARGUMENTS: dict[str, ArgumentKind] = {
    "count": "index",  # the number of draws
    "first_draw": "index",  # the index of the first draw
    "draw_step": "index",  # from one draw's index to the next
    "key0": "index",  # the two halves of the random key
    "key1": "index",
    "steps": "index",  # the number of steps to simulate
    "n_streams": "index",  # the number of random streams, each with one shock a step
    "n_hidden": "index",  # the number of the process's hidden states
    "n_years": "index",  # the number of years, cells or lines that are asked for
    "n_ages": "index",
    "n_scenarios": "index",  # the number of scenarios, which differ in their factors alone
    "n_kept": "index",  # the number of ages that are kept of each life table
    "n_stops": "index",
    "first_age": "index",
    "clock": "index",  # see `Process`
    "streams": "integers",  # the number that identifies each random stream
    "row_starts": "integers",  # with `columns` and `weights`, the process as a sparse matrix
    "columns": "integers",
    "years": "integers",  # the step of each year or cell that is asked for
    "slots": "integers",  # for tables, each age's place in `out` or -1; else each cell's age
    "stops": "integers",  # for tables, the kept ages and the first age, from the highest down
    "picks": "integers",  # by (step, age, pick), the row of `paths` to read
    "lines": "integers",  # by line, where its cells start, its tail starts, and it stops
    "weights": "reals",
    "central": "reals",  # the states with no shocks, by (step, state)
    "link_table": "reals",  # the tabulated parts of the link, by (step, column)
    "year_table": "reals",  # those of the law that all ages share, by (step, column)
    "age_table": "reals",  # its others and then the adjustments, by (step, age, column)
    "factors": "reals",  # what m is multiplied by, by (step, scenario, age)
    "least_factors": "reals",  # by scenario
    "unscaled": "reals",  # by scenario, 1 if its projection has no factor, and else 0
    "infant_rule": "reals",  # the coefficients that give a0 from m0
    "shock_scale": "reals",  # by (step, stream)
    "line_weights": "reals",  # by cell, what is paid at its start and per year lived in it
    "paths": "rows",  # the parameters, with a row for each (step, parameter)
    "out": "rows",  # what was asked for, one scenario after another
    "lowest": "rows",  # a row for each scenario, which is negative or NaN for an invalid draw
    "scratch": "rows",  # working space
}


def _kind_of(values: Sequence[Value]) -> Kind:
    """Return the kind of the first symbol among `values`, or "real" if all are numbers."""
    for value in values:
        if isinstance(value, Symbol):
            return value.kind
    return "real"


def _result_kind(operation: str, kind: Kind) -> Kind:
    """Return the kind of an operation's result. Only a comparison differs from its operands."""
    if operation not in ("less", "equal"):
        return kind
    return "flag" if kind == "index" else "mask"


class Builder(ABC):
    """Gathers the lines of a kernel's source, as its program applies operations to symbols."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names_used = 0

    def new_name(self) -> str:
        """Return a name that the source does not use yet."""
        self._names_used += 1
        return f"v{self._names_used}"

    def apply(self, operation: str, *arguments: Value) -> Symbol:
        """Print an operation. Python numbers take the kind of the symbols beside them."""
        if operation == "where":
            return self._apply_where(*arguments)
        kind = _kind_of(arguments)
        symbols = [self.symbol(argument, kind) for argument in arguments]
        return self.emit(operation, kind, _result_kind(operation, kind), symbols)

    def _apply_where(self, condition: Symbol, if_true: Value, if_false: Value) -> Symbol:
        """Print `np.where`, whose result has the kind of its two choices."""
        if condition.kind == "real":
            # A condition that is the same in all draws comes from a table, as 0 or 1.
            # Comparing it with a half turns it into true or false.
            condition = self.apply("less", 0.5, condition)
        kind = _kind_of([if_true, if_false])
        symbols = [condition, self.symbol(if_true, kind), self.symbol(if_false, kind)]
        return self.emit("where", kind, kind, symbols)

    def symbol(self, value: Symbol | float, kind: Kind) -> Symbol:
        """Return a symbol as it is, and a Python number as a constant of this kind."""
        if isinstance(value, Symbol):
            return value
        return self.constant(value, kind)

    def minimum(self, left: Value, right: Value) -> Symbol:
        """Return the smaller of two values, as `np.minimum` does, whose types refuse symbols."""
        return self.apply("minimum", left, right)

    def rounded(self, value: Symbol) -> Symbol:
        """Return a product as a plain number, which no later addition is fused with."""
        return self.get(self.variable(value))

    def to_bits(self, index: Symbol | int) -> Symbol:
        """Return the lowest 32 bits of an index, as a value that each draw has."""
        return self.emit("to_bits", "index", "bits", [self.symbol(index, "index")])

    def to_real(self, bits: Symbol) -> Symbol:
        """Return a whole number as a float."""
        return self.emit("to_real", "bits", "real", [bits])

    def high_word(self, bits: Symbol, multiplier: int) -> Symbol:
        """Return the upper half of the 64-bit product of two 32-bit numbers."""
        return self.apply("high_word", bits, multiplier)

    @contextmanager
    def loop(self, stop: Symbol | int, start: Symbol | int = 0) -> Iterator[Symbol]:
        """Repeat the block in the kernel, for each index in `range(start, stop)`."""
        counter = self.variable(start, "index")
        with self.repeat_below(counter, self.symbol(stop, "index")):
            index = self.get(counter)
            yield index
            self.set(counter, index + 1)

    @abstractmethod
    def constant(self, value: float, kind: Kind) -> Symbol:
        """Return a symbol for a Python number."""

    @abstractmethod
    def emit(self, operation: str, kind: Kind, result: Kind, arguments: list[Symbol]) -> Symbol:
        """Print an operation on symbols of `kind`, and return its value, of the kind `result`.

        The operation is one of NumPy's, or else `to_bits`, `to_real` or `high_word`.
        """

    @abstractmethod
    def argument(self, name: str) -> Symbol:
        """Return one of the kernel's arguments of the kind "index"."""

    @abstractmethod
    def lane(self) -> Symbol:
        """Return this draw's position among those of the call, from 0, as bits."""

    @abstractmethod
    def in_any_draw(self, mask: Symbol) -> Symbol:
        """Return a flag that is true if the mask is, for this draw or any that runs in step."""

    @abstractmethod
    def load(self, array: str, index: Symbol | int) -> Symbol:
        """Return an element of a table, or this draw's value in a row of an array of rows."""

    @abstractmethod
    def store(self, array: str, row: Symbol | int, value: Symbol | float) -> None:
        """Write this draw's value into a row of an array of rows."""

    @abstractmethod
    def variable(self, value: Symbol | float, kind: Kind = "real") -> Symbol:
        """Return a new variable that starts as `value`. Only `get` and `set` may be used on it.

        Other symbols never change, so a variable is what carries a value out of a loop or branch.
        """

    @abstractmethod
    def get(self, variable: Symbol) -> Symbol:
        """Return the value that a variable has at this point."""

    @abstractmethod
    def set(self, variable: Symbol, value: Symbol | float) -> None:
        """Give a variable a new value."""

    @abstractmethod
    def when(self, flag: Symbol) -> AbstractContextManager[None]:
        """Let the kernel run the block only if `flag` is true."""

    @abstractmethod
    def repeat_below(self, counter: Symbol, stop: Symbol) -> AbstractContextManager[None]:
        """Let the kernel repeat the block while the variable `counter` is below `stop`."""

    @abstractmethod
    def source(self) -> str:
        """Return the source of a function that runs the printed lines for every draw."""
