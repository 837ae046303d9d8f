"""What happens within one year of age.

The fused kernels trace these functions too, so they use only what a law may use.
"""

from typing import Any

import numpy as np

from mortdask.conventions import Array

# Andreev and Kingkade (2015): a0 falls along one line in m0, rises along another, then is flat.
_FEMALE = np.array([0.14903, -2.05527, 0.04667, 3.88089, 0.31411])
_MALE = np.array([0.14929, -1.99545, 0.02832, 3.26021, 0.29915])
INFANT_RULES: dict[str, Array] = {"female": _FEMALE, "male": _MALE, "total": (_FEMALE + _MALE) / 2}

# Keeps ratios defined where a survival curve has underflowed: nobody outlives such an age.
_VANISHED = 1e-26


def infant_ax(m0: Any, rule: Any) -> Any:
    """The share of their first year that infants who die have lived."""
    m0 = np.maximum(m0, 0.0)
    return np.minimum(np.maximum(rule[0] + rule[1] * m0, rule[2] + rule[3] * m0), rule[4])


def years_lived(mx: Any, ax: Any) -> Any:
    """Lx / lx. Where `ax` would put q above 1, everyone dies, after 1 / m years on average."""
    return 1.0 / np.maximum(1.0 + (1.0 - ax) * mx, mx)


def rate_of_probability(qx: Any, ax: Any) -> Any:
    return qx / (1.0 - (1.0 - ax) * qx)


def infant_rate(q0: Any, rule: Any) -> Any:
    """m0 for a given q0. Two rounds settle a0, which depends on m0."""
    m0 = rate_of_probability(q0, infant_ax(q0, rule))
    return rate_of_probability(q0, infant_ax(m0, rule))


def probability_of_survival(start: Any, end: Any) -> Any:
    """q between two points of a falling survival curve; the floor removes only rounding error."""
    return (np.maximum(start - end, 0.0) + _VANISHED) / (start + _VANISHED)
