"""Principal components of a table by (year, age), and the log-bilinear law over them."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from mortdask.conventions import Array
from mortdask.errors import FitError
from mortdask.kernels.law import Gives, Law


def principal_components(centred: Array, count: int) -> tuple[Array, Array]:
    """Indices (year, component) and unit age vectors (component, age) whose sums are positive."""
    if count >= min(centred.shape):
        raise FitError(
            f"{count} component(s) need more years and ages than that, "
            f"and there are {centred.shape[0]} years and {centred.shape[1]} ages"
        )
    left, values, right = np.linalg.svd(centred, full_matrices=False)
    signs = np.where(right[:count].sum(axis=1) < 0, -1.0, 1.0)
    return left[:, :count] * values[:count] * signs, right[:count] * signs[:, None]


def numbered(letter: str, rows: Array) -> dict[str, Array]:
    return {f"{letter}{number}": row for number, row in enumerate(rows, 1)}


def bilinear(v: Mapping[str, Any], count: int, scale: float) -> Any:
    """scale (a + b1 k1 + b2 k2 + ...)"""
    return sum(((scale * v[f"b{i}"]) * v[f"k{i}"] for i in range(1, count + 1)), scale * v["a"])


@cache
def log_bilinear_law(count: int, gives: Gives = "mx", log_base: float = 1.0) -> Law:
    def formula(v: Any) -> Any:
        # In base 2 the kernel saves a multiplication at every age: the terms are scaled beforehand.
        value = np.exp2(bilinear(v, count, log_base / np.log(2)))
        return np.minimum(value, 1.0) if gives == "qx" else value

    return Law.of(formula, gives, [f"k{i}" for i in range(1, count + 1)])
