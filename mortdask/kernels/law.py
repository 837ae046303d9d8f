"""A law, recorded once from its NumPy formula as a list of operations.

The formula `np.exp(v.level + 0.1 * v.x)` becomes these nodes, each of which refers to earlier ones
by their number:

    0 ("input", "level")    2 ("constant", 0.1)     4 ("add", 0, 3)
    1 ("input", "x")        3 ("multiply", 2, 1)    5 ("exp", 4)

The record is plain data. It is stored with each fit, so a store needs no model's code to be read.
The names of the fields of `Graph` and `Law` are therefore part of the store's format.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np

from mortdask.errors import InputError
from mortdask.kernels.symbols import PRIMITIVES, Symbol, Value

# ("input", name), ("constant", number), or an operation and the numbers of its arguments' nodes.
Node = tuple[Any, ...]
Gives = Literal["mx", "qx", "survival"]


class Inputs(SimpleNamespace):
    """A formula's parameters and terms, as `v.name` or `v["name"]`.

    Parameters differ from draw to draw. Terms, such as the age `x` or a fitted b(x), do not.
    """

    def __getitem__(self, name: str) -> Value:
        return getattr(self, name)


@dataclass(frozen=True)
class Graph:
    """A recorded formula: its nodes, and the numbers of those that it returns."""

    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Graph":
        """Return the graph whose fields were stored as JSON, which has lists for tuples."""
        nodes = tuple(tuple(node) for node in record["nodes"])
        return cls(nodes, tuple(record["outputs"]))

    @property
    def inputs(self) -> list[str]:
        """The names of the parameters and terms that the formula reads."""
        return [arguments[0] for operation, *arguments in self.nodes if operation == "input"]

    def operation(self, index: int) -> str:
        """Return what a node is: "input", "constant" or the name of a NumPy function."""
        name: str = self.nodes[index][0]
        return name

    def operands(self, index: int) -> tuple[int, ...]:
        """Return the numbers of the nodes that a node is computed from."""
        if self.operation(index) in ("input", "constant"):
            return ()
        return self.nodes[index][1:]

    def value(self, index: int, inputs: Mapping[str, Value], known: dict[int, Value]) -> Value:
        """Return the value of one node, from inputs that are arrays or symbols.

        Nodes in `known` are not computed again, and those that are computed are added to it.
        """
        if index in known:
            return known[index]
        operation, *arguments = self.nodes[index]
        if operation == "input":
            known[index] = inputs[arguments[0]]
        elif operation == "constant":
            known[index] = arguments[0]
        else:
            values = [self.value(argument, inputs, known) for argument in arguments]
            known[index] = PRIMITIVES[operation](*values)
        return known[index]

    def evaluate(self, inputs: Mapping[str, Value]) -> list[Value]:
        """Return the value of each output. Overflows and NaNs are left for callers to judge."""
        known: dict[int, Value] = {}
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            return [self.value(index, inputs, known) for index in self.outputs]

    def depending_on(self, names: set[str]) -> set[int]:
        """Return the numbers of the nodes whose value depends on any of the inputs `names`."""
        dependent: set[int] = set()
        for index, (operation, *arguments) in enumerate(self.nodes):
            if operation == "constant":
                continue
            sources = names if operation == "input" else dependent
            if not sources.isdisjoint(arguments):
                dependent.add(index)
        return dependent


class _Tracer:
    """Numbers the operations on its symbols. One that is repeated keeps its first number."""

    def __init__(self) -> None:
        self.numbers: dict[Node, int] = {}

    def _add(self, node: Node) -> int:
        return self.numbers.setdefault(node, len(self.numbers))

    def number_of(self, value: Value) -> int:
        """Return the number of the node that stands for a symbol or a constant."""
        if isinstance(value, Symbol):
            return int(value.handle)
        if np.ndim(value) > 0:
            raise InputError("a law cannot hold an array; pass it in the fit's `terms`")
        return self._add(("constant", float(value)))

    def symbol_for(self, node: Node) -> Symbol:
        return Symbol(self, str(self._add(node)))

    def apply(self, operation: str, *arguments: Value) -> Symbol:
        operands = [self.number_of(argument) for argument in arguments]
        return self.symbol_for((operation, *operands))


def trace(formula: Callable[[Any], Sequence[Value]]) -> Graph:
    """Return the graph of a formula that takes `Inputs` and returns a list of values."""
    tracer = _Tracer()

    class Symbols(Inputs):
        """Makes an input of whatever name the formula asks for."""

        def __getattr__(self, name: str) -> Symbol:
            return tracer.symbol_for(("input", name))

    outputs = tuple(tracer.number_of(value) for value in formula(Symbols()))
    return Graph(tuple(tracer.numbers), outputs)


@dataclass(frozen=True)
class Law:
    """Mortality by age from one year's parameters.

    The dynamics move `states`, and `link` turns those into the stored `parameters`. With
    `compound`, each state is its parameter's rate of change from the year before: in year t the
    link is given (1 + state[0]) × ... × (1 + state[t]) in place of state[t].

    `rate` is the formula of the parameters and terms, and `gives` says what its value is.
    """

    gives: Gives
    rate: Graph
    link: Graph
    states: tuple[str, ...]
    parameters: tuple[str, ...]
    compound: bool = False

    @classmethod
    def of(
        cls,
        formula: Callable[[Any], Any],
        gives: Gives,
        states: Sequence[str],
        link: Callable[[Any], Mapping[str, Any]] | None = None,
        compound: bool = False,
    ) -> "Law":
        """Record a formula, so that it can be stored and compiled.

        Args:
            formula: A function of `v`, which holds the parameters, the terms and the age `x`.
            gives: "mx", "qx" or "survival".
            states: The names of what the dynamics move.
            link: A function from those to the parameters, where they differ.
            compound: Whether each state is its parameter's rate of change.

        Returns:
            The law.

        >>> mortdask.Law.of(lambda v: np.exp(v.level + 0.1 * v.x), "mx", ["level"]).parameters
        ('level',)
        """
        # Only calling the link shows what its parameters are named.
        parameter_names: list[str] = []

        def parameters_of(v: Inputs) -> list[Value]:
            parameters = link(v) if link else {name: v[name] for name in states}
            parameter_names.extend(parameters)
            return list(parameters.values())

        rate_graph = trace(lambda v: [formula(v)])
        link_graph = trace(parameters_of)
        return cls(gives, rate_graph, link_graph, tuple(states), tuple(parameter_names), compound)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Law":
        """Return the law whose fields were stored as JSON."""
        return cls(
            rate=Graph.from_record(record["rate"]),
            link=Graph.from_record(record["link"]),
            states=tuple(record["states"]),
            parameters=tuple(record["parameters"]),
            gives=record["gives"],
            compound=record["compound"],
        )
