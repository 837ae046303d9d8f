"""Compile a recorded formula of some parameters and of data by (year, age).

The compiled function takes one year and one value of each parameter, and writes each of the
formula's outputs at every age. Each node of the formula is computed as seldom as it can be:

    of the data alone          once for all, by NumPy. Those that the others read are the *terms*.
    of the parameters alone    once in a call
    of both                    at every age, a vector of ages at a time

The data are arguments, so all populations share one compiled function.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import FitError
from mortdask.kernels.compiler import address_of
from mortdask.kernels.float64.functions import whole_source
from mortdask.kernels.float64.printer import (
    ADDRESS,
    INDEX,
    LANES,
    VECTOR,
    Memory,
    Printer,
    padded_length,
    python_function,
)
from mortdask.kernels.law import Graph
from mortdask.kernels.symbols import Value

_NAME = "formula"
# `point` is by parameter, `terms` by (term, age) and `outputs` by (output, age). Their rows have
# `width` ages, which is a whole number of vectors.
_ARGUMENTS = {"point": ADDRESS, "terms": ADDRESS, "width": INDEX, "outputs": ADDRESS}


@dataclass(frozen=True, eq=False)
class CompiledFormula:
    """A formula with its data. It holds no address, so it can be sent to another process.

    graph: The formula.
    parameters: The names of the inputs that each call gives.
    terms: The terms by (year, term, age). Copies of the last age fill up the last vector.
    n_ages: The number of ages without those copies.
    """

    graph: Graph
    parameters: tuple[str, ...]
    terms: Array
    n_ages: int

    @classmethod
    def of(
        cls, graph: Graph, parameters: Sequence[str], data: Mapping[str, Value]
    ) -> "CompiledFormula":
        """Return the formula on `data`: numbers, arrays by age, and tables by (year, age)."""
        names = tuple(parameters)
        term_values = replace(graph, outputs=_term_nodes(graph, names)).evaluate(data)
        n_years, n_ages = np.broadcast_shapes((1, 1), *map(np.shape, data.values()))
        if n_years == 0 or n_ages == 0:
            raise FitError(f"a curve cannot be fitted to {n_years} years of {n_ages} ages")
        width = padded_length(n_ages)
        terms = np.empty((n_years, len(term_values), width))
        for row, values in enumerate(term_values):
            terms[:, row, :n_ages] = values
        terms[:, :, n_ages:] = terms[:, :, n_ages - 1 : n_ages]
        return cls(graph, names, terms, n_ages)

    @property
    def width(self) -> int:
        """The number of ages with the copies."""
        return int(self.terms.shape[2])

    def address(self) -> int:
        """Return where the machine code is, for other compiled code that calls it."""
        return _address(self.graph, self.parameters)

    def checked_rows(self, points: Array, years: Array) -> tuple[Array, Array]:
        """Return copies of points and of their years' indices, which compiled code may trust."""
        points = np.array(points, np.float64, order="C")
        # NumPy's indexing refuses a year that the data do not have.
        years = np.arange(len(self.terms), dtype=np.int64)[years]
        expected_shape = (len(years), len(self.parameters))
        if points.shape != expected_shape:
            raise ValueError(f"the points have the shape {points.shape}, not {expected_shape}")
        return points, years

    def evaluate(self, points: Array, years: Array) -> Array:
        """Return the outputs by (row, output, age), for points by (row, parameter).

        `years` has the index of each row's year.
        """
        points, years = self.checked_rows(points, years)
        function = python_function(self.address(), _ARGUMENTS)
        outputs = np.empty((len(points), len(self.graph.outputs), self.width))
        for row, year in enumerate(years):
            terms = self.terms[year]
            function(point=points[row], terms=terms, width=self.width, outputs=outputs[row])
        return outputs[:, :, : self.n_ages]


def _nodes_of_data(graph: Graph, parameters: tuple[str, ...]) -> set[int]:
    """Return the nodes that depend on any input but the parameters."""
    return graph.depending_on(set(graph.inputs) - set(parameters))


@lru_cache(maxsize=64)
def _term_nodes(graph: Graph, parameters: tuple[str, ...]) -> tuple[int, ...]:
    """Return the nodes of the data alone that the compiled function reads."""
    of_parameters = graph.depending_on(set(parameters))
    read = set(graph.outputs)
    for node in of_parameters:
        read.update(graph.operands(node))
    of_data_alone = _nodes_of_data(graph, parameters) - of_parameters
    return tuple(sorted(read & of_data_alone))


@lru_cache(maxsize=64)
def _address(graph: Graph, parameters: tuple[str, ...]) -> int:
    return address_of(_NAME, source_of(graph, parameters))


def source_of(graph: Graph, parameters: tuple[str, ...]) -> str:
    """Return the LLVM IR of the formula's function, with the functions that it calls."""
    code = Printer(_NAME, _ARGUMENTS)
    point = Memory(code.arguments["point"])
    terms = Memory(code.arguments["terms"], VECTOR)
    outputs = Memory(code.arguments["outputs"], VECTOR)
    width = code.arguments["width"]

    inputs = {name: code.broadcast(point[column]) for column, name in enumerate(parameters)}
    registers: dict[int, Value] = {}

    def print_nodes(nodes: set[int]) -> None:
        for node in sorted(nodes):
            value = graph.value(node, inputs, registers)
            if graph.operation(node) == "less":
                # A formula may compute with the result of a comparison.
                registers[node] = np.where(value, 1.0, 0.0)

    of_parameters = graph.depending_on(set(parameters))
    of_data = _nodes_of_data(graph, parameters)
    print_nodes(of_parameters - of_data)
    with code.loop(width, step=LANES) as age:
        for row, node in enumerate(_term_nodes(graph, parameters)):
            registers[node] = terms[row * width + age]
        print_nodes(of_parameters & of_data)
        for row, node in enumerate(graph.outputs):
            outputs[row * width + age] = graph.value(node, inputs, registers)
    return whole_source(code)
