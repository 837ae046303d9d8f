"""exp and log for vectors of float64, made of simple arithmetic and moves of bits.

A float64 is stored as a sign, an exponent n + 1023 in 11 bits, and a fraction in 52 bits. So

    exp x = 2^n exp r                 for the whole number n nearest to x / log 2, r = x - n log 2
    log x = n log 2 + log(1 + f)      for x = 2^n (1 + f), with √½ <= 1 + f < √2

where n is written to or read from the exponent's bits, and r and f are small enough for a series.
The results are within two units of the last place. They overflow, underflow and are NaN where
NumPy's are.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from mortdask.kernels.float64.printer import BITS, VECTOR, Printer
from mortdask.kernels.formulas import polynomial
from mortdask.kernels.symbols import Value

_FRACTION_BITS = 52
_FRACTION_MASK = 2**_FRACTION_BITS - 1
_EXPONENT_BIAS = 1023
# The bits of the float64s 1, √½ and 2^52.
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD
_BITS_OF_TWO_TO_52 = 0x4330000000000000
# Floats of this size have no room for a fraction, so adding it rounds x to n. The sum's lowest bits
# are then n + 1023.
_ROUNDER = 1.5 * 2**_FRACTION_BITS + _EXPONENT_BIAS
# 2^x is 0 or infinite well within ± this.
_EXPONENT_LIMIT = 1100.0
# Smaller numbers than this have no exponent to read.
_SMALLEST_NORMAL = 2.0**-1022

# log 2 as a sum. The first part has so few digits that its product with n is exact.
_LOG_2_HIGH = 6.93147180369123816490e-01
_LOG_2_LOW = 1.90821492927058770002e-10

# The series' coefficients, with the highest power's first.
# (exp r - 1 - r) / r², for |r| <= log 2 / 2
_EXP_SERIES = [1 / math.factorial(order) for order in range(13, 1, -1)]
# The same for |r| < 1
_EXPM1_SERIES = [1 / math.factorial(order) for order in range(19, 1, -1)]
# (log((1 + s) / (1 - s)) - 2s) / s³ in powers of s², for |s| < 0.172
_LOG_SERIES = [2 / order for order in range(21, 1, -2)]


def _series(x: Value, coefficients: Sequence[float]) -> Value:
    """Return a polynomial with an even number of coefficients.

    Its odd and even powers are summed apart, so that the processor can work on both at once.
    """
    square = x * x
    return x * polynomial(square, coefficients[::2]) + polynomial(square, coefficients[1::2])


def _limited(x: Value, limit: float) -> Value:
    """Return x clipped to ± limit. A NaN stays."""
    x = np.where(x > limit, limit, x)
    return np.where(x < -limit, -limit, x)


def _nearest_whole(x: Value) -> Value:
    return (x + _ROUNDER) - _ROUNDER


def _two_to(n: Value) -> Value:
    """Return 2^n for a whole n from -1022 to 1023."""
    exponent_bits = n.code.view(n + _ROUNDER, BITS) << _FRACTION_BITS
    return n.code.view(exponent_bits, VECTOR)


def _scaled_exp(n: Value, r: Value) -> Value:
    """Return 2^n exp r."""
    exp_r = 1.0 + (r + r * r * _series(r, _EXP_SERIES))
    # Each half of n fits the exponent's bits, and the last product overflows or underflows rightly.
    half = _nearest_whole(0.5 * n)
    return exp_r * _two_to(half) * _two_to(n - half)


def _exp(x: Value) -> Value:
    x = _limited(x, _EXPONENT_LIMIT * math.log(2))
    n = _nearest_whole(x * math.log2(math.e))
    r = (x - n * _LOG_2_HIGH) - n * _LOG_2_LOW
    return _scaled_exp(n, r)


def _exp2(x: Value) -> Value:
    x = _limited(x, _EXPONENT_LIMIT)
    n = _nearest_whole(x)
    return _scaled_exp(n, (x - n) * math.log(2))


def _expm1(x: Value) -> Value:
    near_zero = x * (1.0 + x * _series(x, _EXPM1_SERIES))
    return np.where(x * x < 1.0, near_zero, _exp(x) - 1.0)


def _log(x: Value) -> Value:
    code = x.code
    is_tiny = x < _SMALLEST_NORMAL
    normal = np.where(is_tiny, x * 2.0**_FRACTION_BITS, x)
    bias = np.where(is_tiny, _EXPONENT_BIAS + _FRACTION_BITS, _EXPONENT_BIAS)

    # The exponent's bits step up at each power of 2. This offset makes them do so at √2 times each.
    bits = code.view(normal, BITS) + (_BITS_OF_ONE - _BITS_OF_SQRT_HALF)
    # Taking the offset back from the fraction alone leaves a float from √½ to √2.
    f = code.view((bits & _FRACTION_MASK) + _BITS_OF_SQRT_HALF, VECTOR) - 1.0
    # A whole number that is written into the fraction of 2^52 is added to it.
    raised_exponent = code.view((bits >> _FRACTION_BITS) | _BITS_OF_TWO_TO_52, VECTOR)
    n = raised_exponent - 2.0**_FRACTION_BITS - bias

    # 1 + f is (1 + s) / (1 - s), and 2s is f - s f. The small terms are added first.
    s = f / (2.0 + f)
    square = s * s
    below_f = s * (f - square * _series(square, _LOG_SERIES))
    logarithm = n * _LOG_2_HIGH + (f - (below_f - n * _LOG_2_LOW))

    if_not_positive = np.where(x == 0.0, -math.inf, math.nan)
    if_positive = np.where(x < math.inf, logarithm, math.inf)
    return np.where(x > 0.0, if_positive, if_not_positive)


_FORMULAS: dict[str, Callable[[Value], Value]] = {
    "exp": _exp,
    "exp2": _exp2,
    "expm1": _expm1,
    "log": _log,
}


@cache
def _definition(name: str) -> str:
    """Return the source of the function that a printer calls for NumPy's function of this name."""
    code = Printer(f"vector_{name}", {"x": VECTOR})
    return code.helper_source(_FORMULAS[name](code.arguments["x"]))


def whole_source(code: Printer) -> str:
    """Return the source of a printed function, after those of the functions that it calls."""
    definitions = [_definition(name) for name in sorted(code.called)]
    return "\n".join([*definitions, code.source()])
