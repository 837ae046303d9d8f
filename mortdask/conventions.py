"""Names and constants that every layer shares."""

from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sex: TypeAlias = Literal["female", "male", "total"]

SEXES: tuple[Sex, ...] = ("female", "male", "total")
BASELINE = "baseline"
RADIX = 100_000.0
TOP_AGE = 110
DEFAULT_AGES = (0, 20, 40, 65, 80)
QUANTILES = (0.025, 0.1, 0.5, 0.9, 0.975)
