"""Print the kernel as CUDA C, for a GPU.

A GPU runs one C function in very many *threads* at once, and here each thread makes one draw.
Threads come in *blocks*, and blocks are laid out in a grid. A thread finds its work from its place
in its block (`threadIdx.x`), the block's size (`blockDim.x`) and the block's place (`blockIdx`).

Each row of the grid serves one call, so that many fits or refits run together. The function is
given three long buffers, with the arrays of all calls end to end, and a table `calls`. A call's row
of that table has its whole numbers, and where in the buffers each of its arrays begins.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from mortdask.kernels.builder import ARGUMENTS, KERNEL_NAME, ArgumentKind, Builder
from mortdask.kernels.symbols import Kind, Symbol

# The columns of `calls`. A call fills every `lane_step`-th draw of rows that are `width` draws
# wide, because the refits of a bootstrap take turns.
CALL_COLUMNS: dict[str, ArgumentKind] = {**ARGUMENTS, "width": "index", "lane_step": "index"}

_TYPES = {"real": "float", "bits": "unsigned", "index": "long long", "mask": "bool", "flag": "bool"}
# Each buffer is named after the kind of the arguments that it holds.
_BUFFER_TYPES = {"integers": "const int*", "reals": "const float*", "rows": "float*"}

# C's `a ? b : c` is `b if a else c`. As on the CPU, minimum and maximum pass on a NaN in their
# first argument, and exp stays between 2^-100 and 2^100, which is e^69.3.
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
    """Prints a kernel as CUDA C, with one statement for each operation."""

    def _assign(self, expression: str, kind: Kind) -> Symbol:
        """Print a new C variable with this value, and return a symbol for it."""
        name = self.new_name()
        self.lines.append(f"{_TYPES[kind]} {name} = {expression};")
        return Symbol(self, name, kind)

    def constant(self, value: float, kind: Kind) -> Symbol:
        # A number's suffix gives its type in C. Nine decimals fix a float32 exactly.
        if kind == "real":
            return Symbol(self, f"({float(np.float32(value)):.9e}f)", kind)
        suffix = "u" if kind == "bits" else "LL"
        return Symbol(self, f"({int(value)}{suffix})", kind)

    def emit(self, operation: str, kind: Kind, result: Kind, arguments: list[Symbol]) -> Symbol:
        names = [argument.handle for argument in arguments]
        return self._assign(_EXPRESSIONS[operation].format(*names), result)

    def argument(self, name: str) -> Symbol:
        return Symbol(self, name, "index")

    def lane(self) -> Symbol:
        return self._assign("(unsigned)lane", "bits")

    def in_any_draw(self, mask: Symbol) -> Symbol:
        # A thread branches for itself.
        return self._assign(mask.handle, "flag")

    def _element(self, array: str, index: Symbol | int) -> str:
        """Return the C for a table's element, or for this draw's value in a row."""
        position = self.symbol(index, "index").handle
        if array == "scratch":
            # Each call has working space of its own, as wide as its draws.
            return f"{array}[{position} * count + lane]"
        if ARGUMENTS[array] == "rows":
            return f"{array}[{position} * width + lane * lane_step]"
        return f"{array}[{position}]"

    def load(self, array: str, index: Symbol | int) -> Symbol:
        kind: Kind = "index" if ARGUMENTS[array] == "integers" else "real"
        return self._assign(self._element(array, index), kind)

    def store(self, array: str, row: Symbol | int, value: Symbol | float) -> None:
        self.lines.append(f"{self._element(array, row)} = {self.symbol(value, 'real').handle};")

    def variable(self, value: Symbol | float, kind: Kind = "real") -> Symbol:
        return self._assign(self.symbol(value, kind).handle, kind)

    def get(self, variable: Symbol) -> Symbol:
        return self._assign(variable.handle, variable.kind)

    def set(self, variable: Symbol, value: Symbol | float) -> None:
        self.lines.append(f"{variable.handle} = {self.symbol(value, variable.kind).handle};")

    @contextmanager
    def _braces(self, opening: str) -> Iterator[None]:
        self.lines.append(opening + " {")
        yield
        self.lines.append("}")

    def when(self, flag: Symbol) -> AbstractContextManager[None]:
        return self._braces(f"if ({flag.handle})")

    def repeat_below(self, counter: Symbol, stop: Symbol) -> AbstractContextManager[None]:
        return self._braces(f"while ({counter.handle} < {stop.handle})")

    def source(self) -> str:
        buffers = ", ".join(f"{pointer} {kind}" for kind, pointer in _BUFFER_TYPES.items())
        lines = [
            f'extern "C" __global__ void {KERNEL_NAME}(const long long* calls, {buffers}) {{',
            f"const long long* call = calls + {len(CALL_COLUMNS)}LL * blockIdx.y;",
        ]
        lines += _arguments_of_call()
        lines.append("long long lane = (long long)blockIdx.x * blockDim.x + threadIdx.x;")
        # The grid is as wide as the longest call, in whole blocks, so some threads have no draw.
        lines.append("if (lane >= count) return;")
        lines += self.lines
        lines.append("}")
        return "\n".join(lines)


def _arguments_of_call() -> list[str]:
    """Return the lines that read the kernel's arguments from a call's row of `calls`."""
    lines = []
    for column, (name, kind) in enumerate(CALL_COLUMNS.items()):
        if kind == "index":
            lines.append(f"const long long {name} = call[{column}];")
        else:
            # `__restrict__` promises the compiler that no arrays overlap.
            lines.append(f"{_BUFFER_TYPES[kind]} __restrict__ {name} = {kind} + call[{column}];")
    return lines
