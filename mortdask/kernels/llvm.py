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
from llvmlite.binding import get_host_cpu_features

from mortdask.kernels.builder import ARGUMENTS, Builder
from mortdask.kernels.formulas import polynomial
from mortdask.kernels.symbols import Symbol

_FEATURES = get_host_cpu_features()
AVX512 = bool(_FEATURES.get("avx512f") and _FEATURES.get("avx512dq"))
_X86 = bool(_FEATURES.get("sse2"))
# Four registers of draws at a time keep the arithmetic units busy.
LANES = 64 if AVX512 else 32
_REGISTER = "<16 x float>"
# x86's control word with subnormal numbers, which are very slow, taken as zero.
_X86_ENTRY = [
    "%saved = alloca i32",
    "%flushing = alloca i32",
    "call void @llvm.x86.sse.stmxcsr(ptr %saved)",
    f"store i32 {0x9FC0}, ptr %flushing",
    "call void @llvm.x86.sse.ldmxcsr(ptr %flushing)",
]
_X86_DECLARATIONS = [f"declare void @llvm.x86.sse.{name}(ptr)" for name in ("stmxcsr", "ldmxcsr")]
_AVX512_DECLARATIONS = [
    f"declare {_REGISTER} @llvm.x86.avx512.mask.{name}.ps.512"
    f"({_REGISTER}, {second}, {_REGISTER}, i16, i32)"
    for name, second in (("reduce", "i32"), ("scalef", _REGISTER))
]
_ELEMENTS = {"real": "float", "bits": "i32", "mask": "i1", "wide": "i64"}
_TYPES = {kind: f"<{LANES} x {element}>" for kind, element in _ELEMENTS.items()}
_TYPES |= {"index": "i64", "flag": "i1"}
_REAL = {
    "add": "fadd",
    "subtract": "fsub",
    "multiply": "fmul",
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
_EXPONENT_LIMIT = 100.0
_ROUNDER = 1.5 * 2**23 + 127
_SQRT_HALF_BITS = 0x3F3504F3


class LlvmBuilder(Builder):
    def __init__(self) -> None:
        super().__init__()
        self._variables: list[str] = []
        self._products: dict[str, tuple[Symbol, Symbol]] = {}
        self._multiples: dict[str, tuple[Symbol, float]] = {}

    def apply(self, operation: str, *arguments: Any) -> Symbol:
        """A constant times a constant multiple, as in exp(-x), takes one multiplication."""
        numbers = [argument for argument in arguments if isinstance(argument, float)]
        if operation != "multiply" or len(numbers) != 1:
            return super().apply(operation, *arguments)
        (value,) = (argument for argument in arguments if isinstance(argument, Symbol))
        base, factor = self._multiples.get(value.handle, (value, 1.0))
        product = super().apply(operation, base, factor * numbers[0])
        self._multiples[product.handle] = base, factor * numbers[0]
        return product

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
        if operation in ("add", "subtract") and any(a.handle in self._products for a in arguments):
            return self._multiply_add(*arguments, subtract=operation == "subtract")
        if operation in (table := _REAL if kind == "real" else _INTEGER):
            left, right = arguments
            value = self._assign(f"{table[operation]} {_typed(left)}, {right.handle}", result)
            if (operation, kind) == ("multiply", "real"):
                self._products[value.handle] = left, right
            return value
        if operation in _INTRINSICS:
            function = f"@llvm.{_INTRINSICS[operation]}.v{LANES}f32"
            return self._assign(f"call {_TYPES[kind]} {function}({_typed(arguments[0])})", kind)
        return getattr(self, "_" + operation)(*arguments)

    def _multiply_add(self, left: Symbol, right: Symbol, *, subtract: bool) -> Any:
        """Fused here, because LLVM's own choice would depend on which measures are kept."""

        def signed(value: Symbol) -> Any:
            return self._assign(f"fneg {_typed(value)}", "real") if subtract else value

        if left.handle in self._products:
            parts = *self._products[left.handle], signed(right)
        else:
            parts = signed(self._products[right.handle][0]), self._products[right.handle][1], left
        operands = ", ".join(map(_typed, parts))
        return self._assign(f"call {_TYPES['real']} @llvm.fmuladd.v{LANES}f32({operands})", "real")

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

    def _by_register(self, call: str, *arguments: Symbol) -> Any:
        """An AVX-512 instruction on each 16 lanes. `call` has a place for each argument."""

        def shuffle(left: str, right: str, width: int, lanes: range) -> str:
            mask = f"<{len(lanes)} x i32> <{', '.join(f'i32 {lane}' for lane in lanes)}>"
            kind = f"<{width} x float>"
            return str(
                self._assign(f"shufflevector {kind} {left}, {kind} {right}, {mask}", "real").handle
            )

        parts, width = [], 16
        for start in range(0, LANES, width):
            pieces = [
                shuffle(a.handle, "poison", LANES, range(start, start + width)) for a in arguments
            ]
            typed = call.format(*[f"{_REGISTER} {piece}" for piece in pieces])
            rest = f"{_REGISTER} zeroinitializer, i16 -1, i32 4"
            parts.append(
                self._assign(
                    f"call {_REGISTER} @llvm.x86.avx512.mask.{typed}, {rest})", "real"
                ).handle
            )
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts, width = [shuffle(*pair, width, range(2 * width)) for pair in pairs], 2 * width
        return Symbol(self, parts[0], "real")

    def _exp(self, x: Any) -> Any:
        return self._exp2(x * math.log2(math.e))

    def _exp2(self, power: Any) -> Any:
        """Both ways give the same bits from 2^-100 to 2^100, far beyond any real rate."""
        if AVX512:
            fraction = self._by_register("reduce.ps.512({}, i32 8", power)
            whole = self._assign(f"fsub {_typed(power)}, {fraction.handle}", "real")
            return self._by_register(
                "scalef.ps.512({}, {}", polynomial(fraction, _EXP2_TERMS), whole
            )
        power = np.minimum(np.maximum(power, -_EXPONENT_LIMIT), _EXPONENT_LIMIT)
        # Adding the rounder leaves the nearest whole number, plus the bias, in the lowest bits.
        rounded = power + _ROUNDER
        scale = self._cast("bitcast", self._cast("bitcast", rounded, "bits") << 23, "real")
        near_one = polynomial(power - (rounded - _ROUNDER), _EXP2_TERMS)
        return self._assign(f"fmul {_typed(near_one)}, {scale.handle}", "real")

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
                f"declare {real} @llvm.fmuladd.v{LANES}f32({real}, {real}, {real})",
                "declare i64 @llvm.smin.i64(i64, i64)",
                *_AVX512_DECLARATIONS * AVX512,
                *_X86_DECLARATIONS * _X86,
                f"define void @simulate({signature}) nounwind {{",
                "entry:",
                *self._variables,
                *_X86_ENTRY * _X86,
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
                *["call void @llvm.x86.sse.ldmxcsr(ptr %saved)"] * _X86,
                "ret void",
                "}",
            ]
        )


def _typed(value: Symbol) -> str:
    return f"{_TYPES[value.kind]} {value.handle}"
