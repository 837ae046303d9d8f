"""The columns of a file from the Society of Actuaries' library."""

import re
from dataclasses import dataclass, replace

import numpy as np

from mortdask.data.by_age.column import Column
from mortdask.data.by_age.hints import ByAgeHints, ScaleHints
from mortdask.data.by_age.select_tables import continues_select_rates, ultimate_note
from mortdask.data.by_age.sexes import Clue, TableSex, sex_from, sex_in_comments
from mortdask.data.containers.rate_files import RateFile, RateTable
from mortdask.data.vocabulary.labels import MAX_AGE, age_of, period_of
from mortdask.errors import InputError

# The library's types of content, as "Annuitant Mortality" and "CSO/CET", or "Projection Scale"
_MORTALITY = re.compile(r"mortality|\bcso\b|\bcet\b|life table|group life", re.I)
_SCALE = re.compile(r"projection scale|improvement", re.I)
# The end of a description, as ". Minimum Age: 20. Maximum Age: 120"
_AGE_RANGE = re.compile(r"[\s.,]*(Minimum|Maximum) (\w+ )?Age.*", re.I | re.S)


@dataclass(frozen=True, eq=False)
class _Subtable:
    """One of a file's tables, with its values by age for each label of its other axis.

    `across` names that axis, which may be the year or the duration.
    """

    table: RateTable
    across: str
    by_label: dict[str, dict[int, float]]

    @property
    def is_by_year(self) -> bool:
        return all(period_of(label) for label in self.by_label)

    @property
    def is_by_age_alone(self) -> bool:
        return len(self.by_label) == 1 and not self.is_by_year

    @property
    def first_values(self) -> dict[int, float]:
        return next(iter(self.by_label.values()))


def _check_content(file: RateFile, hints: ByAgeHints) -> None:
    """Refuse a file whose type of content is not the one that is being read."""
    content = file.content_type
    is_scale = _SCALE.search(content)
    if not content:
        return
    if isinstance(hints, ScaleHints):
        if not is_scale:
            raise InputError(f"{file.source}: it holds '{content}', not a projection scale")
    elif is_scale:
        raise InputError(
            f"{file.source}: it holds '{content}', not death probabilities; give it as the scale"
        )
    elif not _MORTALITY.search(content):
        raise InputError(
            f"{file.source}: it holds '{content}', not death probabilities from all causes"
        )


def _age_axis(file: RateFile, table: RateTable) -> int:
    """Return the place of the ages in a cell's key. Some files swap the names of their axes."""
    places = [place for place, axis in enumerate(table.axes) if "age" in axis.lower()]
    if not places or len(table.axes) > 2:
        raise InputError(
            f"{file.source}: its axes are {', '.join(table.axes) or 'not named'}; a table by age "
            "is needed"
        )
    key = next(iter(table.cells))
    if len(key) == 1:
        return 0
    named_place = places[0]
    is_swapped = period_of(key[named_place]) is not None
    return 1 - named_place if is_swapped else named_place


def _subtable(file: RateFile, table: RateTable) -> _Subtable:
    """Return a table with its values grouped by the label of its other axis."""
    if not table.cells:
        raise InputError(f"{file.source}: one of its tables has no values")
    place = _age_axis(file, table)
    by_label: dict[str, dict[int, float]] = {}
    for key, value in table.cells.items():
        age = age_of(key[place]) if place < len(key) else None
        if age is None or age.start > MAX_AGE or len(key) > len(table.axes):
            raise InputError(f"{file.source}: '{', '.join(key)}' is not an age")
        label = key[1 - place] if len(key) == 2 else ""
        by_label.setdefault(label, {})[age.start] = value
    other_axes = [axis.lower() for axis in table.axes if "age" not in axis.lower()]
    return _Subtable(table, "".join(other_axes), by_label)


def _ultimate_subtables(file: RateFile, subtables: list[_Subtable]) -> list[_Subtable]:
    """Return the tables by attained age, which leaves out those of a select period."""
    usable = [subtable for subtable in subtables if subtable.is_by_year or subtable.is_by_age_alone]
    if len(usable) < len(subtables):
        # Single months of a select period may have a table each.
        usable = [subtable for subtable in usable if subtable.across != "month"]
    if not usable:
        raise InputError(
            f"{file.source}: it has only select rates, by age at entry and {subtables[0].across} "
            "since then, and no ultimate table by attained age"
        )
    ultimate = [subtable for subtable in usable if not _is_select_year(subtable, usable[-1])]
    return ultimate or usable


