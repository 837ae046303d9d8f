"""Paths of life expectancy, such as the UN's, by population and sex."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mortdask.conventions import SEXES, Array
from mortdask.data.named_columns import read_records
from mortdask.data.vocabulary.labels import period_of, sex_of, text_of
from mortdask.errors import InputError

_VALUES = ("ex", "e0", "median", "value")
_ALIASES = {"period": "year", "time": "year", "country": "population", "location": "population"}
# By (population, sex), either of which is empty where the path holds for all: years and values.
Paths = dict[tuple[str, str], tuple[Array, Array]]


def _in_file(path: Path) -> list[tuple[str, str, int, float]]:
    records = read_records(path, ["year"], (), _ALIASES | {"e0": "e0"})
    years = records.coded("year").mapped(lambda cell: period_of(text_of(cell)))
    records.refuse(np.array([year is None for year in years]), "is not a year or period", "year")
    columns = {name: sex for name in records.columns if (sex := sex_of(name))}
    columns = columns or {name: "" for name in _VALUES if name in records.columns}
    if not columns or [*columns.values()].count("") > 1:
        raise InputError(
            f"{path}: it needs one column of {', '.join(_VALUES)}, or one for each sex"
        )
    labels = [*zip(records.texts("population"), records.sexes("sex").tolist(), years, strict=True)]
    return [
        (population, own or sex, period.middle, value)
        for name, own in columns.items()
        for (population, sex, period), value in zip(labels, records.numbers(name), strict=True)
    ]


def read_paths(source: Any, folder: Path) -> Paths:
    """From a file, from pairs of year and value, or from a mapping of years, perhaps by sex."""
    if isinstance(source, str):
        rows = _in_file(folder / source)
    else:
        by_sex = source if isinstance(source, Mapping) and {*source} <= {*SEXES} else {"": source}
        try:
            rows = [
                ("", sex, int(year), float(value))
                for sex, own in by_sex.items()
                for year, value in dict(own).items()
            ]
        except (TypeError, ValueError):
            raise InputError(
                "expected years with their values, as { 2050 = 85 }, or a file"
            ) from None
    found: dict[tuple[str, str], dict[int, float]] = {}
    for population, sex, year, value in rows:
        path, name = (
            found.setdefault((population, sex), {}),
            " ".join(filter(None, (population, sex, str(year)))),
        )
        if year in path:
            raise InputError(f"there are two values for {name}; keep one variant or revision")
        if not 0 < value < 120:
            raise InputError(f"{value:g} is no life expectancy, for {name}")
        path[year] = value
    return {
        key: (np.array(sorted(path)), np.array([path[y] for y in sorted(path)]))
        for key, path in found.items()
    }


def path_of(paths: Paths, population: str, sex: str) -> tuple[Array, Array]:
    for key in ((population, sex), (population, ""), ("", sex), ("", "")):
        if key in paths:
            return paths[key]
    raise InputError(
        f"it has no path for {population}/{sex}; `populations` and `sexes` leave one out"
    )
