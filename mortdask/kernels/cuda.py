"""Print the kernel as CUDA C: one thread per draw, and one row of blocks per call.

A launch thus serves many scenarios or refits. Each call's row of the table `calls` holds its whole
numbers, and where its arrays begin in the three buffers.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mortdask.kernels.builder import ARGUMENTS, Builder
from mortdask.kernels.symbols import Symbol

_TYPES = {"real": "float", "bits": "unsigned", "index": "long long", "mask": "bool", "flag": "bool"}
_POINTERS = {"integers": "const int*", "reals": "const float*", "rows": "float*"}
# A call fills every `lane_step`-th column of arrays that are `width` draws wide.
CALL_COLUMNS = {**ARGUMENTS, "width": "index", "lane_step": "index"}
# exp is limited, and minimum and maximum treat NaN, as on the CPU.
_EXPRESSIONS = {
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "minimum": "{1} < {0} ? {1} : {0}",
    "maximum": "{0} < {1} ? {1} : {0}",
    "less": "{0} < {1}",
    "equal": "{0} == {1}",
    "where": "{0} ? {1} : {2}",
    "bitwise_xor": "{0} ^ {1}",
    "bitwise_and": "{0} & {1}",
    "right_shift": "{0} >> {1}",
    "exp": "expf({0} < -69.3f ? -69.3f : {0} > 69.3f ? 69.3f : {0})",
    "exp2": "exp2f({0} < -100.f ? -100.f : {0} > 100.f ? 100.f : {0})",
    "expm1": "expm1f({0})",
    "log": "logf({0})",
    "sqrt": "sqrtf({0})",
    "absolute": "fabsf({0})",
    "high_word": "__umulhi({0}, {1})",
    "to_bits": "(unsigned){0}",
    "to_real": "(float){0}",
}


class CudaBuilder(Builder):
    def _assign(self, expression: str, kind: str) -> Any:
        name = self.name()
        self.lines.append(f"{_TYPES[kind]} {name} = {expression};")
        return Symbol(self, name, kind)

    def constant(self, value: float, kind: str) -> Symbol:
        if kind == "real":
            return Symbol(self, f"({float(np.float32(value)):.9e}f)", kind)
        return Symbol(self, f"({int(value)}{'u' if kind == 'bits' else 'LL'})", kind)

    def emit(self, operation: str, kind: str, result: str, arguments: list[Symbol]) -> Any:
        return self._assign(_EXPRESSIONS[operation].format(*[a.handle for a in arguments]), result)

    def argument(self, name: str) -> Any:
        return Symbol(self, name, "index")

    def lane(self) -> Any:
        return self._assign("(unsigned)lane", "bits")

    def _element(self, array: str, index: Any) -> str:
        index = self.symbol(index, "index").handle
        column = " * count + lane" if array == "scratch" else " * width + lane * lane_step"
        return f"{array}[{index}{column if ARGUMENTS[array] == 'rows' else ''}]"

    def load(self, array: str, index: Any) -> Any:
        kind = "index" if ARGUMENTS[array] == "integers" else "real"
        return self._assign(self._element(array, index), kind)

    def store(self, array: str, row: Any, value: Any) -> None:
        self.lines.append(f"{self._element(array, row)} = {self.symbol(value, 'real').handle};")

    def variable(self, value: Any, kind: str = "real") -> Any:
        return self._assign(self.symbol(value, kind).handle, kind)

    def get(self, variable: Symbol) -> Any:
        return self._assign(variable.handle, variable.kind)

    def set(self, variable: Symbol, value: Any) -> None:
        self.lines.append(f"{variable.handle} = {self.symbol(value, variable.kind).handle};")

    @contextmanager
    def _block(self, opening: str) -> Iterator[None]:
        self.lines.append(opening + " {")
        yield
        self.lines.append("}")

    def when(self, flag: Symbol) -> Any:
        return self._block(f"if ({flag.handle})")

    def repeat_below(self, counter: Symbol, stop: Symbol) -> Any:
        return self._block(f"while ({counter.handle} < {stop.handle})")

    def source(self) -> str:
        buffers = ", ".join(f"{pointer} {kind}" for kind, pointer in _POINTERS.items())
        own = [
            f"const long long {name} = call[{column}];"
            if kind == "index"
            else f"{_POINTERS[kind]} __restrict__ {name} = {kind} + call[{column}];"
            for column, (name, kind) in enumerate(CALL_COLUMNS.items())
        ]
        return "\n".join(
            [
                f'extern "C" __global__ void simulate(const long long* calls, {buffers}) {{',
                f"const long long* call = calls + {len(CALL_COLUMNS)}LL * blockIdx.y;",
                *own,
                "long long lane = (long long)blockIdx.x * blockDim.x + threadIdx.x;",
                "if (lane >= count) return;",
                *self.lines,
                "}",
            ]
        )
