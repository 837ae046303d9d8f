"""Tables in which cells have per cent signs. Each cell is divided once, by its own unit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mortdask.data.by_age.column import Column
from mortdask.data.by_age.falls import LEAST_IN_PER_CENT
from mortdask.data.by_age.hints import ByAgeHints, ScaleHints
from mortdask.data.by_age.meanings import stated_unit
from mortdask.errors import InputError


def _table_of(column: Column) -> str:
    """Return what the columns for the several years of one table have in common."""
    return f"{column.sex.sex} {column.heading_without_years}"


def _as_fractions(column: Column, hints: ByAgeHints) -> Column:
    """Divide the bare cells by the unit that is stated. The others are fractions already."""
    is_bare = ~np.isin(column.ages, column.ages_in_per_cent)
    unit = hints.scale or stated_unit(column)
    largest = np.abs(column.values[is_bare]).max(initial=0)
    is_scale = isinstance(hints, ScaleHints)
    largest_fraction = LEAST_IN_PER_CENT if is_scale else 1
    remedy = f"say {hints.to_paste('scale', 100)} for per cent or {hints.to_paste('scale', 1)}"
    if unit == 1 and not hints.scale and largest > largest_fraction:
        age = column.ages[is_bare & (np.abs(column.values) == largest)][0]
        raise InputError(
            f"{column.name}: the value at age {age} has no %, as other cells do; {remedy}"
        )
    warnings = column.warnings
    if is_scale and unit > 1 and not hints.scale and 0 < largest < LEAST_IN_PER_CENT:
        warnings += (f"its cells without % are small, and are read per {unit:g}; {remedy}",)
    values = np.where(is_bare, column.values / unit, column.values)
    return replace(column, values=values, is_divided=True, warnings=warnings)


def with_per_cent_applied(columns: Sequence[Column], hints: ByAgeHints) -> list[Column]:
    """Return the columns, as fractions in each table that has a per cent sign in any cell."""
    with_signs = {_table_of(column) for column in columns if column.ages_in_per_cent}
    return [
        _as_fractions(column, hints) if _table_of(column) in with_signs else column
        for column in columns
    ]
