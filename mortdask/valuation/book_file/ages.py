"""The exact ages of a book's members and spouses."""

import datetime

import numpy as np

from mortdask.conventions import Array
from mortdask.data.hints import suggestion
from mortdask.data.records import Records
from mortdask.valuation.book import OLDEST
from mortdask.valuation.book_file.columns import BookHints

# NumPy counts years from this one.
_EPOCH = 1970
_CENTURY = 100


def _age_on_new_year(born: Array, year: int) -> Array:
    """Return the exact ages on 1 January of `year`, given the dates of birth."""
    birth_year = born.astype("datetime64[Y]")
    new_year = birth_year.astype(born.dtype)
    next_new_year = (birth_year + 1).astype(born.dtype)
    part_of_year = (born - new_year) / (next_new_year - new_year)
    return np.asarray(year - _EPOCH - birth_year.astype(float) - part_of_year)


def _ages_from_dates(
    records: Records, name: str, year: int, stated_age: Array, hints: BookHints
) -> Array:
    """Return the age that each birth date gives, and NaN where there is none."""
    born, lacks_century = records.dates(name, hints.date_order, datetime.date(year, 1, 1))
    if np.isnat(born).all():
        return np.full(len(born), np.nan)
    age = _age_on_new_year(born, year)
    records.refuse(age < 0, f"is after 1 January {year}", name)
    # A year of two digits was read as the latest that it can be. It may be a century earlier.
    could_be_older = lacks_century & (age + _CENTURY < OLDEST + 1)
    is_older = could_be_older & (stated_age > age + _CENTURY / 2)
    is_ambiguous = could_be_older & np.isnan(stated_age)
    if hints.century is None:
        records.refuse(
            is_ambiguous,
            "has a year of two digits, and the life could be young or over 100; set "
            f"{suggestion('century', 1900)}, or 2000",
            name,
        )
    else:
        birth_year = born.astype("datetime64[Y]").astype(int) + _EPOCH
        is_older |= is_ambiguous & (birth_year >= hints.century + _CENTURY)
    age = np.where(is_older, age + _CENTURY, age)
    records.refuse(age >= OLDEST + 1, f"gives an age above {OLDEST} in {year}", name)
    return age


def ages_of(records: Records, prefix: str, year: int, needed: Array, hints: BookHints) -> Array:
    """Return the ages on 1 January of members, or with the prefix `spouse_` of spouses."""
    age_name = f"{prefix}age"
    date_name = f"{prefix}birth_date"
    age = records.numbers(age_name)
    exact = _ages_from_dates(records, date_name, year, age, hints)
    records.refuse(np.abs(age - exact) >= 1, f"disagrees with {date_name} in {year}", age_name)
    age = np.where(np.isnan(exact), age, exact)
    records.refuse(needed & np.isnan(age), f"it needs {age_name} or {date_name}")
    records.refuse((age < 0) | (age >= OLDEST + 1), f"is not an age from 0 to {OLDEST}", age_name)
    return age
