"""Print the kernel as LLVM IR on explicit vectors of draws.

Every draw takes the same instructions, with no scalar remainder, so its result cannot depend on
where a chunk begins, and nothing is left to an auto-vectoriser.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from mortdask.kernels.builder import ARGUMENTS, Builder
from mortdask.kernels.formulas import polynomial
from mortdask.kernels.symbols import Symbol

LANES = 32
_ELEMENTS = {"real": "float", "bits": "i32", "mask": "i1", "wide": "i64"}
_TYPES = {kind: f"<{LANES} x {element}>" for kind, element in _ELEMENTS.items()}
_TYPES |= {"index": "i64", "flag": "i1"}
_REAL = {
    "add": "fadd contract",
    "subtract": "fsub contract",
    "multiply": "fmul contract",
    "divide": "fdiv",
    "less": "fcmp olt",
}
_INTEGER = {
    "add": "add",
    "subtract": "sub",
    "multiply": "mul",
    "bitwise_xor": "xor",
    "bitwise_and": "and",
    "left_shift": "shl",
    "right_shift": "lshr",
    "less": "icmp slt",
    "equal": "icmp eq",
}
_INTRINSICS = {"sqrt": "sqrt", "absolute": "fabs"}

# Interpolants at Chebyshev points, good to float32: 2^f on [-1/2, 1/2], and log(1 + f) / f.
_EXP2 = np.polynomial.Chebyshev.interpolate(np.exp2, 5, [-0.5, 0.5])
_LOG1P = np.polynomial.Chebyshev.interpolate(
    lambda f: np.log1p(f) / f, 8, [0.5**0.5 - 1, 2**0.5 - 1]
)
_EXP2_TERMS, _LOG1P_TERMS = (
    [float(np.float32(term)) for term in series.convert(kind=np.polynomial.Polynomial).coef[:0:-1]]
    + [1.0]
    for series in (_EXP2, _LOG1P)
)
# Results stay within 2^±100, so that products of a few cannot become slow subnormal numbers.
_EXPONENT_LIMIT = 100.0
_ROUNDER = 1.5 * 2**23 + 127
_SQRT_HALF_BITS = 0x3F3504F3


class LlvmBuilder(Builder):
    def __init__(self) -> None:
        super().__init__()
        self._variables: list[str] = []

    def _assign(self, instruction: str, kind: str) -> Any:
        name = "%" + self.name()
        self.lines.append(f"{name} = {instruction}")
        return Symbol(self, name, kind)

    def _cast(self, instruction: str, value: Symbol, kind: str) -> Any:
        return self._assign(f"{instruction} {_typed(value)} to {_TYPES[kind]}", kind)

    def _splat(self, scalar: str, kind: str) -> Any:
        vector = _TYPES[kind]
        one = self._assign(
            f"insertelement {vector} poison, {_ELEMENTS[kind]} {scalar}, i32 0", kind
        )
        mask = f"{_TYPES['bits']} zeroinitializer"
        return self._assign(f"shufflevector {_typed(one)}, {vector} poison, {mask}", kind)

    def constant(self, value: float, kind: str) -> Symbol:
        if kind == "index":
            return Symbol(self, str(int(value)), kind)
        if kind == "real":
            text = "0x" + struct.pack(">d", float(np.float32(value))).hex()
        else:
            text = str(int(value))
        return Symbol(self, f"splat ({_ELEMENTS[kind]} {text})", kind)

    def emit(self, operation: str, kind: str, result: str, arguments: list[Symbol]) -> Any:
        if operation in (table := _REAL if kind == "real" else _INTEGER):
            left, right = arguments
            return self._assign(f"{table[operation]} {_typed(left)}, {right.handle}", result)
        if operation in _INTRINSICS:
            function = f"@llvm.{_INTRINSICS[operation]}.v{LANES}f32"
            return self._assign(f"call {_TYPES[kind]} {function}({_typed(arguments[0])})", kind)
        return getattr(self, "_" + operation)(*arguments)

    def _where(self, *arguments: Symbol) -> Any:
        return self._assign("select " + ", ".join(map(_typed, arguments)), arguments[1].kind)

    # Both pass on a NaN in their first argument, and are one instruction on x86.
    def _minimum(self, left: Symbol, right: Symbol) -> Any:
        return self._where(right < left, right, left)

    def _maximum(self, left: Symbol, right: Symbol) -> Any:
        return self._where(left < right, right, left)

    def _to_bits(self, index: Symbol) -> Any:
        return self._splat(self._assign(f"trunc {_typed(index)} to i32", "index").handle, "bits")

    def _to_real(self, bits: Symbol) -> Any:
        return self._cast("sitofp", bits, "real")

    def _high_word(self, left: Symbol, right: Symbol) -> Any:
        product = self._cast("zext", left, "wide") * self._cast("zext", right, "wide")
        return self._cast("trunc", product >> 32, "bits")

    def _exp(self, x: Any) -> Any:
        power = np.minimum(np.maximum(x * math.log2(math.e), -_EXPONENT_LIMIT), _EXPONENT_LIMIT)
        # Adding the rounder leaves the nearest whole number, plus the bias, in the lowest bits.
        rounded = power + _ROUNDER
        scale = self._cast("bitcast", self._cast("bitcast", rounded, "bits") << 23, "real")
        return polynomial(power - (rounded - _ROUNDER), _EXP2_TERMS) * scale

    def _expm1(self, x: Any) -> Any:
        series = x * polynomial(x, [1 / math.factorial(order) for order in range(5, 0, -1)])
        return np.where(np.absolute(x) < 0.15, series, self._exp(x) - 1.0)

    def _log(self, x: Any) -> Any:
        bits = self._cast("bitcast", x, "bits") + (0x3F800000 - _SQRT_HALF_BITS)
        fraction = self._cast("bitcast", (bits & 0x7FFFFF) + _SQRT_HALF_BITS, "real") - 1.0
        exponent = self._to_real((bits >> 23) - 127)
        value = exponent * math.log(2) + fraction * polynomial(fraction, _LOG1P_TERMS)
        return np.where(x > -1e-37, value, math.nan)

    def argument(self, name: str) -> Any:
        return Symbol(self, "%" + name, "index")

    def lane(self) -> Any:
        offsets = ", ".join(f"i32 {lane}" for lane in range(LANES))
        return self._to_bits(self.argument("start")) + Symbol(self, f"<{offsets}>", "bits")

    def _address(self, array: str, index: Any) -> str:
        if array == "scratch":
            index = index * LANES
        elif ARGUMENTS[array] == "rows":
            index = self.argument("count") * index + self.argument("start")
        offset = _typed(self.symbol(index, "index"))
        return str(self._assign(f"getelementptr i32, ptr %{array}, {offset}", "index").handle)

    def load(self, array: str, index: Any) -> Any:
        address = self._address(array, index)
        if ARGUMENTS[array] == "rows":
            return self._assign(f"load {_TYPES['real']}, ptr {address}, align 4", "real")
        if ARGUMENTS[array] == "reals":
            return self._splat(self._assign(f"load float, ptr {address}", "real").handle, "real")
        narrow = self._assign(f"load i32, ptr {address}", "index").handle
        return self._assign(f"sext i32 {narrow} to i64", "index")

    def store(self, array: str, row: Any, value: Any) -> None:
        value, address = self.symbol(value, "real"), self._address(array, row)
        self.lines.append(f"store {_typed(value)}, ptr {address}, align 4")

    def variable(self, value: Any, kind: str = "real") -> Symbol:
        variable = Symbol(self, "%" + self.name(), kind)
        self._variables.append(f"{variable.handle} = alloca {_TYPES[kind]}")
        self.set(variable, value)
        return variable

    def get(self, variable: Symbol) -> Any:
        return self._assign(f"load {_TYPES[variable.kind]}, ptr {variable.handle}", variable.kind)

    def set(self, variable: Symbol, value: Any) -> None:
        value = self.symbol(value, variable.kind)
        self.lines.append(f"store {_typed(value)}, ptr {variable.handle}")

    @contextmanager
    def _branch(self, flag: Symbol, then_to: str | None = None) -> Iterator[None]:
        body, after = self.name(), self.name()
        self.lines += [f"br {_typed(flag)}, label %{body}, label %{after}", f"{body}:"]
        yield
        self.lines += [f"br label %{then_to or after}", f"{after}:"]

    def when(self, flag: Symbol) -> Any:
        return self._branch(flag)

    def repeat_below(self, counter: Symbol, stop: Symbol) -> Any:
        test = self.name()
        self.lines += [f"br label %{test}", f"{test}:"]
        return self._branch(self.get(counter) < stop, test)

    def source(self) -> str:
        """A function over all draws. The last block overlaps the one before it to stay whole."""
        signature = ", ".join(
            f"{'i64' if kind == 'index' else 'ptr noalias'} %{name}"
            for name, kind in ARGUMENTS.items()
        )
        real = _TYPES["real"]
        return "\n".join(
            [
                *(f"declare {real} @llvm.{f}.v{LANES}f32({real})" for f in _INTRINSICS.values()),
                "declare i64 @llvm.smin.i64(i64, i64)",
                f"define void @simulate({signature}) nounwind {{",
                "entry:",
                *self._variables,
                f"%last = sub i64 %count, {LANES}",
                "br label %block",
                "block:",
                "%position = phi i64 [0, %entry], [%following, %finish]",
                "%start = call i64 @llvm.smin.i64(i64 %position, i64 %last)",
                *self.lines,
                "br label %finish",
                "finish:",
                f"%following = add i64 %position, {LANES}",
                "%more = icmp slt i64 %following, %count",
                "br i1 %more, label %block, label %done",
                "done:",
                "ret void",
                "}",
            ]
        )


def _typed(value: Symbol) -> str:
    return f"{_TYPES[value.kind]} {value.handle}"
