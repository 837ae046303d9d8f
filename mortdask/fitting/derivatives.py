"""Exact derivatives of a recorded formula, by one backward pass."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from mortdask.kernels.law import Graph

# For each operation and argument: the adjoint `g` of the result `y`, passed to that argument.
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
def _depending(graph: Graph, names: tuple[str, ...]) -> set[int]:
    return graph.depending_on({*names})


def value_and_slopes(
    graph: Graph, inputs: Mapping[str, Any], names: Sequence[str]
) -> tuple[Any, list[Any]]:
    """The first output, and its cell-by-cell derivative in each of the inputs `names`."""
    known: dict[int, Any] = {}
    value = graph.value(graph.outputs[0], inputs, known)
    moving = _depending(graph, tuple(names))
    adjoints: dict[int, Any] = {graph.outputs[0]: 1.0}
    slopes = {}
    for index in sorted(moving, reverse=True):
        operation, *arguments = graph.nodes[index]
        if index not in adjoints:
            continue
        adjoint = adjoints.pop(index)
        if operation == "input":
            slopes[arguments[0]] = adjoint
            continue
        values = [known[argument] for argument in arguments]
        for argument, rule in zip(arguments, _RULES[operation], strict=True):
            if rule and argument in moving:
                part = rule(adjoint, known[index], *values)
                adjoints[argument] = adjoints[argument] + part if argument in adjoints else part
    return value, [slopes.get(name, 0.0) for name in names]
