"""Symbols that stand in for arrays, so that a NumPy formula can be recorded or compiled."""

from typing import Any, Protocol

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from mortdask.errors import InputError

PRIMITIVES: dict[str, Any] = {
    name: getattr(np, name)
    for name in (
        *("add", "subtract", "multiply", "divide", "minimum", "maximum"),
        *("exp", "exp2", "expm1", "log", "sqrt", "absolute", "less", "where"),
    )
}
_INTEGER = ("bitwise_xor", "bitwise_and", "left_shift", "right_shift", "equal")


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(exponent, int) and exponent > 0:
        return base if exponent == 1 else base * _power(base, exponent - 1)
    return np.exp(exponent * np.log(base))


def _cosh(x: Any) -> Any:
    growth = np.exp(x)
    return 0.5 * (growth + 1.0 / growth)


COMPOSITES: dict[str, Any] = {
    "power": _power,
    "cosh": _cosh,
    "square": lambda x: x * x,
    "negative": lambda x: -1.0 * x,
    "greater": lambda left, right: np.less(right, left),
}


class Recorder(Protocol):
    def apply(self, operation: str, *arguments: Any) -> "Symbol": ...


class Symbol(NDArrayOperatorsMixin):
    """Hands each operation on it to its recorder."""

    def __init__(self, recorder: Recorder, handle: Any, kind: str = "real") -> None:
        self.recorder, self.handle, self.kind = recorder, handle, kind

    def __array_ufunc__(self, ufunc: Any, method: str, *arguments: Any, **_: Any) -> Any:
        return self._apply(ufunc.__name__, arguments)

    def __array_function__(self, function: Any, types: Any, arguments: Any, _: Any) -> Any:
        return self._apply(function.__name__, arguments)

    def __bool__(self) -> bool:
        raise InputError("a law cannot branch on its inputs with `if`; use numpy.where")

    def _apply(self, name: str, arguments: Any) -> Any:
        if name in COMPOSITES:
            return COMPOSITES[name](*arguments)
        if name not in PRIMITIVES and name not in _INTEGER:
            allowed = ", ".join(sorted([*PRIMITIVES, *COMPOSITES]))
            raise InputError(f"a law cannot use numpy.{name}; it may use {allowed}")
        return self.recorder.apply(name, *arguments)
