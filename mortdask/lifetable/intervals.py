"""What happens within one year of age.

With m the central death rate, and a the share of the year that those who die have lived,

    L / l = 1 / (1 + (1 - a) m),    q = m L / l,    m = q / (1 - (1 - a) q).

a is a half, except for infants, for whom Andreev and Kingkade (2015) give it as a function of m.

The fused kernels trace these functions too, so they use only what a law may use. Their arguments
are typed `Any` because they may be arrays or traced values.
"""

from typing import Any

import numpy as np

from mortdask.conventions import Array

# a0 falls along one line in m0, rises along another, and then is flat. A rule holds the intercept
# and slope of the first line, those of the second, and the flat level.
_FEMALE = np.array([0.14903, -2.05527, 0.04667, 3.88089, 0.31411])
_MALE = np.array([0.14929, -1.99545, 0.02832, 3.26021, 0.29915])
INFANT_RULES: dict[str, Array] = {"female": _FEMALE, "male": _MALE, "total": (_FEMALE + _MALE) / 2}

# Keeps ratios defined where a survival curve has underflowed: nobody outlives such an age.
_VANISHED = 1e-26


def infant_ax(m0: Any, rule: Any) -> Any:
    """Return the share of their first year that infants who die have lived."""
    m0 = np.maximum(m0, 0.0)
    falling_line = rule[0] + rule[1] * m0
    rising_line = rule[2] + rule[3] * m0
    return np.minimum(np.maximum(falling_line, rising_line), rule[4])


def years_lived(mx: Any, ax: Any) -> Any:
    """Return L / l, the years that a person who reaches an age lives within it.

    Where `ax` would put q above 1, everyone dies, after 1 / m years on average.
    """
    return 1.0 / np.maximum(1.0 + (1.0 - ax) * mx, mx)


def rate_of_probability(qx: Any, ax: Any) -> Any:
    """Return the central rate m that gives the death probability q."""
    return qx / (1.0 - (1.0 - ax) * qx)


def infant_rate(q0: Any, rule: Any) -> Any:
    """Return m0 for a given q0. Two rounds settle a0, which itself depends on m0."""
    m0 = rate_of_probability(q0, infant_ax(q0, rule))
    return rate_of_probability(q0, infant_ax(m0, rule))


def death_probability_between(start: Any, end: Any) -> Any:
    """Return the death probability q between two points of a survival curve.

    The curve never rises, so the floor at zero removes only rounding error.
    """
    return (np.maximum(start - end, 0.0) + _VANISHED) / (start + _VANISHED)


def rate_between(start: Any, end: Any) -> Any:
    """Return the m that goes with `death_probability_between`, with one division for two."""
    deaths = np.maximum(start - end, 0.0) + _VANISHED
    return deaths / (start + _VANISHED - 0.5 * deaths)
