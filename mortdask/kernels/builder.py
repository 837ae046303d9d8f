"""What the kernel's program is written against. One subclass prints LLVM, the other CUDA C.

The program describes one draw. A value is of one kind: `real`, `bits` and `mask` differ from
draw to draw; `index` and `flag` are the same for all.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from mortdask.kernels.symbols import Symbol

# Arguments of every kernel, in order. `rows` are arrays by (row, draw).
ARGUMENTS = {
    **dict.fromkeys(("count", "first_draw", "draw_step", "key0", "key1"), "index"),
    **dict.fromkeys(("steps", "n_streams", "n_hidden", "n_years", "n_ages", "n_kept"), "index"),
    **dict.fromkeys(("first_age", "clock"), "index"),
    **dict.fromkeys(("streams", "row_starts", "columns", "years", "slots", "picks"), "integers"),
    "lines": "integers",
    **dict.fromkeys(("weights", "central", "link_table", "year_table", "age_table"), "reals"),
    **dict.fromkeys(("infant_rule", "shock_scale", "line_weights"), "reals"),
    **dict.fromkeys(("paths", "out", "lowest", "scratch"), "rows"),
}


class Builder(ABC):
    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names = 0

    def name(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def apply(self, operation: str, *arguments: Any) -> Symbol:
        """Emit an operation. Python numbers take the kind of the symbols beside them."""
        if operation == "where" and arguments[0].kind == "real":
            # A condition that is the same in all draws comes from a table, as 0 or 1.
            arguments = (self.apply("less", 0.5, arguments[0]), *arguments[1:])
        values = arguments[1:] if operation == "where" else arguments
        kind = next((value.kind for value in values if isinstance(value, Symbol)), "real")
        symbols = [a if isinstance(a, Symbol) else self.constant(a, kind) for a in arguments]
        compares = operation in ("less", "equal")
        result = ("flag" if kind == "index" else "mask") if compares else kind
        return self.emit(operation, kind, result, symbols)

    @contextmanager
    def loop(self, stop: Any, start: Any = 0) -> Iterator[Any]:
        counter = self.variable(start, "index")
        with self.repeat_below(counter, self.symbol(stop, "index")):
            index = self.get(counter)
            yield index
            self.set(counter, index + 1)

    def symbol(self, value: Any, kind: str) -> Symbol:
        return value if isinstance(value, Symbol) else self.constant(value, kind)

    @abstractmethod
    def constant(self, value: float, kind: str) -> Symbol: ...

    @abstractmethod
    def emit(self, operation: str, kind: str, result: str, arguments: list[Symbol]) -> Symbol:
        """Besides NumPy's operations: `high_word`, `to_bits` (of an index) and `to_real`."""

    @abstractmethod
    def argument(self, name: str) -> Any: ...

    @abstractmethod
    def lane(self) -> Any:
        """This draw's position in the call, as bits."""

    @abstractmethod
    def load(self, array: str, index: Any) -> Any: ...

    @abstractmethod
    def store(self, array: str, row: Any, value: Any) -> None: ...

    @abstractmethod
    def variable(self, value: Any, kind: str = "real") -> Symbol: ...

    @abstractmethod
    def get(self, variable: Symbol) -> Any: ...

    @abstractmethod
    def set(self, variable: Symbol, value: Any) -> None: ...

    @abstractmethod
    def when(self, flag: Symbol) -> AbstractContextManager[None]: ...

    @abstractmethod
    def repeat_below(self, counter: Symbol, stop: Symbol) -> AbstractContextManager[None]: ...

    @abstractmethod
    def source(self) -> str: ...
