"""A law, recorded once from its NumPy formula as a list of operations.

The record is plain data. It is stored with each fit, so a store needs no model's code to be read.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Literal

import numpy as np

from mortdask.errors import InputError
from mortdask.kernels.symbols import PRIMITIVES, Symbol

Node = tuple[Any, ...]
Gives = Literal["mx", "qx", "survival"]


class Inputs(SimpleNamespace):
    """A formula's parameters and terms, as `v.name` or `v["name"]`."""

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)


@dataclass(frozen=True)
class Graph:
    """Nodes are ("input", name), ("constant", value) or (operation, *earlier nodes)."""

    nodes: tuple[Node, ...]
    outputs: tuple[int, ...]

    @property
    def inputs(self) -> list[str]:
        return [node[1] for node in self.nodes if node[0] == "input"]

    def value(self, index: int, inputs: Mapping[str, Any], known: dict[int, Any]) -> Any:
        """Evaluate one node, on arrays or on symbols. `known` gathers the nodes on the way."""
        if index not in known:
            operation, *arguments = self.nodes[index]
            if operation == "input":
                known[index] = inputs[arguments[0]]
            elif operation == "constant":
                known[index] = arguments[0]
            else:
                values = [self.value(argument, inputs, known) for argument in arguments]
                known[index] = PRIMITIVES[operation](*values)
        return known[index]

    def evaluate(self, inputs: Mapping[str, Any]) -> list[Any]:
        known: dict[int, Any] = {}
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            return [self.value(index, inputs, known) for index in self.outputs]

    def depending_on(self, names: set[str]) -> set[int]:
        found: set[int] = set()
        for index, (operation, *arguments) in enumerate(self.nodes):
            if operation != "constant" and (names if operation == "input" else found) & {
                *arguments
            }:
                found.add(index)
        return found


class _Tracer:
    def __init__(self) -> None:
        self.nodes: dict[Node, int] = {}

    def index(self, value: Any) -> int:
        if isinstance(value, Symbol):
            return int(value.handle)
        if np.ndim(value):
            raise InputError("a law cannot hold an array; pass it in the fit's `terms`")
        return self.nodes.setdefault(("constant", float(value)), len(self.nodes))

    def node(self, node: Node) -> Symbol:
        return Symbol(self, self.nodes.setdefault(node, len(self.nodes)))

    def apply(self, operation: str, *arguments: Any) -> Symbol:
        return self.node((operation, *[self.index(argument) for argument in arguments]))


def trace(formula: Callable[[Any], Sequence[Any]]) -> Graph:
    tracer = _Tracer()

    class Symbols(Inputs):
        def __getattr__(self, name: str) -> Symbol:
            return tracer.node(("input", name))

    outputs = tuple(tracer.index(value) for value in formula(Symbols()))
    return Graph(tuple(tracer.nodes), outputs)


@dataclass(frozen=True)
class Law:
    """Mortality by age from one year's parameters.

    The dynamics move `states`, and `link` turns those into the stored `parameters`. With
    `compound`, each state is its parameter's rate of change from the year before.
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
        names: list[str] = []

        def linked(v: Inputs) -> list[Any]:
            values = link(v) if link else {name: v[name] for name in states}
            names.extend(values)
            return list(values.values())

        graphs = trace(lambda v: [formula(v)]), trace(linked)
        return cls(gives, *graphs, tuple(states), tuple(names), compound)

    @classmethod
    def from_record(cls, record: Mapping[str, Any]) -> "Law":
        rate, link = (
            Graph(tuple(map(tuple, record[part]["nodes"])), tuple(record[part]["outputs"]))
            for part in ("rate", "link")
        )
        names = tuple(record["states"]), tuple(record["parameters"])
        return cls(record["gives"], rate, link, *names, record["compound"])
