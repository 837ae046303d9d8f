"""The groups under `observed`: the data of each population and sex, in all their source's years."""

from collections.abc import Sequence

from mortdask.conventions import SeriesKey
from mortdask.data.series import Series
from mortdask.store.arrays import DamageError, Variable
from mortdask.store.files import Files
from mortdask.store.groups import (
    EncodedDataset,
    Group,
    encode_dataset,
    group_path,
    make_parents,
    write_datasets,
)

# The tables of a series that are kept, all by (year, age), and their units.
_UNITS = {"mx": "1/year", "deaths": "persons", "exposure": "person-years", "other_sex": "1/year"}
_SERIES_AT_ONCE = 64


def observed_path(key: SeriesKey) -> str:
    return group_path("observed", key.population, key.sex)


def read_observed(files: Files, key: SeriesKey, checksum: str | None) -> Series:
    """Return a series, or raise `DamageError` if what is stored does not have this checksum."""
    return _series_in(Group.read(files, observed_path(key)), key, checksum)


def _series_in(group: Group, key: SeriesKey, checksum: str | None) -> Series:
    arrays = {name: variable.values for name, variable in group.variables().items()}
    tables = {name: arrays[name] for name in _UNITS if name in arrays}
    try:
        series = Series(
            population=key.population,
            sex=key.sex,
            years=arrays["year"],
            ages=arrays["age"],
            widths=arrays["width"],
            notes=tuple(group.texts("notes")),
            **tables,
        )
        shape = (len(series.years), len(series.ages))
        shapes_agree = all(table.shape == shape for table in tables.values())
        is_intact = shapes_agree and series.checksum == checksum
    except (KeyError, TypeError, ValueError):
        is_intact = False  # An array is missing, or is not what its name says.
    if not is_intact:
        raise DamageError(group.path)
    return series


def _key_of(series: Series) -> SeriesKey:
    return SeriesKey(series.population, series.sex)


def _holds(group: Group, series: Series) -> bool:
    try:
        _series_in(group, _key_of(series), series.checksum)
    except DamageError:
        return False
    return True


def write_observed(files: Files, all_series: Sequence[Series]) -> None:
    """Write those of some series that are not stored intact already, many at a time."""
    for start in range(0, len(all_series), _SERIES_AT_ONCE):
        batch = all_series[start : start + _SERIES_AT_ONCE]
        paths = [observed_path(_key_of(series)) for series in batch]
        make_parents(files, *paths)
        datasets = []
        for series, group in zip(batch, Group.read_many(files, paths), strict=True):
            if not _holds(group, series):
                datasets.append(_encoded(series, group.path))
        write_datasets(files, datasets)


def _encoded(series: Series, path: str) -> EncodedDataset:
    variables = {
        "year": Variable(("year",), series.years),
        "age": Variable(("age",), series.ages),
        "width": Variable(("age",), series.widths, {"units": "years"}),
    }
    for name, units in _UNITS.items():
        table = getattr(series, name)
        if table is not None:
            variables[name] = Variable(("year", "age"), table, {"units": units})
    return encode_dataset(path, variables, {"notes": series.notes})
