"""exp and log for vectors of float32, made of additions, multiplications and moves of bits.

A processor has no instruction for them, and the C library would take one number at a time. Both use
that a float32 is stored as a sign, an exponent n + 127 in 8 bits, and a fraction in 23 bits:

    2^x = 2^n 2^f                     for the whole number n nearest to x, and f = x - n
    log x = n log 2 + log(1 + f)      for x = 2^n (1 + f), with √½ <= 1 + f < √2

So n is written to or read from the exponent's bits, and f is small enough for a short polynomial.
"""

import math
from collections.abc import Callable

import numpy as np

from mortdask.conventions import Array
from mortdask.kernels.formulas import polynomial
from mortdask.kernels.llvm import vectors
from mortdask.kernels.llvm.vectors import LANES, VectorBuilder, typed
from mortdask.kernels.symbols import Symbol, Value

_FRACTION_BITS = 23
_FRACTION_MASK = 2**_FRACTION_BITS - 1
_EXPONENT_BIAS = 127
# The bits of the float32s 1 and √½.
_BITS_OF_ONE = 0x3F800000
_BITS_OF_SQRT_HALF = 0x3F3504F3

# 2^x is computed for x within ± this, so that n always fits the exponent's 8 bits.
_EXPONENT_LIMIT = 100.0
# Floats of this size have no room for a fraction, so adding it rounds x to n. The sum's lowest bits
# are then n + 127.
_ROUNDER = 1.5 * 2**_FRACTION_BITS + _EXPONENT_BIAS
# Closer to 0 than this, exp(x) - 1 loses digits, and five terms of its series are more exact.
_SERIES_LIMIT = 0.15
_EXPM1_SERIES = [1 / math.factorial(order) for order in range(5, 0, -1)]
# Comparing with this tiny negative number lets 0 count as having a logarithm, of about -88.
_JUST_BELOW_ZERO = -1e-37

# AVX-512's instructions take one register at a time.
_REGISTER_LANES = 16
_REGISTER = f"<{_REGISTER_LANES} x float>"
# Their last operands say: no fallback values, use all lanes, and round as usual.
_ALL_LANES = f"{_REGISTER} zeroinitializer, i16 -1, i32 4"
_ALL_LANES_TYPES = f"{_REGISTER}, i16, i32"
# The mode in which `reduce` returns x less its nearest whole number.
_TO_NEAREST = "i32 8"


def _avx512_name(instruction: str) -> str:
    return f"@llvm.x86.avx512.mask.{instruction}.ps.512"


AVX512_DECLARATIONS = [
    f"declare {_REGISTER} {_avx512_name('reduce')}({_REGISTER}, i32, {_ALL_LANES_TYPES})",
    f"declare {_REGISTER} {_avx512_name('scalef')}({_REGISTER}, {_REGISTER}, {_ALL_LANES_TYPES})",
]


def _interpolant(
    function: Callable[[Array], Array], degree: int, low: float, high: float
) -> list[float]:
    """Return the coefficients, highest power first, of a polynomial near `function` on a range.

    Interpolating at Chebyshev points spreads the error evenly. The function must be 1 at 0, and the
    constant term is set to exactly that, so that exp(0) is exactly 1.
    """
    series = np.polynomial.Chebyshev.interpolate(function, degree, [low, high])
    rising = series.convert(kind=np.polynomial.Polynomial).coef
    coefficients = [float(np.float32(term)) for term in reversed(rising)]
    coefficients[-1] = 1.0
    return coefficients


# 2^f and log(1 + f) / f, to the precision of a float32.
_EXP2_COEFFICIENTS = _interpolant(np.exp2, 5, -0.5, 0.5)
_LOG1P_COEFFICIENTS = _interpolant(lambda f: np.log1p(f) / f, 8, 0.5**0.5 - 1, 2**0.5 - 1)


def exp(builder: VectorBuilder, x: Symbol) -> Symbol:
    """Return e^x, which is 2^(x log2 e)."""
    return exp2(builder, x * math.log2(math.e))


def exp2(builder: VectorBuilder, x: Symbol) -> Symbol:
    """Return 2^x. Both ways give the same bits from 2^-100 to 2^100, far beyond any real rate."""
    if vectors.AVX512:
        return _exp2_with_avx512(builder, x)
    return _exp2_on_any_processor(builder, x)


