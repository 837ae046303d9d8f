"""What the formulas of the laws have in common."""

from collections.abc import Callable, Mapping
from typing import TypeAlias

from mortdask.conventions import Array
from mortdask.kernels.law import Inputs
from mortdask.kernels.symbols import Value

Formula: TypeAlias = Callable[[Inputs], Value]

# Stands in for zero under a logarithm or a fraction bar, since a law cannot branch.
TINY = 1e-30


def as_columns(by_year: Mapping[str, Array]) -> dict[str, Array]:
    """Return yearly parameters as columns, so that a formula of them gives (year, age)."""
    return {name: values[:, None] for name, values in by_year.items()}


def in_last_year(by_year: Mapping[str, Array]) -> dict[str, float]:
    """Return each yearly parameter's last value."""
    return {name: values[-1] for name, values in by_year.items()}
