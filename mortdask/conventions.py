"""Names and constants that every layer shares."""

from typing import Any, Literal, NamedTuple, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Sex: TypeAlias = Literal["female", "male", "total"]

SEXES: tuple[Sex, ...] = ("female", "male", "total")
# The names that tell one forecast of a store from another.
COORDINATES = ("population", "sex", "model", "scenario")
# The scenario that changes nothing, which every job has.
BASELINE = "baseline"
# The survivors l(x) at a life table's first age.
RADIX = 100_000.0
# The open last age of a life table.
TOP_AGE = 110
# The ages that a store keeps, unless the job names others.
DEFAULT_AGES = (0, 20, 40, 65, 80)
# The quantiles that every summary has.
QUANTILES = (0.025, 0.1, 0.5, 0.9, 0.975)


class SeriesKey(NamedTuple):
    """Names the observed mortality of one population and sex."""

    population: str
    sex: str

    @classmethod
    def from_name(cls, name: str) -> "SeriesKey":
        """Return the key that is written as `name`. A population's own name may hold a slash."""
        population, _, sex = name.rpartition("/")
        return cls(population, sex)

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
