"""Exact derivatives of a recorded formula, by the chain rule (reverse-mode differentiation).

A formula is recorded as a graph of nodes, each one operation on earlier nodes. A node's *adjoint*
is the derivative of the formula's result in that node. The result's own adjoint is 1. Going
backwards, a node y = f(a, b) with adjoint g adds g ∂y/∂a to the adjoint of a, and g ∂y/∂b to that
of b. The adjoints that reach the inputs are the derivatives that were asked for.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.law import Graph

# Each operation has a rule for each of its arguments, which returns g ∂y/∂argument. The condition
# `c` of a `where` has no derivative.
_RULES: dict[str, Sequence[Callable[..., Any] | None]] = {
    "add": (lambda g, y, a, b: g, lambda g, y, a, b: g),
    "subtract": (lambda g, y, a, b: g, lambda g, y, a, b: -g),
    "multiply": (lambda g, y, a, b: g * b, lambda g, y, a, b: g * a),
    "divide": (lambda g, y, a, b: g / b, lambda g, y, a, b: -g * y / b),
    "minimum": (lambda g, y, a, b: g * (a <= b), lambda g, y, a, b: g * (a > b)),
    "maximum": (lambda g, y, a, b: g * (a >= b), lambda g, y, a, b: g * (a < b)),
    "exp": (lambda g, y, a: g * y,),
    "exp2": (lambda g, y, a: g * y * np.log(2),),
    "expm1": (lambda g, y, a: g * (y + 1),),
    "log": (lambda g, y, a: g / a,),
    "sqrt": (lambda g, y, a: 0.5 * g / y,),
    "absolute": (lambda g, y, a: g * np.sign(a),),
    "where": (None, lambda g, y, c, a, b: g * c, lambda g, y, c, a, b: g * ~c),
}


@lru_cache(maxsize=32)
def _nodes_depending_on(graph: Graph, names: tuple[str, ...]) -> set[int]:
    """Return the nodes that change with these inputs. An optimiser asks this at every step."""
    return graph.depending_on(set(names))


def value_and_slopes(
    graph: Graph, inputs: Mapping[str, Array | float], names: Sequence[str]
) -> tuple[Array, list[Array | float]]:
    """Return the graph's first output, and its cell-by-cell derivative in each input of `names`."""
    output = graph.outputs[0]
    node_values: dict[int, Array | float] = {}
    result = graph.value(output, inputs, node_values)

    dependent_nodes = _nodes_depending_on(graph, tuple(names))
    adjoints: dict[int, Array | float] = {output: 1.0}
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
    return result, [slopes.get(name, 0.0) for name in names]
