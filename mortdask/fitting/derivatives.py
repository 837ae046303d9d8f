"""Exact derivatives of a recorded formula, by the chain rule (reverse-mode differentiation).

A formula is recorded as a graph of nodes, each one operation on earlier nodes. A node's *adjoint*
is the derivative of the formula's result in that node. The result's own adjoint is 1. Going
backwards, a node y = f(a, b) with adjoint g adds g ∂y/∂a to the adjoint of a, and g ∂y/∂b to that
of b. The adjoints that reach the inputs are the derivatives that were asked for.

These steps are recorded in their turn, so the derivatives are a graph too, and can be compiled.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mortdask.kernels.law import Graph, trace
from mortdask.kernels.symbols import Value


def _one_if(condition: Value) -> Value:
    return np.where(condition, 1.0, 0.0)


def _one_unless(condition: Value) -> Value:
    return np.where(condition, 0.0, 1.0)


# Each operation has a rule for each of its arguments, which returns g ∂y/∂argument. A comparison
# has no derivative, nor has the condition `c` of a `where`.
_RULES: dict[str, Sequence[Callable[..., Any] | None]] = {
    "add": (lambda g, y, a, b: g, lambda g, y, a, b: g),
    "subtract": (lambda g, y, a, b: g, lambda g, y, a, b: -g),
    "multiply": (lambda g, y, a, b: g * b, lambda g, y, a, b: g * a),
    "divide": (lambda g, y, a, b: g / b, lambda g, y, a, b: -g * y / b),
    "minimum": (lambda g, y, a, b: g * _one_unless(a > b), lambda g, y, a, b: g * _one_if(a > b)),
    "maximum": (lambda g, y, a, b: g * _one_unless(a < b), lambda g, y, a, b: g * _one_if(a < b)),
    "exp": (lambda g, y, a: g * y,),
    "exp2": (lambda g, y, a: g * y * np.log(2),),
    "expm1": (lambda g, y, a: g * (y + 1),),
    "log": (lambda g, y, a: g / a,),
    "sqrt": (lambda g, y, a: 0.5 * g / y,),
    "absolute": (lambda g, y, a: g * (_one_if(a > 0) - _one_if(a < 0)),),
    "less": (None, None),
    "where": (None, lambda g, y, c, a, b: g * _one_if(c), lambda g, y, c, a, b: g * _one_unless(c)),
}


@lru_cache(maxsize=64)
def with_slopes(graph: Graph, names: tuple[str, ...]) -> Graph:
    """Return a graph of the first output, followed by its derivative in each input of `names`."""
    return trace(lambda v: _value_and_slopes(graph, v, names))


def _value_and_slopes(
    graph: Graph, inputs: Mapping[str, Value], names: Sequence[str]
) -> list[Value]:
    output = graph.outputs[0]
    node_values: dict[int, Value] = {}
    result = graph.value(output, inputs, node_values)

    dependent_nodes = graph.depending_on(set(names))
    adjoints: dict[int, Value] = {output: 1.0}
    slopes = {}
    for node in sorted(dependent_nodes, reverse=True):
        if node not in adjoints:
            continue
        adjoint = adjoints.pop(node)
        operation, *arguments = graph.nodes[node]
        if operation == "input":
            (name,) = arguments
            slopes[name] = adjoint
            continue
        argument_values = [node_values[argument] for argument in arguments]
        for argument, rule in zip(arguments, _RULES[operation], strict=True):
            if rule is None or argument not in dependent_nodes:
                continue
            contribution = rule(adjoint, node_values[node], *argument_values)
            if argument in adjoints:
                contribution = adjoints[argument] + contribution
            adjoints[argument] = contribution
    return [result] + [slopes.get(name, 0.0) for name in names]
