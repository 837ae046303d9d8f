"""Symbols that stand in for arrays, so that a NumPy formula can be recorded or compiled.

NumPy lets an object take over the functions that are called on it. So `np.exp(a + b)` on symbols
computes nothing: it tells a recorder "add" and then "exp", and returns a symbol for the result.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mortdask.errors import InputError

# A number, an array or a symbol: whatever a formula can be applied to.
Value: TypeAlias = Any

# What a symbol stands for. The first four differ from draw to draw, and the last two do not.
Kind: TypeAlias = Literal[
    "real",  # a float32
    "bits",  # a whole number of 32 bits, as random numbers are made of
    "wide",  # a whole number of 64 bits
    "mask",  # true or false
    "index",  # a whole number that counts years, ages or rows
    "flag",  # true or false, from comparing indices
]

# The operations that a recorded law consists of, and that every back end can do.
PRIMITIVES: dict[str, Callable[..., Value]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "exp": np.exp,
    "exp2": np.exp2,
    "expm1": np.expm1,
    "log": np.log,
    "sqrt": np.sqrt,
    "absolute": np.absolute,
    "less": np.less,
    "where": np.where,
}
# The kernel's own program also needs these, for random numbers and indices.
_INTEGER_OPERATIONS = ("bitwise_xor", "bitwise_and", "left_shift", "right_shift", "equal")


def _power(base: Value, exponent: Value) -> Value:
    """Return base ** exponent. A positive whole exponent is multiplied out, which is quicker."""
    if not isinstance(exponent, int) or exponent <= 0:
        return np.exp(exponent * np.log(base))
    if exponent == 1:
        return base
    return base * _power(base, exponent - 1)


def _cosh(x: Value) -> Value:
    growth = np.exp(x)
    return 0.5 * (growth + 1.0 / growth)


# Further operations that a law may use. They are recorded as the primitives that they consist of.
COMPOSITES: dict[str, Callable[..., Value]] = {
    "power": _power,
    "cosh": _cosh,
    "square": lambda x: x * x,
    "negative": lambda x: -1.0 * x,
    "greater": lambda left, right: np.less(right, left),
}


class Recorder(Protocol):
    """Whatever takes note of the operations on symbols: a law's tracer, or a kernel's builder."""

    def apply(self, operation: str, *arguments: Value) -> "Symbol":
        """Take note of an operation, and return a symbol for its result."""


class Symbol(NDArrayOperatorsMixin):
    """A stand-in for an array, which hands each operation on it to its recorder.

    `handle` is the recorder's name for the value: a node's number, or a name in a kernel's source.
    """

    def __init__(self, recorder: Recorder, handle: str, kind: Kind = "real") -> None:
        self.recorder = recorder
        self.handle = handle
        self.kind = kind

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *arguments: Value, **_: Any) -> Value:
        """Take over arithmetic, and functions such as `np.exp`."""
        return self._apply(ufunc.__name__, arguments)

    def __array_function__(
        self, function: Callable[..., Value], types: object, arguments: Sequence[Value], _: object
    ) -> Value:
        """Take over NumPy's other functions, such as `np.where`."""
        return self._apply(function.__name__, arguments)

    def __bool__(self) -> bool:
        raise InputError("a law cannot branch on its inputs with `if`; use numpy.where")

    def _apply(self, operation: str, arguments: Sequence[Value]) -> Value:
        if operation in COMPOSITES:
            return COMPOSITES[operation](*arguments)
        if operation in PRIMITIVES or operation in _INTEGER_OPERATIONS:
            return self.recorder.apply(operation, *arguments)
        allowed = ", ".join(sorted(PRIMITIVES | COMPOSITES))
        raise InputError(f"a law cannot use numpy.{operation}; it may use {allowed}")
