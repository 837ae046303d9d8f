"""Print a function of flat arrays as LLVM IR, with the arithmetic of the forecasts' kernels.

Its symbols work as those of `mortdask.kernels.builder` do. A "real" has a value for each draw of a
block, and an "index" is one whole number. Only the arguments, and so the way to read them, differ.
"""

from collections.abc import Sequence

from mortdask.kernels.llvm import LlvmBuilder
from mortdask.kernels.llvm.vectors import TYPES, X86, intrinsic, typed
from mortdask.kernels.symbols import Symbol

FUNCTION_NAME = "value_pairs"
# x86 is very slow on numbers below about 1e-38, which survival curves reach. This value of its
# control register takes them as zero, and leaves all else as usual.
_SUBNORMALS_AS_ZERO = 0x9FC0
_CONTROL_DECLARATIONS = [
    "declare void @llvm.x86.sse.stmxcsr(ptr)",
    "declare void @llvm.x86.sse.ldmxcsr(ptr)",
]
_SET_CONTROL = [
    "%saved = alloca i32",
    "%flushing = alloca i32",
    "call void @llvm.x86.sse.stmxcsr(ptr %saved)",
    f"store i32 {_SUBNORMALS_AS_ZERO}, ptr %flushing",
    "call void @llvm.x86.sse.ldmxcsr(ptr %flushing)",
]
_RESTORE_CONTROL = ["call void @llvm.x86.sse.ldmxcsr(ptr %saved)"]


class Printer(LlvmBuilder):
    """Prints a function whose arguments are whole `numbers`, and then `arrays` of 32-bit items."""

    def __init__(self, numbers: Sequence[str], arrays: Sequence[str]) -> None:
        super().__init__()
        self.parameters = [f"i64 %{name}" for name in numbers]
        self.parameters += [f"ptr noalias %{name}" for name in arrays]

    def _pointer(self, array: str, index: Symbol | int) -> str:
        offset = typed(self.symbol(index, "index"))
        return self.assign(f"getelementptr i32, ptr %{array}, {offset}", "index").handle

    def integer(self, array: str, index: Symbol | int) -> Symbol:
        """Return an item of an array of int32."""
        narrow = self.assign(f"load i32, ptr {self._pointer(array, index)}", "index")
        return self.assign(f"sext i32 {narrow.handle} to i64", "index")

    def real(self, array: str, index: Symbol | int) -> Symbol:
        """Return an item of an array of float32, as the same value for all draws."""
        scalar = self.assign(f"load float, ptr {self._pointer(array, index)}", "real")
        return self.broadcast(scalar.handle, "real")

    def load(self, array: str, index: Symbol | int) -> Symbol:
        """Return the items from this one on, one for each draw of the block."""
        pointer = self._pointer(array, index)
        return self.assign(f"load {TYPES['real']}, ptr {pointer}, align 4", "real")

    def store(self, array: str, row: Symbol | int, value: Symbol | float) -> None:
        """Write the value of each draw of the block to the items from `row` on."""
        pointer = self._pointer(array, row)
        self.lines.append(f"store {typed(self.symbol(value, 'real'))}, ptr {pointer}, align 4")

    def source(self) -> str:
        real = TYPES["real"]
        declarations = [f"declare {real} {intrinsic('fmuladd')}({real}, {real}, {real})"]
        body = self.lines
        if X86:
            declarations += _CONTROL_DECLARATIONS
            body = _SET_CONTROL + body + _RESTORE_CONTROL
        heading = f"define void @{FUNCTION_NAME}({', '.join(self.parameters)}) nounwind {{"
        return "\n".join([*declarations, heading, *self.variable_lines, *body, "ret void", "}"])
