"""Steps that the reference runs on arrays and the kernels trace on symbols."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mortdask.lifetable.intervals import rate_of_probability, years_lived

NORMALS_PER_CALL = 4
_TINY_RATE = 1e-12
# An additive jump-off could take q below zero; it stops at this share of the model's own q.
_LOWEST_SHARE = 0.05


def philox(
    counter: Sequence[Any], key: Sequence[Any], high_word: Callable[[Any, int], Any]
) -> tuple[Any, ...]:
    """Philox4x32-10 (Salmon and others, 2011): four random words for a counter and a key."""
    (a, b, c, d), (k0, k1) = counter, key
    for _ in range(10):
        a, b, c, d = (
            high_word(c, 0xCD9E8D57) ^ b ^ k0,
            c * 0xCD9E8D57,
            high_word(a, 0xD2511F53) ^ d ^ k1,
            a * 0xD2511F53,
        )
        k0, k1 = k0 + 0x9E3779B9, k1 + 0xBB67AE85
    return a, b, c, d


def polynomial(x: Any, coefficients: Sequence[Any]) -> Any:
    """Horner's rule, highest power first."""
    value = coefficients[0]
    for coefficient in coefficients[1:]:
        value = value * x + coefficient
    return value


def adjusted(mx: Any, adjustments: Mapping[str, Any]) -> Any:
    """Apply a projection's adjustments to the law's rate."""
    if "shift" in adjustments:
        qx = mx * years_lived(mx, 0.5)
        qx = np.minimum(np.maximum(qx + adjustments["shift"], _LOWEST_SHARE * qx), 1.0)
        mx = rate_of_probability(qx, 0.5)
    if "power" in adjustments:
        mx = np.exp(adjustments["power"] * np.log(mx + _TINY_RATE))
    return mx * adjustments["factor"] if "factor" in adjustments else mx
