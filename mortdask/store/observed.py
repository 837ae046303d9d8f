"""The groups under `observed`: the data of each population and sex, in all their source's years."""

from mortdask.conventions import SeriesKey
from mortdask.data.series import Series
from mortdask.store.arrays import DamageError, Variable
from mortdask.store.files import Files
from mortdask.store.groups import Group, group_path, make_parents, write_dataset

# The tables of a series that are kept, all by (year, age), and their units.
_UNITS = {"mx": "1/year", "deaths": "persons", "exposure": "person-years", "other_sex": "1/year"}


def observed_path(key: SeriesKey) -> str:
    return group_path("observed", key.population, key.sex)


def read_observed(files: Files, key: SeriesKey, checksum: str | None) -> Series:
    """Return a series, or raise `DamageError` if what is stored does not have this checksum."""
    group = Group.read(files, observed_path(key))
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


def _is_stored(files: Files, key: SeriesKey, checksum: str) -> bool:
    try:
        read_observed(files, key, checksum)
    except DamageError:
        return False
    return True


def write_observed(files: Files, series: Series) -> None:
    """Write a series, unless it is stored intact already."""
    key = SeriesKey(series.population, series.sex)
    path = observed_path(key)
    make_parents(files, path)
    if _is_stored(files, key, series.checksum):
        return
    variables = {
        "year": Variable(("year",), series.years),
        "age": Variable(("age",), series.ages),
        "width": Variable(("age",), series.widths, {"units": "years"}),
    }
    for name, units in _UNITS.items():
        table = getattr(series, name)
        if table is not None:
            variables[name] = Variable(("year", "age"), table, {"units": units})
    write_dataset(files, path, variables, {"notes": series.notes})
