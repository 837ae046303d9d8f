"""The exact ages of a book's members and spouses."""

import datetime

import numpy as np

from mortdask.conventions import Array
from mortdask.data.hints import suggestion
from mortdask.data.records import Records
from mortdask.valuation.book import OLDEST
from mortdask.valuation.book_file.columns import BookHints


def _age_on_new_year(born: Array, year: int) -> Array:
    birth_year = born.astype("datetime64[Y]")
    first, following = birth_year.astype(born.dtype), (birth_year + 1).astype(born.dtype)
    part_of_year = (born - first) / (following - first)
    return np.asarray(year - 1970 - birth_year.astype(float) - part_of_year)


def _ages_from_dates(
    records: Records, name: str, year: int, stated_age: Array, hints: BookHints
) -> Array:
    """Return the age that each birth date gives, and NaN where there is none."""
    born, lacks_century = records.dates(name, hints.date_order, datetime.date(year, 1, 1))
    if np.isnat(born).all():
        return np.full(len(born), np.nan)
    age = _age_on_new_year(born, year)
    records.refuse(age < 0, f"is after 1 January {year}", name)
    could_be_older = lacks_century & (age + 100 < OLDEST + 1)
    is_older = could_be_older & (stated_age > age + 50)
    is_open = could_be_older & np.isnan(stated_age)
    if hints.century is None:
        records.refuse(
            is_open,
            "has a year of two digits, and the life could be young or over 100; set "
            f"{suggestion('century', 1900)}, or 2000",
            name,
        )
    else:
        birth_year = born.astype("datetime64[Y]").astype(int) + 1970
        is_older |= is_open & (birth_year >= hints.century + 100)
    age = np.where(is_older, age + 100, age)
    records.refuse(age >= OLDEST + 1, f"gives an age above {OLDEST} in {year}", name)
    return age


def ages_of(records: Records, prefix: str, year: int, needed: Array, hints: BookHints) -> Array:
    """Return the ages on 1 January of members, or with the prefix `spouse_` of spouses."""
    age_name, date_name = f"{prefix}age", f"{prefix}birth_date"
    age = records.numbers(age_name)
    exact = _ages_from_dates(records, date_name, year, age, hints)
    records.refuse(np.abs(age - exact) >= 1, f"disagrees with {date_name} in {year}", age_name)
    age = np.where(np.isnan(exact), age, exact)
    records.refuse(needed & np.isnan(age), f"it needs {age_name} or {date_name}")
    records.refuse((age < 0) | (age >= OLDEST + 1), f"is not an age from 0 to {OLDEST}", age_name)
    return age
