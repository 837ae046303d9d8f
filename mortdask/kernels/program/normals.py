"""Standard normal numbers from random bits, as z = √2 erfinv(x) for x uniform on (-1, 1).

Giles (2011) gives the inverse error function to single precision. With w = -log((1 - x)(1 + x)),

    erfinv(x) = x P(w - 2.5)    in the centre, where w < 5,
    erfinv(x) = x Q(√w - 3)     in the tails.

Each word gives exactly one number. A method that rejects some words could not be addressed.
"""

import numpy as np

from mortdask.kernels.builder import Builder
from mortdask.kernels.formulas import UNIFORM_BITS, UNUSED_BITS, polynomial
from mortdask.kernels.symbols import Symbol, Value

# The coefficients of P and of Q, from the highest power down.
_CENTRE = (
    2.81022636e-08,
    3.43273939e-07,
    -3.5233877e-06,
    -4.39150654e-06,
    0.00021858087,
    -0.00125372503,
    -0.00417768164,
    0.246640727,
    1.50140941,
)
_TAILS = (
    -0.000200214257,
    0.000100950558,
    0.00134934322,
    -0.00367342844,
    0.00573950773,
    -0.0076224613,
    0.00943887047,
    1.00167406,
    2.83297682,
)
# The last float32 below 5.
_LAST_CENTRAL_W = float(np.nextafter(np.float32(5), np.float32(0)))
# (-1, 1) is cut into equal bins of this width. x is the middle of one, so it is never -1 or 1.
_BIN_WIDTH = 2.0 / 2**UNIFORM_BITS


def standard_normal(builder: Builder, word: Symbol) -> Value:
    """Return the standard normal number that a random word of 32 bits stands for."""
    bin_number = builder.to_real(word >> UNUSED_BITS)
    x = bin_number * _BIN_WIDTH + (_BIN_WIDTH / 2 - 1.0)
    w = -np.log((1.0 - x) * (1.0 + x))
    factor = builder.variable(polynomial(w - 2.5, _CENTRE))
    # One number in 300 is in a tail. Draws that run in step with it keep the value they have.
    is_in_tail = w > _LAST_CENTRAL_W
    with builder.when(builder.in_any_draw(is_in_tail)):
        in_tails = polynomial(np.sqrt(w) - 3.0, _TAILS)
        builder.set(factor, builder.apply("where", is_in_tail, in_tails, builder.get(factor)))
    return builder.get(factor) * x * 2.0**0.5
