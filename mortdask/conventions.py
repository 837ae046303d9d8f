"""Names and constants that every layer shares."""

from typing import Any, Literal, NamedTuple, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sex: TypeAlias = Literal["female", "male", "total"]

SEXES: tuple[Sex, ...] = ("female", "male", "total")
COORDINATES = ("population", "sex", "model", "scenario")
BASELINE = "baseline"
RADIX = 100_000.0
TOP_AGE = 110
DEFAULT_AGES = (0, 20, 40, 65, 80)
QUANTILES = (0.025, 0.1, 0.5, 0.9, 0.975)


class Unit(NamedTuple):
    """One fit. With a scenario's label, one forecast."""

    population: str
    sex: str
    model: str

    def __str__(self) -> str:
        return "/".join(self)
