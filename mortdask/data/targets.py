"""Paths of life expectancy, such as the UN's, by population and sex."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mortdask.conventions import SEXES, Array, SeriesKey
from mortdask.data.named_columns import read_records
from mortdask.data.records import Records
from mortdask.data.vocabulary.labels import period_of, sex_of, text_of
from mortdask.errors import InputError

_VALUE_COLUMNS = ("ex", "e0", "median", "value")
_ALIASES = {
    "period": "year",
    "time": "year",
    "country": "population",
    "location": "population",
    "e0": "e0",
}
_HIGHEST_EXPECTANCY = 120

# The years and the values of each path, by (population, sex). Either of those is empty where the
# path holds for all.
Paths = dict[tuple[str, str], tuple[Array, Array]]


class _Target(NamedTuple):
    """The life expectancy that is wanted in one year."""

    series: SeriesKey
    year: int
    expectancy: float

    @property
    def name(self) -> str:
        words = (self.series.population, self.series.sex, str(self.year))
        return " ".join(filter(None, words))


def _value_columns(records: Records, path: Path) -> dict[str, str]:
    """Return the columns of life expectancies, each with the sex that its heading names, or ""."""
    by_sex = {}
    for name in records.columns:
        sex = sex_of(name)
        if sex:
            by_sex[name] = sex
    if by_sex:
        return by_sex
    names = [name for name in _VALUE_COLUMNS if name in records.columns]
    if len(names) != 1:
        raise InputError(
            f"{path}: it needs one column of {', '.join(_VALUE_COLUMNS)}, or one for each sex"
        )
    return {names[0]: ""}


def _targets_in_file(path: Path) -> list[_Target]:
    """Return the targets of a table. That of a period stands at its middle year."""
    records = read_records(path, required=["year"], aliases=_ALIASES)
    periods = records.coded("year").mapped(lambda cell: period_of(text_of(cell)))
    lacks_period = np.array([period is None for period in periods])
    records.refuse(lacks_period, "is not a year or period", "year")
    columns = _value_columns(records, path)
    populations = records.texts("population")
    sexes = records.sexes("sex").tolist()

    targets = []
    for name, sex_of_column in columns.items():
        rows = zip(populations, sexes, periods, records.numbers(name), strict=True)
        for population, sex_of_row, period, expectancy in rows:
            series = SeriesKey(population, sex_of_column or sex_of_row)
            targets.append(_Target(series, period.middle, expectancy))
    return targets


def _targets_given(source: Any) -> list[_Target]:
    """Return the targets in pairs of year and value, or in a mapping of years, perhaps by sex."""
    is_by_sex = isinstance(source, Mapping) and set(source) <= set(SEXES)
    by_sex = source if is_by_sex else {"": source}
    targets = []
    try:
        for sex, path in by_sex.items():
            for year, expectancy in dict(path).items():
                targets.append(_Target(SeriesKey("", sex), int(year), float(expectancy)))
    except (TypeError, ValueError):
        raise InputError("expected years with their values, as { 2050 = 85 }, or a file") from None
    return targets


def read_paths(source: Any, folder: Path) -> Paths:
    """Return the paths that a scenario's `target_ex` gives.

    `source` is the name of a file in `folder`, pairs of year and value, or a mapping from years to
    values. The last two may be given for each sex.
    """
    is_file = isinstance(source, str)
    targets = _targets_in_file(folder / source) if is_file else _targets_given(source)

    by_series: dict[SeriesKey, dict[int, float]] = {}
    for target in targets:
        by_year = by_series.setdefault(target.series, {})
        if target.year in by_year:
            raise InputError(
                f"there are two values for {target.name}; keep one variant or revision"
            )
        if not 0 < target.expectancy < _HIGHEST_EXPECTANCY:
            raise InputError(f"{target.expectancy:g} is no life expectancy, for {target.name}")
        by_year[target.year] = target.expectancy

    paths: Paths = {}
    for series, by_year in by_series.items():
        years = sorted(by_year)
        paths[series] = (np.array(years), np.array([by_year[year] for year in years]))
    return paths


def path_of(paths: Paths, population: str, sex: str) -> tuple[Array, Array]:
    """Return the years and values of the most specific path that holds for a population and sex."""
    for key in ((population, sex), (population, ""), ("", sex), ("", "")):
        if key in paths:
            return paths[key]
    raise InputError(
        f"it has no path for {population}/{sex}; `populations` and `sexes` leave one out"
    )
