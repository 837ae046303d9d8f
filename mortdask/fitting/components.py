"""Principal components of a table by (year, age), and the law that is built on them.

    log m(x,t) = a(x) + b1(x) k1(t) + b2(x) k2(t) + ...

Each k is a period index, and its b says how each age responds to it (Lee and Carter, 1992).
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import FitError
from mortdask.kernels.law import Gives, Inputs, Law


class Components(NamedTuple):
    """The indices k by (year, component), and the age vectors b by (component, age)."""

    k: Array
    b: Array


def principal_components(centred: Array, count: int) -> Components:
    """Return the `count` components whose k @ b is nearest to the table, by SVD.

    Each age vector has unit length, and the sign that makes its sum positive.
    """
    n_years, n_ages = centred.shape
    if count >= min(n_years, n_ages):
        raise FitError(
            f"{count} component(s) need more years and ages than that, "
            f"and there are {n_years} years and {n_ages} ages"
        )
    by_year, strengths, by_age = np.linalg.svd(centred, full_matrices=False)
    k = by_year[:, :count] * strengths[:count]
    b = by_age[:count]
    signs = np.where(b.sum(axis=1) < 0, -1.0, 1.0)
    return Components(k * signs, b * signs[:, None])


def numbered(letter: str, rows: Array) -> dict[str, Array]:
    """Return the rows under the names that a law reads them by, such as b1, b2 and b3."""
    return {f"{letter}{number}": row for number, row in enumerate(rows, 1)}


def index_names(count: int) -> list[str]:
    """Return the names of `count` period indices: k1, k2 and so on."""
    return [f"k{number}" for number in range(1, count + 1)]


def bilinear(v: Inputs | Mapping[str, Any], count: int, scale: float) -> Any:
    """Return scale * (a + b1 k1 + b2 k2 + ...) for `count` components, as part of a law.

    The scale is applied to a and each b, where it costs one multiplication for all draws.
    """
    total = scale * v["a"]
    for number in range(1, count + 1):
        total = total + (scale * v[f"b{number}"]) * v[f"k{number}"]
    return total


@cache
def log_bilinear_law(count: int, gives: Gives = "mx", log_base: float = 1.0) -> Law:
    """Return the law whose logarithm is a + b1 k1 + b2 k2 + ..., for `count` components.

    `log_base` is the natural logarithm of that logarithm's base, so log(10) for common logarithms.
    """

    def formula(v: Inputs) -> Any:
        # The kernel's exponential works in base 2, so this saves a multiplication at every age.
        value = np.exp2(bilinear(v, count, log_base / np.log(2)))
        return np.minimum(value, 1.0) if gives == "qx" else value

    return Law.of(formula, gives, index_names(count))