def _is_select_year(subtable: _Subtable, last: _Subtable) -> bool:
    """Return whether a table by age alone is a select period of one year, before the `last`."""
    if subtable is last:
        return False
    description = subtable.table.description.lower()
    # The axis is the duration, however a file spells that.
    if subtable.across.startswith("du") and last.across.startswith("du"):
        return list(subtable.by_label) != list(last.by_label) or "ultimate" not in description
    return "select" in description and "ultimate" not in description


def _years_to_ultimate(select: _Subtable, ultimate: _Subtable) -> int:
    """Return the select period if the ultimate rates stand at ages of issue, and else 0."""
    last_select = list(select.by_label.values())[-1]
    same_ages = max(select.first_values) == max(ultimate.first_values)
    period = len(select.by_label)
    if same_ages and continues_select_rates(last_select, ultimate.first_values, period):
        return period
    return 0


def _unit(file: RateFile, table: RateTable) -> float | None:
    """Return what the values are per. A ScalingFactor is a power of ten, or the unit itself."""
    try:
        factor = abs(float(table.scaling_factor or 0))
    except ValueError:
        raise InputError(
            f"{file.source}: its ScalingFactor '{table.scaling_factor}' is not a number"
        ) from None
    if factor in (0, 1):
        return None
    return 10**factor if factor < 10 else factor


def _sex(file: RateFile, table: RateTable, stem: str) -> TableSex:
    """Return a table's sex. Descriptions are often copied from a sister table, and names not."""
    of_table = Clue("table's description", table.description)
    sexes = {sex_from([Clue("", sister.description)]).sex for sister in file.tables}
    if len(sexes - {None}) > 1 and sex_from([of_table]).sex:
        return sex_from([of_table])
    clues = [Clue("name", file.name), Clue("description", file.description), of_table]
    sex = sex_from([*clues, Clue("keywords", file.keywords)])
    if not sex.sex:
        sex = sex_in_comments(file.comments)
    if not sex.sex:
        sex = sex_from([Clue("file name", stem, is_label=True)])
    return sex


def _columns(file: RateFile, subtable: _Subtable, stem: str, *, is_alone: bool) -> list[Column]:
    """Return a column for each year of a table. A file's only table goes by the file's name."""
    description = _AGE_RANGE.sub("", subtable.table.description)
    heading = file.name if is_alone and file.name else description or file.name
    sex = _sex(file, subtable.table, stem)
    columns = []
    for label, by_age in subtable.by_label.items():
        ages = np.array(sorted(by_age))
        period = period_of(label)
        column = Column(
            file.source,
            heading,
            ages,
            widths=np.full(len(ages), np.nan),
            values=np.array([by_age[age] for age in ages]),
            sex=sex,
            year=period.middle if period else None,
            title=file.name,
            is_name=True,
            comments=f"{file.description} {description} {file.comments}",
            unit=_unit(file, subtable.table),
        )
        columns.append(column)
    return columns


def library_columns(file: RateFile, stem: str, hints: ByAgeHints) -> list[Column]:
    """Return a column for each table and year, if the file holds what the hints' kind asks for."""
    _check_content(file, hints)
    subtables = [_subtable(file, table) for table in file.tables]
    if isinstance(hints, ScaleHints):
        if not all(subtable.is_by_year or subtable.is_by_age_alone for subtable in subtables):
            raise InputError(
                f"{file.source}: its years are counted from a base year, and a scale needs "
                "calendar years"
            )
        usable = subtables
    else:
        usable = _ultimate_subtables(file, subtables)
    select = [subtable for subtable in subtables if subtable not in usable]
    columns = []
    for subtable in usable:
        shift = _years_to_ultimate(select[-1], subtable) if select else 0
        for column in _columns(file, subtable, stem, is_alone=len(usable) == 1):
            notes = (ultimate_note(shift),) if select else ()
            columns.append(replace(column, ages=column.ages + shift, notes=notes))
    return columns
