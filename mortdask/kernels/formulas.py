"""Steps that the reference runs on arrays, and that the kernels' program runs on symbols."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from mortdask.kernels.symbols import Value
from mortdask.lifetable.intervals import rate_of_probability, years_lived

# One call of Philox gives four random words of 32 bits, and each word makes one normal number.
NORMALS_PER_CALL = 4
# A uniform number is made of a word's highest 23 bits, which a float32 holds exactly.
UNIFORM_BITS = 23
UNUSED_BITS = 32 - UNIFORM_BITS

# The constants that Philox4x32-10 was published with.
_PHILOX_ROUNDS = 10
_MULTIPLIER_0 = 0xD2511F53
_MULTIPLIER_1 = 0xCD9E8D57
_KEY_STEP_0 = 0x9E3779B9
_KEY_STEP_1 = 0xBB67AE85

# Keeps the logarithm of a rate of zero finite.
_TINY_RATE = 1e-12
# An additive jump-off could take q below zero; it stops at this share of the model's own q.
_LOWEST_SHARE = 0.05


def philox(
    counter: Sequence[Value], key: Sequence[Value], high_word: Callable[[Value, int], Value]
) -> list[Value]:
    """Return four random words for a counter of four words and a key of two.

    This is Philox4x32-10 (Salmon and others, 2011). It has no state: it scrambles the counter, so
    any random number can be made without making those before it. Words have 32 bits, so `*` keeps
    the lower half of a product, and `high_word` must return the upper half.
    """
    words = list(counter)
    key_0, key_1 = key
    for _ in range(_PHILOX_ROUNDS):
        words = [
            high_word(words[2], _MULTIPLIER_1) ^ words[1] ^ key_0,
            words[2] * _MULTIPLIER_1,
            high_word(words[0], _MULTIPLIER_0) ^ words[3] ^ key_1,
            words[0] * _MULTIPLIER_0,
        ]
        key_0 = key_0 + _KEY_STEP_0
        key_1 = key_1 + _KEY_STEP_1
    return words


def polynomial(x: Value, coefficients: Sequence[float]) -> Value:
    """Return a polynomial in x by Horner's rule. The highest power's coefficient comes first."""
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return value


def adjusted(mx: Value, adjustments: Mapping[str, Value]) -> Value:
    """Return a law's rate after those of a projection's adjustments that are present.

    First `shift` is added to q, then m is raised to `power`, and then multiplied by `factor`.
    """
    if "shift" in adjustments:
        qx = mx * years_lived(mx, 0.5)
        shifted = np.maximum(qx + adjustments["shift"], _LOWEST_SHARE * qx)
        mx = rate_of_probability(np.minimum(shifted, 1.0), 0.5)
    if "power" in adjustments:
        mx = np.exp(adjustments["power"] * np.log(mx + _TINY_RATE))
    if "factor" in adjustments:
        mx = mx * adjustments["factor"]
    return mx
