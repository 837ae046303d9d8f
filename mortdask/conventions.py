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
# The number of next years that one-year capital simulates.
DEFAULT_REFITS = 2000
QUANTILES = (0.025, 0.1, 0.5, 0.9, 0.975)


class SeriesKey(NamedTuple):
    """Names the observed mortality of one population and sex."""

    population: str
    sex: str

    def __str__(self) -> str:
        return "/".join(self)


class Unit(NamedTuple):
    """Names one fit: a model, by its label in the job, on one series."""

    population: str
    sex: str
    model: str

    @property
    def series_key(self) -> SeriesKey:
        return SeriesKey(self.population, self.sex)

    def __str__(self) -> str:
        return "/".join(self)


class ForecastKey(NamedTuple):
    """Names one forecast: a fit under one scenario."""

    population: str
    sex: str
    model: str
    scenario: str

    def __str__(self) -> str:
        return "/".join(self)