def _exp2_on_any_processor(builder: VectorBuilder, x: Value) -> Symbol:
    x = np.minimum(np.maximum(x, -_EXPONENT_LIMIT), _EXPONENT_LIMIT)
    rounded = x + _ROUNDER
    # Moving n + 127 from the lowest bits into those of the exponent makes the float 2^n.
    exponent_bits = builder.reinterpret(rounded, "bits") << _FRACTION_BITS
    two_to_n = builder.reinterpret(exponent_bits, "real")
    n = rounded - _ROUNDER
    two_to_f = polynomial(x - n, _EXP2_COEFFICIENTS)
    # With `*`, the builder would fuse this with a later addition, which AVX-512's way does not.
    return builder.assign(f"fmul {typed(two_to_f)}, {two_to_n.handle}", "real")


def _exp2_with_avx512(builder: VectorBuilder, x: Symbol) -> Symbol:
    """Return 2^x with the instructions `reduce`, which gives f, and `scalef`, which applies 2^n."""
    f = _on_each_register(builder, "reduce", [x], _TO_NEAREST)
    # With `-`, the builder would fuse this with a product that made x, and n would not be whole.
    n = builder.assign(f"fsub {typed(x)}, {f.handle}", "real")
    two_to_f = polynomial(f, _EXP2_COEFFICIENTS)
    return _on_each_register(builder, "scalef", [two_to_f, n])


def expm1(builder: VectorBuilder, x: Value) -> Value:
    """Return e^x - 1, exactly also where x is near 0."""
    series = x * polynomial(x, _EXPM1_SERIES)
    is_small = np.absolute(x) < _SERIES_LIMIT
    return np.where(is_small, series, exp(builder, x) - 1.0)


def log(builder: VectorBuilder, x: Symbol) -> Value:
    """Return the natural logarithm of x, and NaN where x is negative or NaN."""
    # The exponent's bits step up at each power of 2. This offset makes them do so at √2 times each.
    bits = builder.reinterpret(x, "bits") + (_BITS_OF_ONE - _BITS_OF_SQRT_HALF)
    # Taking the offset back from the fraction alone leaves a float from √½ to √2.
    one_plus_f = builder.reinterpret((bits & _FRACTION_MASK) + _BITS_OF_SQRT_HALF, "real")
    f = one_plus_f - 1.0
    n = builder.to_real((bits >> _FRACTION_BITS) - _EXPONENT_BIAS)
    logarithm = n * math.log(2) + f * polynomial(f, _LOG1P_COEFFICIENTS)
    return np.where(x > _JUST_BELOW_ZERO, logarithm, math.nan)


def _on_each_register(
    builder: VectorBuilder, instruction: str, arguments: list[Symbol], mode: str | None = None
) -> Symbol:
    """Cut vectors into registers, apply an AVX-512 instruction to each, and join the results."""
    results = []
    for start in range(0, LANES, _REGISTER_LANES):
        lanes = range(start, start + _REGISTER_LANES)
        operands = []
        for argument in arguments:
            register = _take_lanes(builder, argument.handle, "poison", LANES, lanes)
            operands.append(f"{_REGISTER} {register}")
        if mode is not None:
            operands.append(mode)
        operands.append(_ALL_LANES)
        call = f"call {_REGISTER} {_avx512_name(instruction)}({', '.join(operands)})"
        results.append(builder.assign(call, "real").handle)
    return _joined(builder, results)


def _joined(builder: VectorBuilder, registers: list[str]) -> Symbol:
    """Return registers end to end as one vector. LLVM joins only two of equal width at a time."""
    pieces = registers
    width = _REGISTER_LANES
    while len(pieces) > 1:
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        both = range(2 * width)
        pieces = [_take_lanes(builder, left, right, width, both) for left, right in pairs]
        width *= 2
    return Symbol(builder, pieces[0], "real")


def _take_lanes(builder: VectorBuilder, left: str, right: str, width: int, lanes: range) -> str:
    """Return the name of `concatenate([left, right])[lanes]`, for vectors of `width` floats."""
    vector = f"<{width} x float>"
    listed = ", ".join(f"i32 {lane}" for lane in lanes)
    selection = f"<{len(lanes)} x i32> <{listed}>"
    instruction = f"shufflevector {vector} {left}, {vector} {right}, {selection}"
    return builder.assign(instruction, "real").handle
